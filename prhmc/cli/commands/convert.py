"""prhmc convert"""

import argparse
import json
import sys
from pathlib import Path

from prhmc.cli.options import add_grid, extents
from prhmc.errors import InputError
from prhmc.io.durable import draft_of
from prhmc.job.output import tell
from prhmc.job.world import is_root, world
from prhmc.variants import WRITABLE, choose_variant


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", type=Path, metavar="IN", help="a NERSC, ILDG, SciDAC, MILC or HDF5 gauge file")
    add("target", type=Path, metavar="OUT", help="the file to write")
    add("--format", type=str.lower, required=True, choices=WRITABLE)
    add("--rows", type=int, choices=(2, 3), help="stored of each link; 2 is for nersc and ildg")
    precisions = "single", "double"
    add("--precision", type=str.lower, choices=precisions, help="default: double; milc: single")
    add("--label", default="", metavar="TEXT", help="a name for the ensemble, for the header")
    add_reading_arguments(parser)
    add("--json", action="store_true", help="print one JSON object")


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """The options of any command that reads one gauge file."""
    add = parser.add_argument
    add("--size", type=extents, metavar="4x4x4x4", help="x, y, z, t, if the file does not say")
    add_grid(parser)


def warn(message: str) -> None:
    if is_root():
        tell(f"Warning: {message}", sys.stderr)


def main(options: argparse.Namespace) -> None:
    """Collective."""
    comm = world()
    format, rows, precision = choose_variant(options.format, options.rows, options.precision)

    from prhmc.domain.grid import spell
    from prhmc.domain.ranks import on_root
    from prhmc.io.gauge.formats import files_written, open_gauge_file, write_gauge_file

    source, target = options.source, options.target
    on_root(comm, lambda: _check_target(target))
    files = files_written(target, format)
    on_root(comm, lambda: _spare_source(source, files))
    with open_gauge_file(source, comm, options.grid, options.size, warn) as (links, header):
        write_gauge_file(
            target, links, format, header.trajectory, options.label, rows=rows, precision=precision
        )
    result = {
        "files": [str(file) for file in files],
        "size": header.size,
        "trajectory": header.trajectory,
        "source_format": header.format,
        "format": format,
        "rows": rows,
        "precision": precision,
    }
    sentence = (
        f"Wrote {' and '.join(map(str, files))}: {spell(header.size)}, from {header.format} to "
        f"{format}, with {rows} rows in {precision} precision."
    )
    if comm.rank == 0 and options.json:
        print(json.dumps(result))
    elif comm.rank == 0:
        tell(sentence)


def _check_target(target: Path) -> None:
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file to write.")
    if not target.parent.is_dir():
        raise InputError(f"{target}: there is no folder {target.parent}.")


def _spare_source(source: Path, files: list[Path]) -> None:
    for written in *files, *map(draft_of, files):
        if source.exists() and written.exists() and written.samefile(source):
            raise InputError(f"Writing {files[0]} would destroy {source}. Choose another name.")
