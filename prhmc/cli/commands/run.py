"""prhmc run"""

import argparse
import math
import os
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from prhmc.cli.options import add_grid, add_settings, count, duration
from prhmc.cli.run_file_job import open_job
from prhmc.errors import InputError
from prhmc.job.signals import caught_signals

if TYPE_CHECKING:
    from mpi4py import MPI

    from prhmc.campaign.report import Report
    from prhmc.parameters import Parameters


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run_file", type=Path, metavar="RUN.toml")
    add("--out", type=Path, metavar="DIR", help="the run folder; required except in a dry run")
    add("--trajectories", type=count, metavar="N", help="run until N follow the thermalization")
    add_settings(parser)
    add_grid(parser)
    add("--walltime", type=duration, metavar="11:30:00", help="stop cleanly within this time")
    add("--dry-run", action="store_true", help="show the grid, memory and approximations; no more")
    add("--json", action="store_true", help="print only the status at the end, as one JSON object")


def main(options: argparse.Namespace) -> None:
    """Collective."""
    deadline = deadline_for(options.walltime)
    with ExitStack() as stack:
        signals = [] if options.dry_run else stack.enter_context(caught_signals())
        comm, parameters, report = open_job(options)
        if options.trajectories is not None:
            parameters = parameters.with_run(trajectories=options.trajectories)
        if options.dry_run:
            _dry_run(options, comm, parameters, report)
            return
        if options.out is None:
            raise InputError("--out DIR is required: it names the run folder.")

        from prhmc.analysis.status.runs import read_status
        from prhmc.campaign.runs.loop import run_campaign
        from prhmc.campaign.stopping import Lookout
        from prhmc.domain.ranks import on_root
        from prhmc.io.folders.run import RunFolder

        lookout, folder = Lookout(comm, signals, deadline), RunFolder(options.out)
        run_campaign(parameters, folder, comm, options.grid, lookout, report)
        if options.json:
            report.json(on_root(comm, lambda: read_status(folder).to_dict()))


def deadline_for(walltime: float | None) -> float | None:
    """The earlier of our own time limit and the end of the Slurm job, in seconds since 1970."""
    ends = [] if walltime is None else [time.time() + walltime]
    if (slurm := os.environ.get("SLURM_JOB_END_TIME", "")).isdecimal() and int(slurm) > 0:
        ends.append(int(slurm))
    return min(ends, default=None)


def _dry_run(
    options: argparse.Namespace, comm: "MPI.Intracomm", parameters: "Parameters", report: "Report"
) -> None:
    """With --grid it describes a job of that many ranks, however many run now."""
    from prhmc.campaign.memory import bytes_per_rank
    from prhmc.campaign.runs.resume import preview, preview_of_start
    from prhmc.domain.grid import choose_grid
    from prhmc.domain.ranks import on_root
    from prhmc.io.folders.run import RunFolder

    ranks = math.prod(options.grid) if options.grid else comm.size
    grid = choose_grid(parameters.lattice.size, ranks, options.grid)
    if options.out:
        setup = on_root(comm, lambda: preview(RunFolder(options.out), parameters).setup)
    else:
        setup = on_root(comm, lambda: preview_of_start(parameters).setup)
    report.describe(setup.settings, setup.plans, grid)
    if options.json:
        memory = bytes_per_rank(setup.settings, setup.plans, grid)
        keys = setup.settings.parameters.model_dump(mode="json")
        report.json({"parameters": keys, "grid": grid, "bytes_per_rank": round(memory)})
