"""prhmc run"""

import argparse
from pathlib import Path

from prhmc import launcher
from prhmc.cli.job import world
from prhmc.cli.options import count, extents


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run_file", type=Path, metavar="RUN.toml")
    add("--out", type=Path, required=True, metavar="DIR", help="the run folder")
    add("--trajectories", type=count, metavar="N", help="run until N follow the thermalization")
    add("--grid", type=extents, metavar="1x1x1x2", help="ranks along x, y, z, t (default: chosen)")


def main(options: argparse.Namespace) -> None:
    """Collective."""
    comm = world()

    from prhmc.campaign.report import Report
    from prhmc.campaign.run import run_campaign
    from prhmc.domain.ranks import on_root
    from prhmc.io.folder import RunFolder
    from prhmc.io.runfile import read_run_file

    parameters = on_root(comm, lambda: read_run_file(options.run_file))
    if options.trajectories is not None:
        run = parameters.run.model_copy(update={"trajectories": options.trajectories})
        parameters = parameters.model_copy(update={"run": run})
    report = Report(heard=comm.rank == 0, terminal=launcher.writes_to_terminal())
    run_campaign(parameters, RunFolder(options.out), comm, options.grid, report)
