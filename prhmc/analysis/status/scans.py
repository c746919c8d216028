"""Where the chains of a scan stand, from its folder alone. It may be running."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from datetime import timedelta
from itertools import groupby
from typing import Any

from prhmc.analysis.health.problem import Problem
from prhmc.analysis.scans.ensembles import (
    describe_problems,
    ladders_of,
    problems_of,
    sort_into_points,
)
from prhmc.analysis.scans.ladders import Ladder
from prhmc.analysis.status.runs import Status, read_status
from prhmc.errors import InputError
from prhmc.io.folders.failure import read_failure
from prhmc.io.folders.lock import Owners, living_owners
from prhmc.io.folders.scan import Member, ScanFolder
from prhmc.io.folders.search import Search, SearchFolder


@dataclass(frozen=True)
class ChainStatus:
    member: Member
    run: Status | None  # None if it has not begun, or cannot be read
    failure: str | None
    aside: bool = False  # whether a search has no more use for it

    @property
    def state(self) -> str:
        return self.run.state if self.run else "stopped"

    def to_dict(self) -> dict[str, Any]:
        own = self.run.to_dict() if self.run else {"trajectory": 0, "checkpoint": None}
        member = self.member.model_dump(exclude={"trajectories"})
        return member | own | {"state": self.state, "failure": self.failure, "aside": self.aside}

    def describe(self) -> str:
        state = "failed" if self.failure else self.state + " and set aside" * self.aside
        if not (run := self.run):
            return state if self.failure else "not begun"
        acceptance = run.health.summary.acceptance
        accepted = "" if acceptance is None else f", {acceptance:.0%} accepted"
        return f"{state}, trajectory {run.trajectory} of {run.last_trajectory}{accepted}"


@dataclass(frozen=True)
class ScanStatus:
    folder: ScanFolder
    state: str  # as for a run
    chains: list[ChainStatus]
    problems: list[Problem]
    failure: str | None
    notes: list[str]
    searches: list[Search]
    ladders: list[Ladder]

    @property
    def _runs(self) -> list[Status]:
        return [chain.run for chain in self.chains if chain.run and chain.member.gives_results]

    @property
    def seconds_left(self) -> float | None:
        """For all the chains in turn. It is unknown until all are chosen, and each has begun."""
        if any(chain.member.is_pilot for chain in self.chains):
            return None
        if not all(search.ending for search in self.searches):
            return None
        times = [chain.run.seconds_left if chain.run else None for chain in self.chains]
        return None if None in times else sum(filter(None, times))

    def to_dict(self) -> dict[str, Any]:
        summaries = [run.health.summary for run in self._runs]
        count = sum(summary.trajectories for summary in summaries)
        return {
            "state": self.state,
            "chains": [chain.to_dict() for chain in self.chains],
            "trajectories": count,
            "acceptance": sum(summary.accepted for summary in summaries) / count if count else None,
            "violations": sum(summary.violations for summary in summaries),
            "exact": all(run.to_dict()["exact"] for run in self._runs),
            "healthy": not self.problems,
            "problems": [asdict(problem) for problem in self.problems],
            "failure": self.failure,
            "seconds_left": self.seconds_left,
            "notes": self.notes,
            "searches": [search.to_dict() for search in self.searches],
            "ladders": [ladder.to_dict() for ladder in self.ladders],
        }

    def describe(self) -> str:
        done = sum(chain.state == "finished" for chain in self.chains)
        width = max(len(chain.member.folder) for chain in self.chains)
        lines = [
            f"{self.folder.path}: {self.state}, with {done} of {len(self.chains)} chain(s) done"
        ]
        lines += [f"  {chain.member.folder:<{width}}  {chain.describe()}" for chain in self.chains]
        lines += [line for ladder in self.ladders for line in ladder.describe()]
        lines += [f"The last job failed. {self.failure}"] if self.failure else []
        lines += describe_problems(self.problems)
        if self.seconds_left:
            left = timedelta(seconds=round(self.seconds_left))
            lines.append(f"One after another, the chains need about {left} more.")
        news = (search.describe() for search in self.searches)
        lines += [text for text in news if text not in (self.failure or "")]
        return "\n".join(lines + self.notes)


def read_scan_status(folder: ScanFolder) -> ScanStatus:
    """Not collective."""
    manifest = folder.manifest()  # A pilot matters only until it has chosen its ladder.
    members = [one for one in manifest.chains if one.named or not one.is_pilot]
    record, locks = (
        SearchFolder(folder.path).record(),
        [folder.lock, SearchFolder(folder.path).lock],
    )
    owners = living_owners([*locks, *(folder.run_folder(member).lock for member in members)])
    chains = [
        replace(_read_chain(folder, member, owners), aside=member.folder in record.aside)
        for member in members
    ]
    chains = [chain for _, same in groupby(chains, _ladder) for chain in _in_step(folder, [*same])]
    used = [chain for chain in chains if chain.member.gives_results and not chain.aside]
    states = {chain.state for chain in chains} - {"finished"}
    if not states and (manifest.awaits_ladder or not all(record.endings)):  # More is to come.
        states = {"stopped"}
    if owners.keys() & locks or "running" in states:
        state = "running"
    elif not states:
        state = "finished"
    else:
        state = "held" if folder.stop_file.exists() or states == {"held"} else "stopped"
    stops = [folder.stop_file, *(folder.run_folder(chain.member).stop_file for chain in chains)]
    notes = [f"Remove {path} to let the next job go on." for path in stops if path.exists()]
    streams = [
        replace(chain.run.stream, varied=chain.member.values)
        for chain in used
        if chain.run and chain.run.health.summary.trajectories
    ]
    problems = problems_of(points := sort_into_points(streams)) + _young(used)
    if manifest.awaits_ladder:
        problems.append(Problem("too-short", 1, "The pilot has not chosen the ladder yet."))
    # A job that was killed has not got as far as to sum up its chains' failures.
    causes = "\n  ".join(f"{c.member.folder}: {c.failure}" for c in chains if c.failure)
    failure = read_failure(folder.failure) or causes or None
    damage = [note for chain in chains if chain.run for note in chain.run.stream.whole.notes]
    notes, ladders = damage + (notes if states else []), ladders_of(points)
    return ScanStatus(folder, state, chains, problems, failure, notes, record.searches, ladders)


def _ladder(chain: ChainStatus) -> str:
    return chain.member.ladder


def _in_step(scan: ScanFolder, ladder: list[ChainStatus]) -> Iterator[ChainStatus]:
    """The chains of a ladder all go as far as the one with the longest thermalisation."""
    last = max((chain.run.last_trajectory for chain in ladder if chain.run), default=0)
    for chain in ladder:
        if (run := chain.run) and run.state == "finished" and (run.checkpoint or 0) < last:
            held = scan.run_folder(chain.member).stop_file.exists()
            run = replace(run, state="held" if held else "stopped")
        yield replace(chain, run=run and replace(run, last_trajectory=last))


def _read_chain(scan: ScanFolder, member: Member, owners: Owners) -> ChainStatus:
    folder = scan.run_folder(member)
    try:
        if not folder.settings():
            return ChainStatus(member, None, None)
        run = read_status(folder, member.trajectories, owners)
    except InputError as error:
        return ChainStatus(member, None, str(error))
    return ChainStatus(member, run, run.failure)


def _young(chains: list[ChainStatus]) -> list[Problem]:
    """The problems of the chains that belong to no point yet."""
    young = [chain for chain in chains if not (chain.run and chain.run.health.summary.trajectories)]
    problems = [
        replace(problem, message=f"{chain.member.folder}: {problem.message}")
        for chain in young
        for problem in (chain.run.health.problems if chain.run else [])
        if problem.kind != "too-short"
    ]
    if young:
        problems.append(Problem("too-short", 1, f"{len(young)} chain(s) have nothing to average."))
    return problems
