"""A hook of MkDocs, which adds the studies in `benchmarks` to the website.

Links between them and the manual are written for the repository. Here they are bent to the site,
whose root is `docs`, so that MkDocs checks them too.
"""

from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    for path in sorted((ROOT / "benchmarks").rglob("*.md")):
        name = path.relative_to(ROOT).as_posix()
        files.append(File.generated(config, name, abs_src_path=str(path)))


def on_page_markdown(markdown, **_):
    return markdown.replace("](../benchmarks/", "](benchmarks/").replace("../docs/", "../")
