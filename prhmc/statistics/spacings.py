"""The Γ method at one spacing, for rows of deviations from their means, none of them constant.

Even samples have their own. Others are gathered into cells of one width. The cells' means give
Γ(t) and the window, and each Γ(t) enters the error as often as there are pairs of samples that far
apart. So a short, densely sampled stretch has its full weight in the mean and its error, but says
no more about Γ than it knows.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from prhmc.statistics.series import Rows, Series, lag_sums
from prhmc.statistics.window import exponential_tau, up_to_the_window

_LONGEST_PAUSE = 100  # in cells. Longer ones are shortened, so that memory follows the samples.


class EvenSamples:
    def __init__(self, deviations: Rows, streams: Sequence[slice]) -> None:
        self._deviations, self._streams = deviations, streams
        self._lengths = [stream.stop - stream.start for stream in streams]

    def gamma(self, lags: int) -> Rows:
        lags = min(lags, max(self._lengths))
        pairs = np.maximum(np.subtract.outer(self._lengths, np.arange(lags)), 0).sum(axis=0)
        return np.asarray(lag_sums(self._deviations, self._streams, lags) / pairs)

    def summed(self) -> Rows:
        """The errors. Then τ_int, the windows and the least τ, in spacings."""
        count = sum(self._lengths)
        gamma, windows = up_to_the_window(self.gamma, count, max(self._lengths))
        variance, bias = gamma[:, 0], 1 + (2 * windows + 1) / count  # from taking off the own mean
        tau = (0.5 + np.maximum(0.0, gamma[:, 1:].sum(axis=1) / variance)) * bias
        error, least = np.sqrt(2 * tau * variance / count), exponential_tau(gamma[:, 1] / variance)
        return np.array([error, tau / (1 + 1 / count), windows, least])


class Cells:
    def __init__(
        self, deviations: Rows, streams: Sequence[slice], trajectories: Series, width: float
    ) -> None:
        cells, self._streams = _cells(trajectories, streams, width)
        self._longest = max(stream.stop - stream.start for stream in self._streams)
        self._counts = np.bincount(cells).astype(float)
        filled, starts = np.unique(cells, return_index=True)
        counts = self._counts[filled]
        sums, squares = (np.add.reduceat(x, starts, axis=1) for x in (deviations, deviations**2))
        # A cell weighs as much as it has independent samples. Γ is taken about the mean with those
        # weights, which is better known than the plain one. Each needs the other, so iterate.
        self._alike = np.ones(len(deviations))
        for _ in range(3):
            shares = 1 / (1 + np.outer(np.maximum(0.0, self._alike), counts - 1))
            shift = (np.sum(shares * sums, axis=1) / (shares @ counts))[:, None]
            squares += shift * (shift * counts - 2 * sums)
            sums -= shift * counts
            self._alike = _correlation_within(counts, sums, squares)
        self._variance = np.sum(shares * squares, axis=1) / (shares @ counts)
        self._least_alike = _correlation_from_steps(deviations, cells)
        self._weights, self._weighted = np.zeros((2, len(deviations), len(self._counts)))
        self._weights[:, filled], self._weighted[:, filled] = shares * counts, shares * sums

    def gamma(self, lags: int) -> Rows:
        pairs, products = self._sums(self._weights, lags), self._sums(self._weighted, lags)
        found = np.where(pairs > 0.5, products / np.maximum(pairs, 0.5), 0.0)
        found[:, 0] = np.maximum(found[:, 0], 1e-30 * self._variance)  # All cells may be alike.
        return found

    def summed(self) -> Rows:
        """As for `EvenSamples`."""
        counts, alike, variance = self._counts, self._alike, self._variance
        count, in_one_cell, filled = counts.sum(), counts @ counts, int(np.count_nonzero(counts))
        gamma, windows = up_to_the_window(self.gamma, filled, self._longest)
        lags, weight = gamma.shape[1], self._weights.sum(axis=1)
        apart, gamma = 2 * self._sums(counts[None], lags)[0, 1:], gamma[:, 1:]  # pairs of samples
        within = np.maximum(alike, self._least_alike) * (in_one_cell - count)
        correlated = variance * within + gamma @ apart
        # Each Γ is too small by the variance of the mean that was taken off.
        weighted = 2 * np.sum(self._sums(self._weights, lags)[:, 1:] * gamma, axis=1)
        bias = (variance * weight + np.maximum(0.0, weighted)) / weight**2
        pairs = in_one_cell + np.cumsum(apart)[windows - 1]
        error = np.sqrt(count * variance + np.maximum(0.0, correlated) + bias * pairs) / count
        own = alike + (1 - alike) * count / in_one_cell  # the variance of a typical cell's mean
        tau = np.maximum(own / 2 + gamma.sum(axis=1) / variance, count / in_one_cell / 2)
        tau *= 1 + (2 * windows + 1) / filled
        return np.array([error, tau, windows, exponential_tau(gamma[:, 0] / variance)])

    def _sums(self, rows: Rows, lags: int) -> Rows:
        return lag_sums(rows, self._streams, min(lags, self._longest))


def _cells(
    trajectories: Series, streams: Sequence[slice], width: float
) -> tuple[NDArray[np.intp], list[slice]]:
    """The cell of each sample, and the cells of each stream."""
    cells, ranges, start = [], [], 0
    for stream in streams:
        places = np.floor((trajectories[stream] - trajectories[stream.start]) / width + 0.5)
        steps = np.minimum(np.diff(places, prepend=0), _LONGEST_PAUSE).astype(np.intp)
        cells.append(start + np.cumsum(steps))
        ranges.append(slice(start, start := int(cells[-1][-1]) + 1))
    return np.concatenate(cells), ranges


def _correlation_within(counts: Series, sums: Rows, squares: Rows) -> Series:
    """Of two samples in one cell. It is over their own variance, with which its noise cancels."""
    products, scale = (sums**2 - squares) @ (counts > 1), squares @ (counts - 1)
    return np.asarray(np.divide(products, scale, out=np.zeros_like(scale), where=scale > 0))


def _correlation_from_steps(deviations: Rows, cells: NDArray[np.intp]) -> Series:
    """The same for an exponential ρ, whose rate follows from the steps between neighbours.

    A few dense cells give the other estimate too low, but they hold many steps. This one is too low
    only if fast noise hides a slow mode, so the larger of the two counts.
    """
    if not (close := np.flatnonzero(np.diff(cells) == 0)).size:
        return np.zeros(len(deviations))
    # Squares would let a rare spike elsewhere make these steps look small.
    steps = np.mean(np.abs(deviations[:, close + 1] - deviations[:, close]), axis=1)
    rho = np.maximum(0.0, 1 - (steps / np.mean(np.abs(deviations), axis=1)) ** 2 / 2)
    # How many pairs within the cells are 1, 2, … samples apart:
    pairs = np.bincount(np.bincount(cells))[::-1].cumsum().cumsum()[::-1][2:]
    return np.asarray(rho[:, None] ** np.arange(1, len(pairs) + 1) @ pairs / pairs.sum())
