"""prhmc submit"""

import argparse
import json
import math
import sys
from pathlib import Path

from prhmc.cli.commands.scan import add_variations
from prhmc.cli.locating import add_locating, locating_words, quests_of
from prhmc.cli.options import add_grid, add_settings, count
from prhmc.cli.tempering import add_tempering, tempering_of, tempering_words
from prhmc.domain.grid import choose_grid, spell
from prhmc.errors import InputError
from prhmc.job.output import tell
from prhmc.job.world import unstarted_mpi

REST = "SBATCH-OPTION ..."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run_file", type=Path, metavar="RUN.toml")
    add("--out", type=Path, required=True, metavar="DIR", help="of the run or the scan")
    add("--trajectories", type=count, metavar="N", help="run until N follow the thermalization")
    add_settings(parser)
    add_variations(parser)
    add_tempering(parser)
    add_locating(parser)
    add_grid(parser)
    add("--mpi", metavar="pmix", help="for srun (default: the one that fits the MPI in use)")
    add("--print", action="store_true", help="show the job script, and submit nothing")
    add("--json", action="store_true", help="print one JSON object")


def main(options: argparse.Namespace) -> None:
    from prhmc.slurm.commands import mpi_type
    from prhmc.slurm.options import tasks, value_of
    from prhmc.slurm.script import LOG, job_script

    if options.grid and not (value_of(options.rest, "--ntasks") or tasks(options.rest)):
        options.rest = [f"--ntasks={math.prod(options.grid)}", *options.rest]
    folder, library = options.out.absolute(), unstarted_mpi().Get_library_version()
    script = job_script(folder, _work(options), options.mpi or mpi_type(library), options.rest)
    _check(options)
    number, cluster = (None, None) if options.print else _submit(folder, script)
    if options.json:
        print(json.dumps({"job": number and int(number), "cluster": cluster, "script": script}))
    elif options.print:
        print(script, end="")
    else:
        job = f"{number} on the cluster {cluster}" if cluster else number
        tell(f"Submitted job {job}. Each job queues the next, until the run is finished.")
        tell(f"Unless you gave sbatch an --output, the log is {options.out / LOG}.")
        tell(f"To end the campaign early, create the file {options.out / 'STOP'}.")


def _is_scan(options: argparse.Namespace) -> bool:
    return bool(options.vary or options.locate or tempering_words(options)) or options.streams != 1


def _work(options: argparse.Namespace) -> list[str]:
    """The arguments of prhmc in each job."""
    work = ["run", str(options.run_file.absolute()), f"--out={options.out.absolute()}"]
    if _is_scan(options):
        work[0] = "scan"
        work += [f"--vary={key}={','.join(values)}" for key, values in options.vary]
        work.append(f"--streams={options.streams}")
        work += tempering_words(options) + locating_words(options)
    work += [f"--set={key}={value}" for key, value in options.set]
    if options.trajectories is not None:
        work.append(f"--trajectories={options.trajectories}")
    if options.grid:
        work.append(f"--grid={spell(options.grid)}")
    return work


def _check(options: argparse.Namespace) -> None:
    """Refuse now what the first job would refuse after its wait in the queue."""
    from prhmc.campaign.locating.loop import first_tasks
    from prhmc.campaign.runs.resume import preview
    from prhmc.campaign.scans.loop import standings
    from prhmc.campaign.scans.pilot import next_tasks
    from prhmc.campaign.scans.variation import list_tasks
    from prhmc.io.folders.ladder import require_no_ladder
    from prhmc.io.folders.run import RunFolder
    from prhmc.io.folders.scan import ScanFolder
    from prhmc.io.runfile import read_run_file
    from prhmc.slurm.options import tasks

    ranks, quests = tasks(options.rest), quests_of(options)
    tempering, variations = tempering_of(options)
    if _is_scan(options):  # There the grid is that of one chain.
        if quests:
            chains = first_tasks(quests, ScanFolder(options.out))
        else:
            chains = list_tasks(options.run_file, options.set, variations, options.streams)
            chains, _ = next_tasks(chains, tempering, ScanFolder(options.out))
        for chain in chains if options.grid else ():
            choose_grid(chain.point.lattice.size, math.prod(options.grid), options.grid)
        if options.grid and ranks and ranks < math.prod(options.grid):
            raise InputError(f"The grid {spell(options.grid)} needs more than {ranks} rank(s).")
        standings(chains, ScanFolder(options.out))
        cautions = [caution for chain in chains for caution in chain.point.cautions()]
    else:
        parameters = read_run_file(options.run_file, options.set)
        choose_grid(parameters.lattice.size, ranks or 1, options.grid)
        require_no_ladder(options.out)
        preview(RunFolder(options.out), parameters)
        cautions = parameters.cautions()
    for caution in dict.fromkeys(cautions):
        tell(f"Warning: {caution}", sys.stderr)


def _submit(folder: Path, script: str) -> tuple[str, str | None]:
    """Returns the job's number and cluster."""
    from prhmc.io.folders.job import JobFolder
    from prhmc.slurm import commands
    from prhmc.slurm.options import options_in
    from prhmc.slurm.record import Submission, read_record, write_record

    if (stop_file := JobFolder(folder).stop_file).exists():
        raise InputError(f"{stop_file} exists, so no job would run. Remove it first.")
    if (earlier := read_record(folder)).jobs:
        mine = commands.my_jobs(earlier.cluster)
        if queued := [j.number for j in mine if {j.number, *j.follows} & {*earlier.jobs}]:
            words = ["scancel", *queued, *commands.on_cluster(earlier.cluster)]
            raise InputError(
                f"{folder} already has a string of jobs. It reads the run file anew in each job. "
                f"To replace it, first end it with: {' '.join(words)}"
            )
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    JobFolder(folder).create()  # Slurm would not, for the log.
    try:
        number, cluster = commands.submit(options_in(script), script)
    except commands.Refusal as error:
        for path in made:
            path.rmdir()
        raise InputError(str(error)) from None
    if number not in read_record(folder).jobs:  # It may have started already.
        write_record(folder, Submission([number], cluster=cluster))
    return number, cluster
