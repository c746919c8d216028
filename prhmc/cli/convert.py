"""prhmc convert"""

import argparse
import sys
from pathlib import Path

from prhmc.cli.job import is_root, world
from prhmc.cli.options import add_grid, extents
from prhmc.errors import InputError
from prhmc.io.durable import draft_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", type=Path, metavar="IN", help="a NERSC, ILDG, SciDAC, MILC or HDF5 gauge file")
    add("target", type=Path, metavar="OUT", help="the file to write")
    add("--format", type=str.lower, required=True, choices=("hdf5", "nersc", "ildg", "milc"))
    add("--label", default="", metavar="TEXT", help="a name for the ensemble, for the header")
    add_reading_arguments(parser)


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """The options of any command that reads one gauge file."""
    add = parser.add_argument
    add("--size", type=extents, metavar="4x4x4x4", help="x, y, z, t, if the file does not say")
    add_grid(parser)


def warn(message: str) -> None:
    if is_root():
        print(f"Warning: {message}", file=sys.stderr, flush=True)


def main(options: argparse.Namespace) -> None:
    """Collective."""
    comm = world()

    from prhmc.domain.grid import spell
    from prhmc.domain.ranks import on_root
    from prhmc.io.formats import open_gauge_file, write_gauge_file

    source, target = options.source, options.target
    on_root(comm, lambda: _check_target(source, target))
    with open_gauge_file(source, comm, options.grid, options.size, warn) as (links, header):
        write_gauge_file(target, links, options.format, header.trajectory, options.label)
    if comm.rank == 0:
        print(f"Wrote {target}: {spell(header.size)}, from {header.format} to {options.format}.")


def _check_target(source: Path, target: Path) -> None:
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file to write.")
    if not target.parent.is_dir():
        raise InputError(f"{target}: there is no folder {target.parent}.")
    for written in target, draft_of(target):
        if source.exists() and written.exists() and written.samefile(source):
            raise InputError(f"Writing {target} would destroy {source}. Choose another name.")
