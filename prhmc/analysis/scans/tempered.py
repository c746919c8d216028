"""The verdict on the chains of a ladder together.

Swaps make each chain look fast, although they only pass the same fields around. An observable's
mean over the whole ladder is not changed by a swap. So it shows how fast the fields themselves are.

At any one time the chains are independent, so the variance of their sum must be the sum of their
variances. If it is less, the ladder has kept some state that it should have changed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np

from prhmc.analysis.health.agreement import disagreement
from prhmc.analysis.health.equilibrium import unthermalized, watched
from prhmc.analysis.health.length import too_short
from prhmc.analysis.health.problem import Problem
from prhmc.analysis.scans.ladders import Ladder, ladder_of, ladder_reports
from prhmc.analysis.streams import Stream
from prhmc.statistics.estimates import FEWEST_SAMPLES, Quantity, estimate_all
from prhmc.statistics.series import join


class LadderSet:
    """The ladders among the streams of some points."""

    def __init__(self, points: Sequence[Sequence[Stream]]) -> None:
        self._chains: dict[str, list[Stream]] = {}
        self._places: dict[str, list[int]] = {}  # the points of each ladder
        for place, streams in enumerate(points):
            for stream in streams:
                if name := ladder_of(stream):
                    self._chains.setdefault(name, []).append(stream)
                    self._places.setdefault(name, []).append(place)

    @cached_property
    def _read(self) -> tuple[list[Ladder], dict[str, Problem]]:
        return ladder_reports([stream for chains in self._chains.values() for stream in chains])

    @property
    def reports(self) -> list[Ladder]:
        return self._read[0]

    def problems_of(self, streams: Sequence[Stream]) -> list[Problem]:
        """Those of the ladders to which these belong."""
        names = (name for name, chains in self._chains.items() if {*chains} & {*streams})
        return [*dict.fromkeys(problem for name in names for problem in self._problems[name])]

    def judges_the_drift_of(self, streams: Sequence[Stream]) -> bool:
        """In one chain, swaps hide the slow modes in noise. Their swings then look like a drift."""
        ladders = (chains for chains in self._chains.values() if len(chains) > 1)
        return {*streams} <= {stream for chains in ladders for stream in chains}

    @cached_property
    def _problems(self) -> dict[str, list[Problem]]:
        found: dict[str, list[Problem]] = {name: [] for name in self._chains}
        for name, damage in self._read[1].items():
            found[name].append(damage)
        for report in self.reports:
            found[report.rungs[0].ladder] += report.problems
        twins: dict[tuple[int, ...], list[str]] = {}  # Ladders on the same points are streams.
        for name, places in self._places.items():
            if len(places) > 1:
                twins.setdefault(tuple(places), []).append(name)
        for names in twins.values():
            problems = _judge([_mean_over(self._chains[name]) for name in names], len(twins))
            for name in names:
                found[name] += problems
        return found


@dataclass(frozen=True, eq=False)
class _LadderMean(Stream):
    """The first chain of a ladder, with the means over all its chains as its quantities."""

    means: list[Quantity] = field(default_factory=list)
    variances: dict[str, float] = field(default_factory=dict)  # that their chains lead to expect

    @property
    def name(self) -> str:
        return f"the ladder of {self.path}"

    @property
    def quantities(self) -> list[Quantity]:
        return self.means


def _mean_over(chains: Sequence[Stream]) -> _LadderMean:
    tables = [
        {q.name: q for q in chain.quantities if q.judged and q.is_mean and not q.labels}
        for chain in chains
    ]
    means, variances = [], {}
    for name in (name for name in tables[0] if all(name in table for table in tables)):
        own = [table[name] for table in tables]
        common = reduce(np.intersect1d, (each.trajectories for each in own))
        if len(common) >= FEWEST_SAMPLES:
            values = [each.series[0][np.searchsorted(each.trajectories, common)] for each in own]
            means.append(replace(own[0], trajectories=common, series=[np.mean(values, axis=0)]))
            variances[name] = float(np.var(values, axis=1).mean()) / len(values)
    first = chains[0]
    return _LadderMean(
        first.path, first.parameters, first.whole, first.skip, means=means, variances=variances
    )


def _judge(ladders: Sequence[_LadderMean], sets: int) -> list[Problem]:
    """`sets` counts all such sets of ladders. Each is one more chance of a false alarm."""
    found = [disagreement(ladders, sets)]
    for each in ladders:
        drift = unthermalized(each.rows, watched(each.means), each.automatic, sets * len(ladders))
        found.append(drift and _named(drift, [each]))
    short = too_short(join([each.rows for each in ladders]), estimate_all(_joined(ladders)))
    return [*filter(None, [*found, short and _named(short, ladders)])]


def _joined(ladders: Sequence[_LadderMean]) -> list[Quantity]:
    groups: dict[str, list[tuple[Quantity, float]]] = {}
    for ladder in ladders:
        for mean in ladder.means:
            groups.setdefault(mean.name, []).append((mean, ladder.variances[mean.name]))
    joined = []
    for own in groups.values():
        table = join([{"trajectory": q.trajectories, "value": q.series[0]} for q, _ in own])
        times, values = table["trajectory"], table["value"]
        expected = sum(len(q.trajectories) * variance for q, variance in own) / len(times)
        shown = found / expected if 0 < (found := float(np.var(values))) < expected else 1.0
        joined.append(replace(own[0][0], trajectories=times, series=[values], shown=shown))
    return joined


def _named(problem: Problem, ladders: Sequence[_LadderMean]) -> Problem:
    names = " and ".join(ladder.name for ladder in ladders)
    return replace(problem, message=f"In the mean over {names}: {problem.message}")
