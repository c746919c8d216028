"""Whether a series is too slow for its length, beyond what chance can do.

The τ_int of the Γ method is uncertain by half in a chain of 100 τ, so the largest of many is often
far too large. The correlation of neighbouring blocks is known much better.
"""

import math

import numpy as np

from prhmc.statistics.series import Series, clock

SOUND_TAUS = 100  # A chain of so many τ is surely long enough.
_BLOCKS = 400, 120, 40  # Long blocks bring out a slow mode that hides in noise.
_MOST_SAMPLES = 20_000  # More would only take time.


def slowness_chance(trajectories: Series, values: Series) -> float:
    """That neighbouring blocks are so alike in a chain of `SOUND_TAUS`. It may be `join`ed."""
    step = 1 + len(values) // _MOST_SAMPLES
    time, values = clock(trajectories[::step]), values[::step]
    cells = max(2, round(time[-1] / np.max(np.diff(time))))  # at the wide spacing
    # Ranks keep one spike, which a few rejections have repeated, from deciding it.
    ordered = np.sort(values)
    ranks = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    sizes = {max(1, round(cells / blocks)) for blocks in _BLOCKS}
    chances = []
    for size in sizes:
        blocks = ((time - time[0]) * (cells / size / time[-1]) + 1e-9).astype(np.intp)
        counts = np.bincount(blocks)
        means = np.bincount(blocks, ranks)[counts > 0] / counts[counts > 0]
        expected = _of_an_exponential(SOUND_TAUS / cells, size)
        # For an exponential, arcsin of the correlation has the variance 1/(N + 2).
        excess = math.asin(_of_neighbours(means)) - math.asin(expected)
        chances.append(math.erfc(excess * math.sqrt((len(means) + 2) / 2)) / 2)
    return min(1.0, len(sizes) * min(chances))


def _of_neighbours(values: Series) -> float:
    """Their correlation, by von Neumann's ratio. Its mean is 0 for independent values."""
    steps, deviations = np.diff(values), values - np.mean(values)
    return float(1 - steps @ steps / (2 * deviations @ deviations)) if deviations.any() else 0.0


def _of_an_exponential(rate: float, size: int) -> float:
    """The correlation of neighbouring blocks of this size, if ρ(t) = exp(−rate t)."""
    rho, lost = math.exp(-rate), -math.expm1(-rate * size)
    return rho * lost**2 / (size * (1 - rho**2) - 2 * rho * lost)
