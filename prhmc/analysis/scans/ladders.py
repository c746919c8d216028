"""How well the chains of a ladder exchange their fields. It needs no MPI."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from prhmc.analysis.health.problem import Problem
from prhmc.analysis.streams import Stream
from prhmc.errors import InputError
from prhmc.io.folders.history import read_history, require_sound_flags
from prhmc.io.folders.ladder import SWAP_COLUMNS, SWAPPED, WALKER, Rung, read_rung
from prhmc.io.folders.run import RunFolder
from prhmc.statistics.series import Columns, Series

_LEAST_RATE = 0.05
_DOUBT = 3  # swaps that bad luck may have withheld
# If each update forgot all about a field, its swap rates would promise so many round trips.
_OVERDUE = 50


def ladder_of(stream: Stream) -> str | None:
    """A name that it shares with just the chains with which it exchanges fields, if it does."""
    return rung.ladder if (rung := read_rung(stream.path)) else None


def is_physical(stream: Stream) -> bool:
    """Whether it may enter results. A replica with a defect may not, and neither may a pilot."""
    if stream.parameters and stream.parameters.gauge.has_defect:
        return False
    return not (rung := read_rung(stream.path)) or rung.gives_results


class Neighbours(NamedTuple):
    """Two rungs, and how often they swapped."""

    lower: Rung
    upper: Rung
    tried: int
    swapped: int

    @property
    def rate(self) -> float | None:
        return self.swapped / self.tried if self.tried else None

    def describe(self) -> str:
        if self.lower.beta != self.upper.beta:
            return f"beta = {self.lower.beta:g} and {self.upper.beta:g}"
        return f"defect couplings {self.lower.defect_coupling:g} and {self.upper.defect_coupling:g}"


@dataclass(frozen=True)
class Ladder:
    """Only the trajectories after the thermalisation of all its chains count."""

    folders: list[Path]
    rungs: list[Rung]
    gaps: list[Neighbours]
    first: int  # trajectory
    trajectories: int
    round_trips: int  # of any field, from one end to the other and back
    violations: int  # in the replicas with a defect, which no verdict of their own judges

    @property
    def problems(self) -> list[Problem]:
        head = f"In the ladder of {self.folders[0].name}"
        remedy = "The chains are exact, but gain little from the exchange. In a new folder,"
        found = [
            f"{head}, {gap.describe()} swapped their fields in only {gap.swapped} of {gap.tried} "
            f"tries. {remedy} put more values between them, or let the scan choose the ladder."
            for gap in self.gaps
            if gap.swapped + _DOUBT < _LEAST_RATE * gap.tried
        ]
        if not (found or self.round_trips) and self._promised_trips() > _OVERDUE:
            found.append(
                f"{head}, no field has gone from end to end and back in {self.trajectories} "
                f"trajectories, although all neighbours swap. {remedy} use longer updates or a "
                "shorter ladder, or else run much longer."
            )
        problems = [Problem("broken-ladder", self.first, message) for message in found]
        if self.violations:
            message = (
                f"{head}, the replicas with a defect have {self.violations} violation(s), and "
                'they pass their bias on. Lower accept.lambda_plus, or use method = "metropolis".'
            )
            problems.insert(0, Problem("violations", self.first, message))
        return problems

    def _promised_trips(self) -> float:
        """For even and odd pairs in turn (Syed and others, arXiv:1905.02939)."""
        if not all(gap.swapped for gap in self.gaps):
            return 0.0
        return self.trajectories / (2 + 2 * sum(g.tried / g.swapped - 1 for g in self.gaps))

    def to_dict(self) -> dict[str, Any]:
        return {
            "chains": [str(folder) for folder in self.folders],
            "betas": [rung.beta for rung in self.rungs],
            "defect_couplings": [rung.defect_coupling for rung in self.rungs],
            "swap_rates": [gap.rate for gap in self.gaps],
            "round_trips": self.round_trips,
            "trajectories": self.trajectories,
            "problems": [asdict(problem) for problem in self.problems],
        }

    def describe(self) -> Iterator[str]:
        yield (
            f"The ladder of {self.folders[0].name} has {len(self.rungs)} chains, and made "
            f"{self.round_trips} round trip(s) in {self.trajectories} trajectories."
        )
        rates = ("-" if gap.rate is None else f"{gap.rate:.0%}" for gap in self.gaps)
        yield f"  Swap rates of neighbours: {' '.join(rates)}"


def ladder_reports(streams: Sequence[Stream]) -> tuple[list[Ladder], dict[str, Problem]]:
    """On their ladders, where all the chains lie side by side. And by name, the damaged ones."""
    known = {stream.path.resolve(): stream.history for stream in streams if stream.has_updates}
    wanted: dict[tuple[str, Path], str] = {}
    for stream in streams:
        if stream.has_updates and (name := ladder_of(stream)):
            wanted.setdefault((name, stream.path.resolve().parent), stream.path.name)
    reports, damaged = list[Ladder](), dict[str, Problem]()
    rungs = {scan: _rungs_in(scan) for scan in {scan for _, scan in wanted}}
    for (name, scan), first in wanted.items():
        try:
            reports += _report(name, *rungs[scan], known)
        except (InputError, OSError) as error:
            message = (
                f"In the ladder of {first}, the swaps and violations cannot be judged. {error}"
            )
            damaged[name] = Problem("broken-ladder", 1, message)
    return reports, damaged


def _rungs_in(scan: Path) -> tuple[dict[Path, Rung], list[str]]:
    """And what is wrong with those that cannot be read."""
    found, faults = {}, []
    for path in sorted(scan.iterdir()):
        try:
            if rung := read_rung(path):
                found[path] = rung
        except (InputError, OSError) as error:
            faults.append(str(error))
    return found, faults


def _report(
    name: str, rungs: Mapping[Path, Rung], faults: Sequence[str], known: Mapping[Path, Columns]
) -> Iterator[Ladder]:
    own = {rung.number: (path, rung) for path, rung in rungs.items() if rung.ladder == name}
    chains = dict(own[number] for number in sorted(own))
    if not chains or any(rung.count != len(own) for rung in chains.values()):
        if faults:
            raise InputError(" ".join(faults))
    elif not any(rung.pilot for rung in chains.values()):
        histories = [known.get(path) or _whole_history(RunFolder(path)) for path in chains]
        if all(column in history for history in histories for column in SWAP_COLUMNS):
            yield judge_ladder(chains, histories)


def _whole_history(folder: RunFolder) -> Columns:
    newest = max(folder.checkpoints(), default=0)  # It comes first, as a job may be writing both.
    require_sound_flags(folder.history, history := read_history(folder.history))
    if (reach := int(history["trajectory"].max(initial=0))) < newest:
        raise InputError(folder.describe_mismatch(reach))
    return history


def judge_ladder(chains: Mapping[Path, Rung], histories: Sequence[Columns]) -> Ladder:
    rungs = list(chains.values())
    first = 1 + int(max(h["trajectory"][h["thermalizing"] == 1].max(initial=0) for h in histories))
    last = int(min(history["trajectory"].max(initial=0) for history in histories))

    def column(rung: int, name: str) -> Series:
        numbers = histories[rung]["trajectory"]
        return histories[rung][name][(first <= numbers) & (numbers <= last)]

    swaps = (column(number, SWAPPED) for number in range(len(rungs) - 1))
    gaps = [
        Neighbours(lower, upper, int(np.isfinite(swapped).sum()), int(np.nansum(swapped)))
        for (lower, upper), swapped in zip(pairwise(rungs), swaps, strict=True)
    ]
    trips = round_trips(*((column(end, "trajectory"), column(end, WALKER)) for end in (0, -1)))
    replicas = (number for number, rung in enumerate(rungs) if not rung.gives_results)
    violations = sum(int(np.count_nonzero(column(number, "violation"))) for number in replicas)
    return Ladder(list(chains), rungs, gaps, first, max(0, last - first + 1), trips, violations)


def round_trips(*ends: tuple[Series, Series]) -> int:
    """From the trajectories of the two end rungs, and the fields that they held."""
    times, walkers = (np.concatenate(parts) for parts in zip(*ends, strict=True))
    order = np.lexsort([times, walkers])
    at_top, walkers = order >= len(ends[0][0]), walkers[order]
    crossed = (at_top[1:] != at_top[:-1]) & (walkers[1:] == walkers[:-1])
    return int((np.unique(walkers[1:][crossed], return_counts=True)[1] // 2).sum())
