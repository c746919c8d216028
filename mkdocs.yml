site_name: prhmc
site_description: Exact Rational Hybrid Monte Carlo for staggered lattice QCD
site_dir: build/site
use_directory_urls: false # so that the pages also open from a disk
theme:
  name: readthedocs
  highlightjs: false # It would be fetched from the network. Pygments does the same.

nav:
  - Home and installing: index.md
  - Starting:
      - Tutorial: tutorial.md
      - Glossary: glossary.md
      - Coming from MILC: milc.md
  - Running:
      - Commands: commands.md
      - The run file: run-file.md
      - Tuning: tuning.md
      - Scans and transitions: scans.md
      - Campaigns and clusters: campaigns.md
      - Warnings and problems: problems.md
  - Physics:
      - The algorithm: algorithm.md
      - The actions: actions.md
      - Measurements: measurements.md
  - Data and Python:
      - Python: python.md
      - API reference: api.md
      - A run's files: files.md
      - Gauge files: gauge-files.md
  - The project:
      - Measured figures: results.md
      - The paper's figures: paper.md
      - Architecture: architecture.md

hooks: [docs/studies.py]
not_in_nav: /benchmarks/ # results.md leads to them.
exclude_docs: |
  /studies.py
  __pycache__/

# With --strict, each of these warnings fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc:
      permalink: true
      # GitHub's anchors, so that a link works there and here.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warnings: false # Parameters that the summary explains need no entry of their own.
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 2
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
