"""Running the rounds of a search. Collective, unless it says otherwise."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from mpi4py import MPI

from prhmc.analysis.scans.beta_curves import beta_of
from prhmc.analysis.scans.ensembles import SIZE
from prhmc.analysis.scans.transition import find_transitions
from prhmc.campaign.locating.chains import SearchChains
from prhmc.campaign.locating.request import Quest, continued_record
from prhmc.campaign.locating.sketch import rounded
from prhmc.campaign.locating.strategy import decide
from prhmc.campaign.report import Report
from prhmc.campaign.scans.variation import Task
from prhmc.domain.ranks import on_root
from prhmc.domain.sharing import require_shared_folder
from prhmc.errors import InputError, RunError
from prhmc.io.folders.failure import write_failure
from prhmc.io.folders.lock import FolderLock
from prhmc.io.folders.scan import ScanFolder
from prhmc.io.folders.search import Ending, SearchFolder, SearchRecord

_AROUND = 1.5  # A larger volume begins so far on each side of the last peak, in that one's 1/σ.


def run_searches(
    quests: Sequence[Quest],
    folder: ScanFolder,
    comm: MPI.Intracomm,
    run_round: Callable[[Sequence[Task]], str | None],
    report: Report,
) -> str | None:
    """Until each has ended, or a round is left unfinished. `run_round` is as `run_scan`.

    Returns what has failed or was not found, if anything.
    """
    require_shared_folder(comm, folder.path)
    guide = _Guide(quests, folder, report)  # Only rank 0's is used.
    try:
        on_root(comm, guide.open)
        while tasks := on_root(comm, guide.next_tasks):
            if failure := run_round(tasks):
                return failure
            if not on_root(comm, partial(guide.are_finished, tasks)):
                return None
        return on_root(comm, guide.close)
    except InputError:
        on_root(comm, guide.leave_no_trace)
        raise
    finally:
        guide.lock.release()


def first_tasks(
    quests: Sequence[Quest], folder: ScanFolder, report: Report | None = None
) -> list[Task]:
    """The last round of each search, if they may use the folder. It changes no file.

    One that has not begun gives the low end of its range. Not collective.
    """
    record, tasks = continued_record(quests, folder), []
    for place, (_, low_end) in zip(record.named, quests, strict=True):
        search = record.searches[place]
        if report:
            report.say(f"{search.describe_goal()} {search.describe()}")
        step = search.rounds[-1] if search.rounds else decide(search, [])
        assert not isinstance(step, Ending)
        tasks += SearchChains(search, low_end.point, folder).tasks(step.legs)
    return tasks


class _Guide:
    """It decides and keeps the record. Nothing is collective."""

    def __init__(self, quests: Sequence[Quest], folder: ScanFolder, report: Report) -> None:
        self.quests, self.scan, self.report = quests, folder, report
        self.folder, self.record = SearchFolder(folder.path), SearchRecord()
        self.lock, self._is_new = FolderLock(self.folder.lock), False

    def open(self) -> None:
        if not self.folder.exists():
            continued_record(self.quests, self.scan)
            self._is_new = not self.folder.path.exists()
            self.folder.create()
        self.lock.acquire()
        self.record = continued_record(self.quests, self.scan)
        self.folder.failure.unlink(missing_ok=True)
        self.folder.store(self.record)

    def next_tasks(self) -> list[Task]:
        """Those of a round that is in the record, and is not finished. Empty if all have ended."""
        for number in range(len(self.quests)):
            search = (chains := self._chains(number)).search
            while not search.ending:
                tasks = chains.tasks(search.rounds[-1].legs) if search.rounds else []
                if not self.are_finished(tasks):
                    self.report.say(search.describe())
                    return tasks
                self._decide(chains, self._smaller(number))
        return []

    def are_finished(self, tasks: Sequence[Task]) -> bool:
        return all(self.scan.is_finished(task.member) for task in tasks)

    def close(self) -> str | None:
        searches = (self.record.searches[place] for place in self.record.named)
        failed = [s.describe() for s in searches if s.ending and s.ending.outcome != "located"]
        if not failed:
            return None
        with suppress(RunError):  # The disk may be full.
            write_failure(self.folder.failure, "\n".join(failed))
        return "\n".join(failed)

    def leave_no_trace(self) -> None:
        """If the first round was refused."""
        if self.lock.held and not self.scan.exists():
            self.folder.forget()
            self.lock.release()
            self.folder.lock.unlink()
            if self._is_new:
                with suppress(OSError):
                    self.folder.path.rmdir()

    def _decide(self, chains: SearchChains, smaller: SearchChains | None) -> None:
        search = chains.search
        if smaller and not search.rounds:
            search.near = _around_the_peak(smaller, search.range)
        step = decide(search, chains.read())
        if isinstance(step, Ending):
            search.ending = step
        else:
            search.rounds.append(step)
        own = {chains.run_folder(*chain).path.name for chain in search.lengths}
        self.record.aside = sorted({*self.record.aside} - own | chains.aside)
        self.lock.confirm()
        self.folder.store(self.record)

    def _chains(self, number: int) -> SearchChains:
        smaller = self._smaller(number)
        return replace(self._plain(number), smaller=smaller.first.path if smaller else None)

    def _plain(self, number: int) -> SearchChains:
        search = self.record.searches[self.record.named[number]]
        return SearchChains(search, self.quests[number].low_end.point, self.scan)

    def _smaller(self, number: int) -> SearchChains | None:
        """The last search before this one that differs only in its volume, and has its β_c."""

        def kind(chains: SearchChains) -> object:
            return chains.search.values | {SIZE: chains.point.lattice.size[3]}

        for other in map(self._plain, reversed(range(number))):
            located = other.search.ending and other.search.ending.outcome == "located"
            if located and kind(other) == kind(self._plain(number)):
                return other
        return None


def _around_the_peak(
    chains: SearchChains, bounds: tuple[float, float]
) -> tuple[float, float] | None:
    """Not collective."""
    kept = [point for point in chains.read() if beta_of(point) in chains.search.kept]
    (transition,) = find_transitions(kept)
    assert transition.peak
    middle, unit = transition.peak.beta.mean, 1 / transition.family.coverage.stretches[0].width
    low, high = (rounded(middle + side * _AROUND * unit, unit) for side in (-1, 1))
    low, high = max(low, bounds[0]), min(high, bounds[1])
    return (low, high) if low < high else None
