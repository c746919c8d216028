"""How a command begins that works on a run file with all ranks."""

import argparse
import sys
from typing import TYPE_CHECKING

from prhmc.job.output import terminal_width
from prhmc.job.world import world

if TYPE_CHECKING:
    from mpi4py import MPI

    from prhmc.campaign.report import Report
    from prhmc.parameters import Parameters


def open_job(options: argparse.Namespace) -> "tuple[MPI.Intracomm, Parameters, Report]":
    """Start MPI, and read the run file with its --set. Collective."""
    comm = world()

    from prhmc.campaign.report import Report
    from prhmc.domain.ranks import on_root
    from prhmc.io.runfile import read_run_file

    parameters = on_root(comm, lambda: read_run_file(options.run_file, options.set))
    report = Report(comm.rank == 0, bool(terminal_width(sys.stdout)), quiet=options.json)
    return comm, parameters, report
