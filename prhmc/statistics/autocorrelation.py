"""Wolff's Γ method (hep-lat/0306017) for samples at any trajectories. It needs only NumPy.

For evenly spaced samples it gives the numbers of pyerrors. For others pyerrors takes the error
from τ_int and the count of samples, as if all lay as close as the closest, which overstates it.
Here each separation counts as often as there are pairs of samples that have it.

Several streams are what Wolff and pyerrors call replicas: pairs are counted within each, and share
one autocorrelation. Deviations are from the mean of all, as in Wolff's paper. pyerrors takes off
each replica's own mean, so its error does not grow when they disagree.
"""

import math
from dataclasses import dataclass

import numpy as np

from prhmc.statistics.series import STREAM_STRIDE, Series

_WOLFFS_S = 2.0  # the slowest mode's time, over the one that τ_int suggests
_RARE = 0.1  # A separation with this share of the commonest one's pairs is too noisy for τ_int.


@dataclass(frozen=True)
class Autocorrelation:
    """All times count trajectories."""

    error: float  # of the plain mean of the samples
    tau_int: float
    window: float  # the largest separation that is summed
    separations: Series
    rho: Series  # at each of the separations


def gamma_method(trajectories: Series, values: Series) -> Autocorrelation:
    """The trajectories must rise, and there must be at least two. They may be `join`ed."""
    count, ends = len(values), np.flatnonzero(np.diff(trajectories // STREAM_STRIDE)) + 1
    streams = np.split(trajectories, ends)
    if len(streams) == count:  # One sample of each stream: they are independent.
        error = float(np.std(values, ddof=1)) / math.sqrt(count)
        return Autocorrelation(error, 0.5, 0.0, np.zeros(1), np.ones(1))
    lags, pairs, products = _pair_sums(streams, np.split(values - np.mean(values), ends))
    common = pairs >= _RARE * np.max(pairs[1:])
    separations, gamma = lags[common], products[common] / pairs[common]
    unit = float(separations[1])
    if gamma[0] < 1e-300 or np.ptp(values) == 0:
        return Autocorrelation(0.0, unit / 2, 0.0, separations[:1], np.ones(1))
    rho, lengths = gamma / gamma[0], np.array([np.ptp(stream) + unit for stream in streams])
    length = float(np.sum(lengths))

    # The trapezoidal rule, which for even samples is ½ + ρ(1) + … + ρ(W) in units of the spacing.
    taus = np.cumsum(np.diff(separations) * (rho[1:] + rho[:-1]) / 2) + unit * rho[1:] / 2
    taus = np.maximum(taus, unit * (0.5 + 1e-15))
    usable = max(1, int(np.sum(separations[1:] <= max(lengths) / 2 - unit)))
    last = _window(separations[1 : usable + 1] / unit, taus[:usable] / unit, count)
    window = float(separations[last + 1])

    near = (lags > 0) & (lags <= window)
    lost_at_the_ends = np.sum(np.minimum.outer(lags[near], lengths), axis=1) / length
    correlated = 2 * np.sum(products[near] / (1 - lost_at_the_ends))
    bias = 1 + (2 * window + unit) / length  # from taking off the samples' own mean
    error = math.sqrt((products[0] + max(0.0, correlated)) * bias) / count
    tau_int = float(taus[last] * bias / (1 + 1 / count))
    return Autocorrelation(error, tau_int, window, separations, rho)


def _pair_sums(streams: list[Series], deviations: list[Series]) -> tuple[Series, Series, Series]:
    """Each separation that occurs within a stream, its pairs, and the sum of their products."""
    offsets = [np.rint(stream - stream[0]).astype(np.int64) for stream in streams]
    step = int(np.gcd.reduce(np.concatenate(offsets)))
    sums = np.zeros((2, max(offset[-1] for offset in offsets) // step + 1))
    for offset, values in zip(offsets, deviations, strict=True):
        places, size = offset // step, int(offset[-1]) // step + 1
        grid = np.zeros((2, size))
        grid[0, places], grid[1, places] = 1, values
        padded = 1 << (2 * size - 1).bit_length()
        sums[:, :size] += np.fft.irfft(abs(np.fft.rfft(grid, padded)) ** 2)[:, :size]
    pairs, products = sums
    occur = pairs > 0.5
    return step * np.flatnonzero(occur).astype(float), np.rint(pairs[occur]), products[occur]


def _window(windows: Series, taus: Series, count: int) -> int:
    """The index of the first window beyond which more noise is added than bias removed."""
    slowest = _WOLFFS_S / np.log((2 * taus + 1) / (2 * taus - 1))
    enough = np.exp(-windows / slowest) < slowest / np.sqrt(windows * count)
    return int(np.argmax(enough)) if enough.any() else len(windows) - 1
