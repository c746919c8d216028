"""Wolff's Γ method (hep-lat/0306017) for samples at any trajectories. It needs only NumPy.

For evenly spaced samples it gives the numbers of pyerrors. Others are gathered into cells of one
width. The cells' means give Γ(t) and the window, and each Γ(t) enters the error as often as there
are pairs of samples that far apart. So a short, densely sampled stretch has its full weight in the
mean and its error, but says no more about Γ than it knows.

Several streams are what Wolff and pyerrors call replicas: pairs are counted within each, and share
one autocorrelation. Deviations are from the mean of all, as in Wolff's paper. pyerrors takes off
each replica's own mean, so its error does not grow when they disagree.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from prhmc.statistics.series import RARE_GAPS, Series, clock, lag_sums, stream_slices

Gamma = Callable[[int], Series]  # gives Γ at so many multiples of a spacing, from 0 on

WOLFFS_S = 2.0  # the slowest mode's time, over the one that τ_int suggests
_FIRST_LAGS = 32
_DENSE_ENOUGH = 20  # If the dense stretches last so many τ_int, narrow cells tell Γ better.
_LONGEST_PAUSE = 100  # in cells. Longer ones are shortened, so that memory follows the samples.


@dataclass(frozen=True)
class Autocorrelation:
    """All times count trajectories."""

    error: float  # of the plain mean of the samples
    tau_int: float
    window: float  # the largest separation that is summed
    spacing: float  # of the samples, or of their cells
    # The τ_int of an exponential through Γ at that spacing. It is far less noisy than `tau_int`,
    # and a lower bound for it, as the modes of a reversible chain are all exponentials.
    least_tau: float = 0.0
    span: float = 0.0  # the time that the samples cover
    _gamma: Gamma = field(default=lambda _: np.ones(1), repr=False, compare=False)

    @cached_property
    def rho(self) -> Series:
        """At each of the `separations`, which reach to about three windows."""
        gamma = self._gamma(3 * round(self.window / self.spacing) + 5)
        return gamma / float(gamma[0])

    @property
    def separations(self) -> Series:
        return self.spacing * np.arange(len(self.rho), dtype=float)


def gamma_method(trajectories: Series, values: Series) -> Autocorrelation:
    """The trajectories must rise, and there must be at least two. They may be `join`ed."""
    count, streams = len(values), stream_slices(trajectories)
    if len(streams) == count:  # One sample of each stream: they are independent.
        return Autocorrelation(float(np.std(values, ddof=1)) / math.sqrt(count), 0.5, 0.0, 1.0)
    gaps = trajectories[1:] - trajectories[:-1]
    if len(streams) > 1:
        gaps = np.delete(gaps, [stream.start - 1 for stream in streams[1:]])
    spacing = float(gaps.min())
    deviations = values - values.sum() / count
    if deviations @ deviations < 1e-300 * count or values.min() == values.max():
        return Autocorrelation(0.0, spacing / 2, 0.0, spacing)
    if spacing == gaps.max():
        return _of_even_samples([deviations[stream] for stream in streams], spacing)
    narrow, wide = np.quantile(gaps, [RARE_GAPS, 1 - RARE_GAPS], method="lower").tolist()
    span = float(clock(trajectories)[-1])
    found = _of_cells(*_cells(trajectories, streams, wide), deviations, wide, span)
    dense = narrow * np.sum(gaps <= narrow)
    if narrow < wide and dense >= _DENSE_ENOUGH * found.tau_int:
        return _of_cells(*_cells(trajectories, streams, narrow), deviations, narrow, span)
    return found


def _of_even_samples(streams: Sequence[Series], spacing: float) -> Autocorrelation:
    lengths = [len(stream) for stream in streams]
    count, longest = sum(lengths), max(lengths)

    def gamma(lags: int) -> Series:
        lags = min(lags, longest)
        pairs = count - np.minimum.outer(lengths, np.arange(lags)).sum(axis=0)
        return np.asarray(lag_sums(streams, lags) / pairs)

    summed = _up_to_the_window(gamma, count, longest)
    window = len(summed) - 1
    bias = 1 + (2 * window + 1) / count  # from taking off the samples' own mean
    tau = (0.5 + max(0.0, float(summed[1:].sum() / summed[0]))) * bias
    error = math.sqrt(2 * tau * summed[0] / count)
    tau_int, least = (
        spacing * tau / (1 + 1 / count),
        spacing * _exponential_tau(summed[1] / summed[0]),
    )
    return Autocorrelation(error, tau_int, spacing * window, spacing, least, spacing * count, gamma)


def _cells(
    trajectories: Series, streams: Sequence[slice], width: float
) -> tuple[np.ndarray, list[slice]]:
    """The cell of each sample, and the cells of each stream."""
    cells, ranges, start = [], [], 0
    for stream in streams:
        places = np.floor((trajectories[stream] - trajectories[stream.start]) / width + 0.5)
        steps = np.minimum(np.diff(places, prepend=0), _LONGEST_PAUSE).astype(np.intp)
        cells.append(start + np.cumsum(steps))
        ranges.append(slice(start, start := int(cells[-1][-1]) + 1))
    return np.concatenate(cells), ranges


def _of_cells(
    cells: np.ndarray, streams: Sequence[slice], deviations: Series, width: float, span: float
) -> Autocorrelation:
    counts = np.bincount(cells).astype(float)
    # A cell weighs as much as it has independent samples. Γ is taken about the mean with those
    # weights, which is better known than the plain one. Each needs the other, so iterate.
    alike = 1.0
    for _ in range(3):
        shares = 1 / (1 + (counts[cells] - 1) * max(0.0, alike))
        deviations = deviations - np.average(deviations, weights=shares)
        alike = _correlation_within(cells, counts, deviations)
    variance = float(np.average(deviations**2, weights=shares))
    weights = np.bincount(cells, shares).astype(float)
    weighted = np.bincount(cells, shares * deviations).astype(float)
    longest = max(stream.stop - stream.start for stream in streams)

    def sums(series: Series, lags: int) -> Series:
        return lag_sums([series[stream] for stream in streams], min(lags, longest))

    def gamma(lags: int) -> Series:
        pairs = sums(weights, lags)
        return np.where(pairs > 0.5, sums(weighted, lags) / np.maximum(pairs, 0.5), 0.0)

    def over_pairs(series: Series, summed: Series) -> float:
        return 2 * float(sums(series, len(summed))[1:] @ summed[1:])

    if not weighted @ weighted > 0:  # The cells' means are all the same.
        return Autocorrelation(math.sqrt(variance / len(cells)), width / 2, 0.0, width)
    summed = _up_to_the_window(gamma, int(np.count_nonzero(counts)), longest)
    count, in_one_cell = len(cells), float(counts @ counts)
    correlated = variance * alike * (in_one_cell - count) + over_pairs(counts, summed)
    # Each Γ is too small by the variance of the mean that was taken off.
    bias = (variance * weights.sum() + max(0.0, over_pairs(weights, summed))) / weights.sum() ** 2
    pairs = in_one_cell + over_pairs(counts, np.ones(len(summed)))
    total = count * variance + max(0.0, correlated) + bias * pairs
    own = variance * (alike + (1 - alike) * count / in_one_cell)  # of a typical cell's mean
    tau = (max(own / 2 + summed[1:].sum(), variance * count / in_one_cell / 2)) / variance
    tau *= 1 + (2 * len(summed) - 1) / np.count_nonzero(counts)
    error, window = math.sqrt(total) / count, width * (len(summed) - 1)
    least = _exponential_tau(summed[1] / variance)
    return Autocorrelation(error, float(width * tau), window, width, width * least, span, gamma)


def _exponential_tau(rho: float) -> float:
    return float((1 + rho) / (1 - rho) / 2) if 0 < rho < 1 else 0.0


def _correlation_within(cells: np.ndarray, counts: Series, deviations: Series) -> float:
    """Of two samples in one cell. It is over their own variance, with which its noise cancels."""
    sums, squares = np.bincount(cells, deviations), np.bincount(cells, deviations**2)
    scale = float((counts - 1) @ squares)
    return float(np.sum(sums**2 - squares)) / scale if scale > 0 else 0.0


def _up_to_the_window(gamma: Gamma, count: int, longest: int) -> Series:
    """Γ as far as the first window beyond which more noise is added than bias removed."""
    widest, lags = max(1, longest // 2 - 1), _FIRST_LAGS
    while True:
        found = gamma(min(lags, widest + 1))
        windows, excess = np.arange(1, len(found)), np.maximum(found[1:].cumsum() / found[0], 1e-15)
        slowest = WOLFFS_S / np.log1p(1 / excess)  # τ_int is ½ + excess.
        enough = np.exp(-windows / slowest) < slowest / np.sqrt(windows * count)
        if enough[first := int(enough.argmax())]:
            return found[: first + 2]
        if lags > widest:
            return found
        lags = max(3 * lags, round(8 * excess[-1])) if lags < 200 else widest + 1
