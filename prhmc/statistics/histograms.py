"""Between which values of β the histograms of the gauge action overlap. It needs only NumPy.

Reweighting can only move weight among fields that some chain has seen. It must also learn how
likely one chain's fields are beside another's, and only an overlap can tell that.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from prhmc.statistics.autocorrelation import Autocorrelation, gamma_methods
from prhmc.statistics.estimates import FEWEST_SAMPLES
from prhmc.statistics.series import Series, stream_slices

# A histogram's tails do not count. Each is this share of it, or else two independent samples, but
# for a Gaussian never begins within 1σ.
_TAIL, _TAIL_SAMPLES, _LARGEST_TAIL = 0.025, 2, 0.16
_BEYOND = 1.0  # how far the mean may move beyond the outermost point's, in its σ
_GOOD_DISTANCE = 2.0  # between neighbours, in σ
_MOST_ADDED = 10


class _Histogram(NamedTuple):
    """Of one stream."""

    beta: float
    low: float
    high: float
    mean: float
    width: float  # σ


class Gap(NamedTuple):
    between: tuple[float, float]
    add: list[float]  # values of β that would close it


@dataclass(frozen=True)
class Stretch:
    """Neighbouring points that can be reweighted together."""

    betas: list[float]
    reach: tuple[float, float]  # the range of β that they cover
    width: float  # the largest σ of S. Nothing changes much within a Δβ of 1/σ.
    outwards: bool = False  # whether its grid has all that range, and not only the points'

    def covers(self, beta: float) -> bool:
        return self.reach[0] <= beta <= self.reach[1]

    def beyond(self, beta: float) -> tuple[float, float] | None:
        """Unless a covered β lies between the points, the outermost one and the distance in σ."""
        if self.betas[0] < beta < self.betas[-1]:
            return None
        end = 0 if beta <= self.betas[0] else -1
        point = self.betas[end]
        return point, 0 if beta == point else _BEYOND * (beta - point) / (self.reach[end] - point)

    def grid(self) -> Series:
        first, last = self.reach if self.outwards else (self.betas[0], self.betas[-1])
        steps = min(400, max(40, math.ceil(4 * (last - first) * self.width)))
        return np.unique(np.round(np.linspace(first, last, steps + 1), 12).clip(first, last))


@dataclass(frozen=True)
class Coverage:
    stretches: list[Stretch]
    gaps: list[Gap]
    torn: list[float]  # the points whose own streams no overlap connects

    def stretch_at(self, beta: float) -> Stretch | None:
        return next((stretch for stretch in self.stretches if stretch.covers(beta)), None)


def find_coverage(
    betas: Series, actions: Series, trajectories: Series, outwards: bool = False
) -> Coverage:
    """For fields in the order of their β. The trajectories are numbered as by `join`."""
    streams = stream_slices(trajectories) if len(trajectories) else []
    streams = [own for own in streams if own.stop - own.start >= FEWEST_SAMPLES]
    found = gamma_methods([(trajectories[own], actions[own]) for own in streams])
    histograms = [_histogram(betas[s.start], each) for s, each in zip(streams, found, strict=True)]
    torn = _torn_points(histograms)
    runs: list[list[_Histogram]] = []
    for _, (*point,) in groupby((h for h in histograms if h.beta not in torn), lambda h: h.beta):
        if runs and _meet(runs[-1], point):
            runs[-1] += point
        else:
            runs.append(point)

    def stretch(run: list[_Histogram]) -> Stretch:
        own = sorted({histogram.beta for histogram in run})
        widths = [float(np.std(actions[fields_at(betas, beta)])) for beta in own]
        # A gap may hide a jump, so only the ends of the whole scan reach beyond their points.
        below = _BEYOND / widths[0] if own[0] == betas[0] and widths[0] else 0
        above = _BEYOND / widths[-1] if own[-1] == betas[-1] and widths[-1] else 0
        return Stretch(own, (own[0] - below, own[-1] + above), max(widths), outwards)

    gaps = [_gap(left[-1], right[0]) for left, right in pairwise(runs)]
    return Coverage([stretch(run) for run in runs], gaps, sorted(torn))


def fields_at(betas: Series, beta: float) -> slice:
    """The places of one value among rising ones."""
    return slice(np.searchsorted(betas, beta), np.searchsorted(betas, beta, side="right"))


def _values_between(first: float, last: float, distance: float) -> list[float]:
    """Evenly spaced values of β between two, whose histograms are `distance` σ apart."""
    parts = max(2, math.ceil(min(_MOST_ADDED + 1, distance / _GOOD_DISTANCE)))
    digits = 1 - math.floor(math.log10(abs(last - first) / parts))
    return [round(first + (last - first) * k / parts, digits) for k in range(1, parts)]


def _histogram(beta: float, found: Autocorrelation) -> _Histogram:
    actions, error = found.values, found.error
    width = float(np.std(actions))
    one_sample = (error / width) ** 2 if width else 1
    tail = min(_LARGEST_TAIL, max(_TAIL, _TAIL_SAMPLES * one_sample))
    low, high = np.quantile(actions, [tail, 1 - tail])
    return _Histogram(float(beta), low, high, float(np.mean(actions)), width)


def _meet(some: Sequence[_Histogram], others: Sequence[_Histogram]) -> bool:
    return any(a.low <= b.high and b.low <= a.high for a in reversed(some) for b in others)


def _torn_points(histograms: Sequence[_Histogram]) -> set[float]:
    """Streams that keep to two phases say nothing of their weights: they only count the starts."""
    torn, shores = set(), dict[float, float]()
    for beta, low, high, *_ in sorted(histograms):
        if low > shores.get(beta, math.inf):
            torn.add(beta)
        shores[beta] = max(high, shores.get(beta, high))
    return torn


def _gap(left: _Histogram, right: _Histogram) -> Gap:
    width = (left.width + right.width) / 2
    distance = abs(left.mean - right.mean) / width if width else 0
    return Gap((left.beta, right.beta), _values_between(left.beta, right.beta, distance))
