"""prhmc measure"""

import argparse
import json
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

from prhmc.cli.commands.convert import add_reading_arguments, warn
from prhmc.cli.measuring.folders import measure_ensembles, print_averages
from prhmc.cli.measuring.options import Options, add_measurement_options, given, needs, refuse
from prhmc.cli.measuring.quarks import add_quark_options, checked, survey_for, with_action
from prhmc.cli.options import count
from prhmc.errors import InputError
from prhmc.job.world import world

if TYPE_CHECKING:
    from mpi4py import MPI

_FOR_AVERAGES = {"--command", "--paths", "--json", "--averages", "--skip", "--out"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # or -1/3 would be taken for an option
    add("paths", type=Path, nargs="+", metavar="FILE|DIR", help="gauge files, or runs and scans")
    add_quark_options(parser)
    add_measurement_options(parser)
    add_reading_arguments(parser)
    add("--json", action="store_true", help="print one JSON object")
    add = parser.add_argument_group("for folders and for many files").add_argument
    add("--out", type=Path, metavar="FOLDER", help="for the results (default: DIR/measurements)")
    add("--no-quarks", action="store_true", default=None, help="measure only the links")
    add("--averages", action="store_true", default=None, help="average the results so far")
    add("--skip", type=count, metavar="N", help="leave N more fields out of the averages")


def main(arguments: argparse.Namespace) -> None:
    """Collective."""
    comm, paths, options = world(), arguments.paths, given(arguments)
    kinds = comm.bcast({os.path.isdir(path): path for path in paths})
    if len(kinds) > 1:
        raise InputError(f"{kinds[True]} is a folder, and {kinds[False]} is not. Give one kind.")
    (of_runs,) = kinds
    if of_runs:
        refuse(options, ["--size"], "is not for a run folder, which knows its size")
    elif "--out" not in options:
        if len(paths) > 1:
            raise InputError("Several files need --out, which names a folder for their results.")
        for_folders = "--no-quarks", "--averages", "--skip"
        refuse(options, for_folders, f"needs a run folder, which {paths[0]} is not, or --out")
    needs(options, ["--skip"], "--averages")
    if "--averages" in options:
        from prhmc.domain.ranks import on_root

        others = sorted(options.keys() - _FOR_AVERAGES)
        refuse(options, others, "cannot go with --averages, which measures nothing")
        on_root(comm, lambda: print_averages(paths, options, of_runs))
    elif of_runs or "--out" in options:
        measure_ensembles(paths, checked(options, of_runs), of_runs, comm)
    else:
        _measure_file(paths[0], checked(options, of_runs), comm)


def _measure_file(path: Path, options: Options, comm: "MPI.Intracomm") -> None:
    from prhmc.analysis.display.text import describe_field

    # This declares all the kernels in time for the lattice to load them.
    from prhmc.campaign.surveys.one_field import measure_field
    from prhmc.domain.ranks import on_root
    from prhmc.io.gauge.formats import open_gauge_file, restore_unitarity
    from prhmc.io.origin import stored_parameters

    run = on_root(comm, lambda: stored_parameters(path) if "--mass" in options else None)
    options = with_action(options, path, run, warn)
    survey_for(options, 2)  # This refuses bad options before a large file is read.
    grid, size = options.get("--grid"), options.get("--size")
    with open_gauge_file(path, comm, grid, size, warn) as (links, header):
        restore_unitarity(links)
        survey = survey_for(options, _default_sources(links.lattice.volume))
        for caution in survey.cautions(links.lattice.size):
            warn(caution)
        result = {"format": header.format} | measure_field(links, survey, warn)
    if comm.rank == 0:
        print(json.dumps(result) if options["--json"] else "\n".join(describe_field(result)))


def _default_sources(volume: int) -> int:
    """The variance falls as 1 / (volume × sources). Ten are the fewest that give a fair error."""
    return max(10, 400 * 4**4 // max(volume, 4**4))
