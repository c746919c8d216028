"""A rough picture of the transition from all chains, however short. Nothing here is collective.

It tells a search where to look, and enters no result. Distances in β are in units of 1/σ, where σ
is the width of the histogram of the gauge action S. Nothing changes much within one such unit.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from prhmc.analysis.scans.beta_curves import beta_of
from prhmc.analysis.scans.ensembles import Ensemble
from prhmc.errors import RunError
from prhmc.statistics.multihistogram import MultiHistogram
from prhmc.statistics.series import STREAM_STRIDE, Columns, join, select

_APART = 2.5  # Histograms whose means are more σ apart may hide a transition between them.
_SIGHT = 1.5  # how far from a point a higher susceptibility is looked for
_SIDE = 0.7  # The sides of a histogram begin so many σ from its mean.
_FIELDS = 2000  # are enough for a rough curve. Of more, only every so many are used.
_SAME = 0.25  # An old point that is so near serves in place of a new one.


class _Spot(NamedTuple):
    beta: float
    fields: Columns  # the action and the order parameter, where that was measured
    level: float  # the mean of the order parameter
    action: float
    width: float  # σ

    def meets(self, other: "_Spot") -> bool:
        return abs(self.action - other.action) <= _APART * max(self.width, other.width)


class Sketch:
    def __init__(self, points: Sequence[Ensemble], order_parameter: str) -> None:
        """There must be two points at least, in the order of their β."""
        self._spots = {beta_of(point): _spot(point, order_parameter) for point in points}
        self._last_actions = {
            (beta_of(point), number): _actions(point, stream.rows)[-1]
            for point in points
            for number, stream in enumerate(point.streams)
        }

    def unit(self, beta: float) -> float:
        """1/σ at a point."""
        return 1 / self._spots[beta].width

    def hidden_jump(self) -> float | None:
        """The middle of the steepest step, unless its histograms meet."""
        left, right = self._steepest()
        middle = rounded((left.beta + right.beta) / 2, right.beta - left.beta)
        return middle if left.beta < middle < right.beta and not left.meets(right) else None

    def first_guess(self) -> float:
        left, right = self._steepest()
        places = np.linspace(left.beta, right.beta, 21).tolist()
        heights = self._susceptibilities([left.beta, right.beta], places)
        return self.point_for(places[int(np.argmax(heights))])

    def higher_than(self, betas: Sequence[float], factor: float) -> float | None:
        """Where, near these points, the susceptibility is so much larger than at any of them."""
        first, last = (betas[end] + s * _SIGHT * self.unit(betas[end]) for end, s in _OUTWARDS)
        joined = self._joined_with(betas)
        finest = min(map(self.unit, joined)) / 5
        places = np.linspace(first, last, min(400, math.ceil((last - first) / finest))).tolist()
        # Beyond the last histogram nothing is known.
        reach = [joined[end] + s * self.unit(joined[end]) for end, s in _OUTWARDS]
        places = [*betas, *(beta for beta in places if reach[0] <= beta <= reach[1])]
        heights = self._susceptibilities(joined, places)
        best = int(np.argmax(heights))
        return places[best] if heights[best] > factor * max(heights[: len(betas)]) else None

    def heights(self, betas: Sequence[float]) -> dict[float, float]:
        """The susceptibility at these points, up to a factor."""
        found = self._susceptibilities(self._joined_with(betas), betas) if betas[1:] else [1.0]
        return dict(zip(betas, found, strict=True))

    def passages(self, betas: Sequence[float], beta: float) -> int:
        """How often their chains have gone from one side of a β's histogram to the other."""
        mean, variance = self._moments(betas, "action", [beta])[0]
        count = 0
        for fields in (self._spots[each].fields for each in betas):
            distances = fields["action"] - mean
            restarts = np.flatnonzero(np.diff(fields["trajectory"]) <= 0) + 1
            for stream in np.split(distances, restarts):
                sides = np.sign(stream[stream**2 > _SIDE**2 * variance])
                count += int(np.count_nonzero(np.diff(sides)))
        return count

    def point_for(self, beta: float) -> float:
        """An old point close by, or else a round number."""
        nearest = min(self._spots, key=lambda old: abs(old - beta))
        unit = self.unit(nearest)
        return nearest if abs(nearest - beta) < _SAME * unit else rounded(beta, unit)

    def parents(self, beta: float) -> list[tuple[float, int]]:
        """The nearest chains that have ended on the confined side of a β, and on the other."""
        spots = self._spots.values()
        border = np.interp(beta, [spot.beta for spot in spots], [spot.action for spot in spots])
        chains = sorted(self._last_actions, key=lambda chain: round(abs(chain[0] - beta), 12))
        return [
            next((c for c in chains if sign * (self._last_actions[c] - border) > 0), chains[0])
            for sign in (1, -1)
        ]

    def _steepest(self) -> tuple[_Spot, _Spot]:
        """By the slope, noise would win in narrow steps, and by the rise any wide one would."""

        def steepness(pair: tuple[_Spot, _Spot]) -> float:
            return abs(pair[1].level - pair[0].level) / math.sqrt(pair[1].beta - pair[0].beta)

        return max(pairwise(self._spots.values()), key=steepness)

    def _joined_with(self, betas: Sequence[float]) -> list[float]:
        """These points, those between, and all to which histograms that meet lead from them."""
        spots, places = list(self._spots.values()), list(self._spots)
        first, last = places.index(betas[0]), places.index(betas[-1])
        while first and spots[first].meets(spots[first - 1]):
            first -= 1
        while last + 1 < len(spots) and spots[last].meets(spots[last + 1]):
            last += 1
        return places[first : last + 1]

    def _susceptibilities(self, betas: Sequence[float], places: Sequence[float]) -> list[float]:
        """Up to a factor."""
        return [variance for _, variance in self._moments(betas, "order", places)]

    def _moments(
        self, betas: Sequence[float], name: str, places: Sequence[float]
    ) -> list[tuple[float, float]]:
        """A mean and a variance at each place, by reweighting. They are all alike if it fails."""
        rows = join([self._spots[beta].fields for beta in betas])
        step = math.ceil(len(rows[name]) / _FIELDS)
        rows = {key: column[::step] for key, column in rows.items()}
        middle = float(np.mean(rows[name]))
        own = rows[name] - middle
        try:
            weights = MultiHistogram(
                rows["beta"], rows["action"], rows["trajectory"], [own, own**2]
            )
        except RunError:
            return [(middle, float(np.var(own)))] * len(places)
        return [(middle + mean, square - mean**2) for mean, square in map(weights.means, places)]


_OUTWARDS = (0, -1), (-1, 1)  # each end of a rising list, with the direction away from it


def rounded(beta: float, step: float) -> float:
    """To a tenth of the step or better. That names a folder well, and no last bit decides it."""
    return round(beta, 1 - math.floor(math.log10(step)))


def _actions(point: Ensemble, rows: Columns) -> np.ndarray:
    return 6 * point.parameters.volume * rows["gauge_action"]


def _spot(point: Ensemble, order_parameter: str) -> _Spot:
    rows, order = point.dataset.rows, point.results.estimates[order_parameter].quantity
    actions = _actions(point, rows)
    fields = {
        "trajectory": rows["trajectory"] % STREAM_STRIDE,
        "beta": np.full(len(actions), beta_of(point)),
        "action": actions,
    }
    fields = select(fields, np.isin(rows["trajectory"], order.trajectories))
    figures = order.value(), float(np.mean(actions)), float(np.std(actions))
    return _Spot(beta_of(point), fields | {"order": order.series[0]}, *figures)
