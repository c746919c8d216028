"""Starting or continuing the chains of a scan. Collective, unless it says otherwise."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from mpi4py import MPI

from prhmc.campaign.memory import bytes_per_rank
from prhmc.campaign.report import Report
from prhmc.campaign.runs.continuation import Setup
from prhmc.campaign.runs.loop import run_campaign
from prhmc.campaign.runs.resume import preview
from prhmc.campaign.scans.groups import GroupLookout, Notes, group_sizes, wait_for_all_groups
from prhmc.campaign.scans.variation import Task
from prhmc.campaign.stopping import Stopped
from prhmc.domain.grid import choose_grid, spell
from prhmc.domain.memory import require_memory
from prhmc.domain.ranks import on_all, on_root, prepare_kernels
from prhmc.domain.sharing import require_shared_folder
from prhmc.errors import InputError, RunError
from prhmc.io.folders.failure import write_failure
from prhmc.io.folders.lock import FolderLock
from prhmc.io.folders.scan import ScanFolder, ScanManifest
from prhmc.io.gauge.checkpoint_file import is_sound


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


Work = list[Standing]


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
        groups = min(comm.size // ranks, len(work))
        notes = on_root(comm, partial(_open, tasks, folder, lock))
        report.say(f"{len(work)} of {len(tasks)} chain(s) to run, {groups} at a time.")
        if groups and (idle := comm.size - groups * ranks):
            report.warn(f"Each chain gets {ranks} rank(s), so {idle} of {comm.size} stay idle.")
        prepare_kernels(comm)
        group = comm.Split(comm.rank // ranks)
        if comm.rank < groups * ranks:
            lookout = GroupLookout(group, signals, deadline, folder, notes)
            failures = _take_turns(work, lookout, grid, report, groups)
        group.Free()
        wait_for_all_groups(comm, signals, notes)
        failures = sorted(set(comm.allreduce(failures)))
        return on_root(comm, partial(_close, folder, notes, failures))
    finally:
        lock.release()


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

    def is_finished(chain: Standing) -> bool:
        member, number = chain.task.member, chain.checkpoint
        if number is None or chain.trajectories_left or not folder.is_finished(member):
            return False
        return is_sound(folder.run_folder(member).checkpoint(number))

    mine = range(comm.rank, len(chains), comm.size)
    left = comm.allreduce(on_all(comm, lambda: [n for n in mine if not is_finished(chains[n])]))
    return sorted((chains[n] for n in sorted(left)), key=lambda chain: -chain.task.point.volume)


def _manifest(tasks: Sequence[Task], folder: ScanFolder) -> ScanManifest:
    """Not collective."""
    return folder.extended(tasks[0].point, [task.member for task in tasks])


def _ranks_for_a_chain(work: Work, comm: MPI.Intracomm, grid: Sequence[int] | None) -> int:
    def with_enough_memory(ranks: int) -> int:
        needs = (
            bytes_per_rank(
                settings.parameters, plans, choose_grid(task.point.lattice.size, ranks, grid)
            )
            for task, (settings, plans, _), _ in work
        )
        require_memory(comm, max(needs))
        return ranks

    if grid:
        if math.prod(grid) > comm.size:
            raise InputError(
                f"The grid {spell(grid)} needs {math.prod(grid)} ranks for each chain, but the "
                f"job has {comm.size}."
            )
        return with_enough_memory(math.prod(grid))
    sizes = [task.point.lattice.size for task, *_ in work]
    *smaller, largest = group_sizes(sizes, len(work), comm.size)
    for ranks in smaller:
        with suppress(InputError):
            return with_enough_memory(ranks)
    return with_enough_memory(largest)


def _open(tasks: Sequence[Task], folder: ScanFolder, lock: FolderLock) -> Notes:
    """Not collective."""
    if not lock.held:
        folder.create()
        lock.acquire()
    folder.store(_manifest(tasks, folder))
    folder.failure.unlink(missing_ok=True)
    return Notes.new(folder)


def _take_turns(
    work: Work, lookout: GroupLookout, grid: Sequence[int] | None, report: Report, groups: int
) -> list[str]:
    """Run the chains that no other group has taken, and return the causes of their failures.

    Collective in the group. It raises no InputError or RunError, as the others would not hear it.
    """
    group, failures = lookout.comm, []
    assert isinstance(group, MPI.Intracomm)
    for turn, (task, *_) in enumerate(work, 1):
        name, chain = task.member.folder, lookout.folder.run_folder(task.member)
        waiting = sum(later.sites_left for later in work[turn:]) / task.point.volume / groups
        voice = report.for_chain(name, group.rank == 0, groups == 1, waiting)
        try:
            lookout.look()
            if on_root(group, partial(lookout.notes.claim, name)):
                run_campaign(task.parameters, chain, group, grid, lookout, voice)
        except Stopped:
            break
        except (InputError, RunError) as error:
            voice.warn(f"This chain has failed, and the others go on. {error}")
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
