"""Whether a series is too short for its autocorrelation, and what passing that test does to errors.

The τ_int of the Γ method is uncertain by half in a chain of 100 τ, so the largest of many is often
far too large. The correlation of neighbouring blocks is known much better. So a series is too short
only if both say so.

Near the limit a series passes when its slow mode happens to be quiet, and just then its error is
too small. So the errors of those that pass narrowly get a margin. benchmarks/errors.md has the
calibration.
"""

import math

import numpy as np
from numpy.typing import NDArray

from prhmc.statistics.batches import Autocorrelations, autocorrelations
from prhmc.statistics.series import Rows, Series, clock

LEAST_TAUS = 80
LEAST_SAMPLES = 80  # Fewer can hide an autocorrelation that makes the error a third too small.
SOUND_TAUS = 200  # A chain of so many τ is surely long enough.
_BLOCKS = 400, 120, 40  # Long blocks bring out a slow mode that hides in noise.
_LIMIT = 4.3  # standard deviations. A sound series exceeds it once in 10⁵ times, or less.
_SCATTER = math.sqrt(2 / LEAST_TAUS)  # of ln τ at the limit, at best
_MARGIN, _REACH, _POWER = 0.8, 3.0, 9  # It falls to 0 at `_REACH` deviations from the limit.
_HEAVY_TAILS = 4.0  # a kurtosis
_MOST_SAMPLES = 20_000  # More would only take time.


def assess(
    trajectories: Series, rows: Rows, shown: Series | float = 1.0
) -> tuple[Autocorrelations, NDArray[np.bool_]]:
    """The Γ method with the margin in its errors, and for each series whether it is too slow.

    Each may be known to have `shown` only a share of its variance. The rest has then not moved at
    all, and adds to the autocorrelation throughout the window. That raises τ by about 1 / shown².
    """
    found, margin, slow = with_margins(trajectories, rows, shown)
    return found._replace(error=found.error * (1 + margin)), slow


def with_margins(
    trajectories: Series, rows: Rows, shown: Series | float = 1.0
) -> tuple[Autocorrelations, Series, NDArray[np.bool_]]:
    """As `assess`, but with the plain errors, and beside them the shares that they must grow by."""
    found = autocorrelations(trajectories, rows)
    shown = np.broadcast_to(shown, len(rows))
    tau = np.maximum(found.tau_int, found.least_tau) / shown**2
    found = found._replace(least_tau=np.where(shown < 1, tau, found.least_tau))
    # How many standard deviations each is from being too slow:
    room = np.log(found.span / (LEAST_TAUS * tau)) / _SCATTER
    room[found.window == 0] = np.inf
    if (near := room < _REACH).any():
        room[near] = np.maximum(room[near], _LIMIT - _excess(trajectories, rows[near], shown[near]))
    passes = (room >= 0) & (len(trajectories) >= LEAST_SAMPLES)
    margin = passes * _MARGIN * np.clip(1 - room / _REACH, 0, 1) ** _POWER
    return found, margin, room < 0


def _excess(trajectories: Series, rows: Rows, shown: Series | float = 1.0) -> Series:
    """By how many standard deviations neighbouring blocks are more alike than in a sound chain."""
    if (step := len(trajectories) // _MOST_SAMPLES) > 1:
        end = len(trajectories) // step * step
        trajectories, rows = trajectories[:end:step], rows[:, :end].reshape(len(rows), -1, step)
        rows = rows.mean(axis=2)
    time, rows = clock(trajectories), _without_spikes(rows)
    cells = max(2, round(time[-1] / np.max(np.diff(time))))  # at the wide spacing
    excesses = []
    for size in {max(1, round(cells / blocks)) for blocks in _BLOCKS}:
        blocks = ((time - time[0]) * (cells / size / time[-1]) + 1e-9).astype(np.intp)
        _, starts, counts = np.unique(blocks, return_index=True, return_counts=True)
        alike = _of_neighbours(np.add.reduceat(rows, starts, axis=1) / counts)
        alike += (1 - shown) * (1 - alike)
        expected = _of_an_exponential(SOUND_TAUS / cells, size)
        # For an exponential, arcsin of the correlation has the variance 1/(N + 2).
        excesses.append((np.arcsin(alike) - math.asin(expected)) * math.sqrt(len(starts) + 2))
    return np.asarray(np.max(excesses, axis=0))


def _without_spikes(rows: Rows) -> Rows:
    """Ranks keep one spike, which a few rejections have repeated, from deciding it.

    Other series stay as they are, since ranks would blow up the noise within each of two phases.
    """
    rows = (rows - rows.mean(axis=1, keepdims=True)) / (rows.std(axis=1, keepdims=True) + 1e-300)
    for index in np.flatnonzero(np.mean(np.square(rows**2), axis=1) > _HEAVY_TAILS):
        ordered = np.sort(row := rows[index])
        rows[index] = np.searchsorted(ordered, row, "left") + np.searchsorted(ordered, row, "right")
    return rows


def _of_neighbours(rows: Rows) -> Series:
    """Their correlation, by von Neumann's ratio. Its mean is 0 for independent values."""
    steps, squares = np.sum(np.diff(rows) ** 2, axis=1), 2 * rows.shape[1] * np.var(rows, axis=1)
    return np.asarray(1 - np.divide(steps, squares, out=np.ones(len(rows)), where=squares > 0))


def _of_an_exponential(rate: float, size: int) -> float:
    """The correlation of neighbouring blocks of this size, if ρ(t) = exp(−rate t)."""
    rho, lost = math.exp(-rate), -math.expm1(-rate * size)
    return rho * lost**2 / (size * (1 - rho**2) - 2 * rho * lost)
