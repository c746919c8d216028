"""The reweighting of those quantities that were measured on the same fields.

They get weights of their own, because each point may have measured on another share of its fields.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from prhmc.statistics.estimates import Estimate, Quantity
from prhmc.statistics.histograms import Coverage, Stretch, fields_at, find_coverage
from prhmc.statistics.peaks import Peak, Value
from prhmc.statistics.reweighting import Reweighting
from prhmc.statistics.series import Columns, select

# How many σ beyond the outermost point the error of a cumulant holds: if it comes from far tails,
# and if that point has few independent samples. benchmarks/reweighting.py tests these.
_WITH_TAILS, _WITH_FEW, _FEW = 0.25, 0.5, 300
_FARTHEST_PEAK = 0.75  # in those σ, if peaks are sought beyond the points at all


def coverage_of(rows: Columns, outwards: bool) -> Coverage:
    return find_coverage(rows["beta"], rows["action"], rows["trajectory"], outwards)


class Weighted:
    """`rows` has the beta, action, trajectory and time of all fields, whose coverage is given."""

    def __init__(self, rows: Columns, own: Sequence[Quantity], of_all: Coverage) -> None:
        self.names, self._quantities = [quantity.title for quantity in own], own
        known = np.isin(rows["trajectory"], own[0].trajectories)
        self._rows = select(rows, known)
        self._weighable = np.isfinite(self._rows["action"])
        self.coverage = of_all
        if not known.all():
            outwards = any(stretch.outwards for stretch in of_all.stretches)
            self.coverage = coverage_of(select(self._rows, self._weighable), outwards)
        self._solved: dict[float, Reweighting] = {}

    def at(
        self, betas: Sequence[float], points: Mapping[float, Mapping[str, Estimate]]
    ) -> dict[float, dict[str, Value]]:
        """`points` has the points' own estimates."""
        found: dict[float, dict[str, Value]] = {}
        for stretch in self.coverage.stretches:
            if own := [beta for beta in betas if stretch.covers(beta)]:
                found |= zip(own, self._within(stretch).at(own), strict=True)
            for beta in own:
                if outside := stretch.beyond(beta):
                    point, distance = outside
                    for name, value in found[beta].items():
                        if not _reaches(points[point].get(name), distance):
                            found[beta][name] = value._replace(determined=False)
        return found

    def peaks(self, ending: str) -> dict[str, Peak]:
        """Of the quantities whose names end so."""
        stretches, found = self.coverage.stretches, dict[str, Peak]()
        if all(len(stretch.grid()) == 1 for stretch in stretches):
            return found
        names = [name for name in self.names if name.endswith(ending)]
        heights = [
            [self._within(s).highest(name, s.grid())[0] for name in names] for s in stretches
        ]
        best = np.argmax(heights, axis=0)
        for k in np.unique(best):
            own = [*compress(names, best == k)]
            for name, peak in self._within(stretches[k]).peaks(own, stretches[k].grid()).items():
                _, distance = stretches[k].beyond(peak.beta.mean) or (0, 0)
                if distance <= _FARTHEST_PEAK:
                    found[name] = peak
        # The transition may lie where nothing is known, and noise alone makes some peak elsewhere.
        unknown = self.coverage.gaps or self.coverage.torn
        return {name: peak for name, peak in found.items() if peak.clear or not unknown}

    def _within(self, stretch: Stretch) -> Reweighting:
        if (key := stretch.betas[0]) not in self._solved:
            own = self._fields(stretch)
            parts = [
                replace(q, trajectories=self._rows["time"][own], series=[s[own] for s in q.series])
                for q in self._quantities
            ]
            betas, actions = self._rows["beta"][own], self._rows["action"][own]
            self._solved[key] = Reweighting(betas, actions, parts)
        return self._solved[key]

    def _fields(self, stretch: Stretch) -> slice | NDArray[np.intp]:
        points = [fields_at(self._rows["beta"], beta) for beta in stretch.betas]
        own = np.concatenate([np.flatnonzero(self._weighable[p]) + p.start for p in points])
        together = own[-1] - own[0] < len(own)  # A slice takes no memory.
        return slice(own[0], own[-1] + 1) if together else own


def _reaches(own: Estimate | None, distance: float) -> bool:
    """Whether a point's estimate can be carried so many σ outwards, where no other point helps."""
    if not own or own.quantity.is_mean:
        return True
    # Noise alone can make a ratio look as if it had no tails.
    vague = own.quantity.denominator and (own.error or 0) > abs(own.mean) / 10
    if not own.determined or ((own.quantity.fewest or vague) and distance > _WITH_TAILS):
        return False
    return distance <= _WITH_FEW or own.span >= 2 * _FEW * (own.tau_int or 0)
