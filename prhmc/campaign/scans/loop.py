"""Starting or continuing the chains of a scan. Collective, unless it says otherwise."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby, product
from typing import NamedTuple

from mpi4py import MPI

from prhmc.campaign.memory import bytes_per_rank, require_room
from prhmc.campaign.report import Report
from prhmc.campaign.runs.continuation import Setup
from prhmc.campaign.runs.loop import run_campaign
from prhmc.campaign.runs.resume import preview
from prhmc.campaign.scans.groups import GroupLookout, Notes, group_sizes, wait_for_all_groups
from prhmc.campaign.scans.lockstep import run_ladder
from prhmc.campaign.scans.pilot import next_tasks
from prhmc.campaign.scans.teams import Team
from prhmc.campaign.scans.tempering import Tempering
from prhmc.campaign.scans.variation import Task
from prhmc.campaign.stopping import Stopped
from prhmc.domain.grid import choose_grid, spell
from prhmc.domain.memory import has_memory
from prhmc.domain.ranks import on_all, on_root, prepare_kernels
from prhmc.domain.sharing import require_shared_folder
from prhmc.errors import InputError, RunError
from prhmc.io.folders.failure import write_failure
from prhmc.io.folders.lock import FolderLock
from prhmc.io.folders.scan import ScanFolder, ScanManifest
from prhmc.io.gauge.checkpoint_file import SITE_BYTES, is_sound

_FIELDS_OF_A_RUNG = 3  # before its swap and after its trajectory, and room for its pseudofermions


class Standing(NamedTuple):
    """Where a chain stands, by the headers of its checkpoints."""

    task: Task
    setup: Setup
    checkpoint: int | None

    @property
    def trajectories_left(self) -> int:
        goal = self.setup.settings.parameters.run.last_trajectory
        return max(0, goal - (self.checkpoint or 0))

    @property
    def sites_left(self) -> int:
        """A rough measure of the work."""
        return self.trajectories_left * self.task.point.volume


Work = list[list[Standing]]  # A ladder goes to one team of ranks, and so does a chain on its own.


def run_scan(
    tasks: Sequence[Task],
    folder: ScanFolder,
    comm: MPI.Intracomm,
    grid: Sequence[int] | None,
    signals: Sequence[str],
    deadline: float | None,
    report: Report,
) -> str | None:
    """Run until each chain is complete or has failed, or until the scan is asked to stop.

    Returns what has failed, if anything. Bad input raises an error, and leaves no trace on disk.
    """
    require_shared_folder(comm, folder.path)
    lock, failures = FolderLock(folder.lock), list[str]()
    try:
        on_root(comm, lambda: lock.acquire() if folder.exists() else None)
        work = _work_left(on_root(comm, partial(standings, tasks, folder)), folder, comm)
        ranks = _ranks_for_a_chain(work, comm, grid) if work else comm.size
        has_room = require_room(comm, partial(_need, work, comm, grid, ranks), report.warn)
        teams, groups = _teams(work, comm.size // ranks)
        notes = on_root(comm, partial(_open, tasks, folder, lock))
        count = sum(map(len, work))
        report.say(f"{count} of {len(tasks)} chain(s) to run, {teams * groups} at a time.")
        if teams and (idle := comm.size - teams * groups * ranks):
            report.warn(f"Each chain gets {ranks} rank(s), so {idle} of {comm.size} stay idle.")
        prepare_kernels(comm)
        with Team.split(comm, groups, ranks) as team:
            if comm.rank < teams * groups * ranks:
                lookout = GroupLookout(team.group, signals, deadline, folder, notes)
                failures = _take_turns(work, team, lookout, grid, report, teams, has_room)
        wait_for_all_groups(comm, signals, notes)
        failures = sorted(set(comm.allreduce(failures)))
        return on_root(comm, partial(_close, folder, notes, failures))
    finally:
        lock.release()


def run_with_pilots(
    tasks: Sequence[Task],
    tempering: Tempering,
    folder: ScanFolder,
    comm: MPI.Intracomm,
    run: Callable[[Sequence[Task]], str | None],
) -> str | None:
    """Tie the chains into ladders as asked, and `run` them, after the pilots that choose those."""
    plan = partial(on_root, comm, partial(next_tasks, tasks, tempering, folder))
    chains, are_final = plan()
    if not are_final:
        failure = run(chains)
        chains, are_final = plan()
        if failure or not are_final:
            return failure
    return run(chains)


def standings(tasks: Sequence[Task], folder: ScanFolder) -> list[Standing]:
    """Of each chain, if the scan may use the folder. It changes no file. Not collective."""
    _manifest(tasks, folder)
    found = []
    for task in tasks:
        try:
            seen = preview(folder.run_folder(task.member), task.parameters)
        except InputError as error:
            raise InputError(f"{task.member.folder}: {error}") from None
        found.append(Standing(task, seen.setup, seen.header.trajectory if seen.header else None))
    return found


def _work_left(chains: Sequence[Standing], folder: ScanFolder, comm: MPI.Intracomm) -> Work:
    """The chains that lack a sound checkpoint at their goal. The ranks share the checking.

    The largest lattice comes first, so that the groups end at about the same time.
    """

    def is_at_goal(chain: Standing) -> bool:
        if chain.checkpoint is None or chain.trajectories_left:
            return False
        return is_sound(folder.run_folder(chain.task.member).checkpoint(chain.checkpoint))

    def is_finished(ladder: list[Standing]) -> bool:
        members = [chain.task.member for chain in ladder]
        return folder.are_finished(members) and all(map(is_at_goal, ladder))

    work = [[*ladder] for _, ladder in groupby(chains, lambda chain: chain.task.member.ladder)]
    mine = range(comm.rank, len(work), comm.size)
    left = comm.allreduce(on_all(comm, lambda: [n for n in mine if not is_finished(work[n])]))
    return sorted((work[n] for n in sorted(left)), key=lambda ladder: -ladder[0].task.point.volume)


def _manifest(tasks: Sequence[Task], folder: ScanFolder) -> ScanManifest:
    """Not collective."""
    return folder.extended(tasks[0].point, [task.member for task in tasks])


def _teams(work: Work, groups: int) -> tuple[int, int]:
    """How many teams so many groups of ranks make, and the groups of each."""
    longest = max(map(len, work), default=1)

    def rounds(size: int) -> int:
        return math.ceil(len(work) / (groups // size)) * math.ceil(longest / size)

    size = min(range(1, min(groups, longest) + 1), key=rounds)
    return min(groups // size, len(work)), size


def _need(
    work: Work, comm: MPI.Intracomm, grid: Sequence[int] | None, ranks: int, has_room: bool
) -> float:
    """The most bytes that a rank needs, if each chain has so many ranks."""

    def need(ladder: list[Standing]) -> float:
        task, (settings, plans, _), _ = ladder[0]
        own = choose_grid(task.point.lattice.size, ranks, grid)
        rungs = math.ceil(len(ladder) / _teams(work, comm.size // ranks)[1])
        fields = _FIELDS_OF_A_RUNG * rungs * bool(task.member.rung)
        kept = fields * SITE_BYTES * task.point.volume / ranks
        return bytes_per_rank(settings, plans, own, has_room) + kept

    return max(map(need, work), default=0.0)


def _ranks_for_a_chain(work: Work, comm: MPI.Intracomm, grid: Sequence[int] | None) -> int:
    """The best number with room for low modes, or else with room at all, or else the largest."""
    if grid:
        if math.prod(grid) > comm.size:
            raise InputError(
                f"The grid {spell(grid)} needs {math.prod(grid)} ranks for each chain, but the "
                f"job has {comm.size}."
            )
        return math.prod(grid)
    sizes = [task.point.lattice.size for ladder in work for task, *_ in ladder]
    choices = group_sizes(sizes, len(sizes), comm.size)
    for has_room, ranks in product([True, False], choices):
        if has_memory(comm, _need(work, comm, grid, ranks, has_room)):
            return ranks
    return choices[-1]


def _open(tasks: Sequence[Task], folder: ScanFolder, lock: FolderLock) -> Notes:
    """Not collective."""
    if not lock.held:
        folder.create()
        lock.acquire()
    folder.store(_manifest(tasks, folder))
    folder.failure.unlink(missing_ok=True)
    return Notes.new(folder)


def _take_turns(
    work: Work,
    team: Team,
    lookout: GroupLookout,
    grid: Sequence[int] | None,
    report: Report,
    teams: int,
    has_room: bool,
) -> list[str]:
    """Run the chains that no other team has taken, and return the causes of their failures.

    Collective in the team. It raises no InputError or RunError, as the others would not hear it.
    """
    scan, failures = lookout.folder, []
    for turn, ladder in enumerate(work, 1):
        first, *others = tasks = [chain.task for chain in ladder]
        name, later = first.member.folder, sum(c.sites_left for x in work[turn:] for c in x)
        waiting = later / first.point.volume / len(tasks) / teams
        voice = report.for_chain(name, team.comm.rank == 0, teams == 1, waiting)
        try:
            team.together(lookout.look)
            if not on_root(team.comm, partial(lookout.notes.claim, name)):
                continue
            if others:
                run_ladder(tasks, scan, team, grid, lookout, voice, has_room)
            else:
                chain = scan.run_folder(first.member)
                run_campaign(first.parameters, chain, team.group, grid, lookout, voice, has_room)
        except Stopped:
            break
        except (InputError, RunError) as error:
            what = "ladder" if others else "chain"
            voice.warn(f"This {what} has failed, and the others go on. {error}")
            failures.append(f"{name}: {error}")
    return failures


def _close(folder: ScanFolder, notes: Notes, failures: Sequence[str]) -> str | None:
    """Not collective."""
    notes.remove()
    if not failures:
        return None
    cause = "\n  ".join([f"{len(failures)} chain(s) failed.", *failures])
    with suppress(RunError):  # The disk may be full.
        write_failure(folder.failure, cause)
    return cause
