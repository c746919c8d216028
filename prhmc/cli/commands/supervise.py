"""prhmc supervise"""

import argparse
import os
import signal
import sys
from pathlib import Path

from prhmc.errors import InputError
from prhmc.job.world import unstarted_mpi

REST = "COMMAND ..."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the campaign's folder")
    add("--script", required=True, metavar="FILE", help="the job script, to be submitted again")
    add("--argument", action="append", default=[], metavar="TEXT", help="one of that script's")
    add("--insist", action="store_true", help="let its #SBATCH lines beat SBATCH_ variables")


def main(options: argparse.Namespace) -> None:
    for number in signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2:
        # Slurm signals this process too. It must outlive the run, to decide about the next job.
        signal.signal(number, lambda *_: None)

    from prhmc.slurm.commands import with_mpi_type
    from prhmc.slurm.job import supervise
    from prhmc.slurm.options import options_in

    if not (options.rest and "SLURM_JOB_ID" in os.environ):
        raise InputError("This is for job scripts, and needs a command after --. Use prhmc submit.")
    command = with_mpi_type(options.rest, unstarted_mpi().Get_library_version())
    script = [os.path.abspath(options.script), *options.argument]
    try:
        directives = options_in(Path(options.script).read_text(errors="surrogateescape"))
    except (OSError, ValueError):  # sbatch will say what is wrong with the script.
        directives = []
    job, insisted = os.environ["SLURM_JOB_ID"], directives if options.insist else []
    cluster = _cluster(directives, options.out)
    if status := supervise(job, options.out, script, insisted, command, cluster):
        sys.exit(status)


def _cluster(directives: list[str], folder: Path) -> str | None:
    """This job's own, if anything has asked for one."""
    from prhmc.slurm.options import value_of
    from prhmc.slurm.record import read_record

    defaults = map(os.environ.get, ["SBATCH_CLUSTERS", "SLURM_CLUSTERS"])
    asked = value_of(directives, "--clusters") or any(defaults) or read_record(folder).cluster
    return os.environ.get("SLURM_CLUSTER_NAME") if asked else None
