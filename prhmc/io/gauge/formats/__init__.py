"""Gauge files in NERSC, ILDG, SciDAC, MILC and HDF5 form. docs/gauge-files.md is the manual.

Rank 0 parses and composes headers, and every rank moves its own box of links. Each format's module
has a `read_header`, and those that can be written a `frame`: the bytes around the links.
"""

from prhmc.io.gauge.formats.averages import link_trace
from prhmc.io.gauge.formats.reading import open_gauge_file, read_gauge_file
from prhmc.io.gauge.formats.verification import restore_unitarity
from prhmc.io.gauge.formats.writing import files_written, write_gauge_file
from prhmc.variants import WRITABLE

__all__ = [
    "WRITABLE",
    "files_written",
    "link_trace",
    "open_gauge_file",
    "read_gauge_file",
    "restore_unitarity",
    "write_gauge_file",
]
