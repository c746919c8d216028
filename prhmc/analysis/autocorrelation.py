"""Wolff's Γ method (hep-lat/0306017) for samples at any trajectories. It needs only NumPy.

For evenly spaced samples it gives the numbers of pyerrors. For others pyerrors takes the error
from τ_int and the count of samples, as if all lay as close as the closest, which overstates it.
Here each separation counts as often as there are pairs of samples that have it.
"""

import math
from dataclasses import dataclass

import numpy as np

from prhmc.analysis.series import Series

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
    """The trajectories must rise, and there must be at least two."""
    count = len(values)
    lags, pairs, products = _pair_sums(trajectories, values - np.mean(values))
    common = pairs >= _RARE * np.max(pairs[1:])
    separations, gamma = lags[common], products[common] / pairs[common]
    unit = float(separations[1])
    if gamma[0] < 1e-300 or np.ptp(values) == 0:
        return Autocorrelation(0.0, unit / 2, 0.0, separations[:1], np.ones(1))
    rho, length = gamma / gamma[0], trajectories[-1] - trajectories[0] + unit

    # The trapezoidal rule, which for even samples is ½ + ρ(1) + … + ρ(W) in units of the spacing.
    taus = np.cumsum(np.diff(separations) * (rho[1:] + rho[:-1]) / 2) + unit * rho[1:] / 2
    taus = np.maximum(taus, unit * (0.5 + 1e-15))
    usable = max(1, int(np.sum(separations[1:] <= length / 2 - unit)))
    last = _window(separations[1 : usable + 1] / unit, taus[:usable] / unit, count)
    window = float(separations[last + 1])

    near = (lags > 0) & (lags <= window)
    correlated = 2 * np.sum(products[near] / (1 - lags[near] / length))
    bias = 1 + (2 * window + unit) / length  # from taking off the samples' own mean
    error = math.sqrt((products[0] + max(0.0, correlated)) * bias) / count
    tau_int = float(taus[last] * bias / (1 + 1 / count))
    return Autocorrelation(error, tau_int, window, separations, rho)


def _pair_sums(trajectories: Series, deviations: Series) -> tuple[Series, Series, Series]:
    """Each separation that occurs, its number of pairs, and the sum of their products."""
    offsets = np.rint(trajectories - trajectories[0]).astype(np.int64)
    step = int(np.gcd.reduce(offsets))
    places = offsets // step
    grid = np.zeros((2, places[-1] + 1))
    grid[0, places], grid[1, places] = 1, deviations
    padded = 1 << int(2 * places[-1] + 1).bit_length()
    pairs, products = np.fft.irfft(abs(np.fft.rfft(grid, padded)) ** 2)[:, : places[-1] + 1]
    occur = pairs > 0.5
    return step * np.flatnonzero(occur).astype(float), np.rint(pairs[occur]), products[occur]


def _window(windows: Series, taus: Series, count: int) -> int:
    """The index of the first window beyond which more noise is added than bias removed."""
    slowest = _WOLFFS_S / np.log((2 * taus + 1) / (2 * taus - 1))
    enough = np.exp(-windows / slowest) < slowest / np.sqrt(windows * count)
    return int(np.argmax(enough)) if enough.any() else len(windows) - 1
