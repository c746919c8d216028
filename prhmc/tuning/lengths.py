"""The length of a trajectory at which an independent sample costs least. Nothing is collective.

A warm-up is too short to show an autocorrelation time. But it can run long trajectories, and note
some slow quantities at equal intervals along each. Any stretch of such a path is as good as a
shorter trajectory. So the paths tell, for every length, how far one trajectory moves each quantity.
"""

import math
import statistics

import numpy as np

from prhmc.kernels.jit import Reals
from prhmc.tuning.trials import Trial

USUAL = 1.0  # until a length is chosen, and if none can be
# The cost has a broad minimum, so finer choices would gain little. Longer trajectories amplify
# rounding errors until they are not reversible.
LENGTHS = 0.5, 1.0, 2.0, 4.0
LONGEST, PARTS = LENGTHS[-1], round(LENGTHS[-1] / LENGTHS[0])
_FEWEST_PATHS = 4
# Each unit of time beyond the first amplifies a solver's error about so much. The tolerance must
# make up for that, until it meets the rounding errors.
_CHAOS, _TIGHTEST = 10, 1e-6
_MEASURING = 1.0  # the price of the usual measurements, over that of the heatbath and the action


def best_length(trial: Trial) -> float:
    """From a trial at the longest length."""
    paths = np.array([sample.path for sample in trial.samples if sample.path])
    if len(paths) < _FEWEST_PATHS:
        return USUAL
    acceptance = trial.acceptance(trial.best_steps())

    def cost(length: float) -> float:
        return price_at(trial, length) * trajectories_a_sample(paths, length, acceptance)

    return min(LENGTHS, key=cost)


def price_at(trial: Trial, length: float) -> float:
    """Of a reversible trajectory with the trial's best step size, and of its measurements."""
    steps = scaled(trial.best_steps(), length / LONGEST)
    ends = statistics.fmean(sample.ends for sample in trial.samples)
    solves = statistics.fmean(sample.solves * steps / sample.steps for sample in trial.samples)
    more = 0.0
    if loose := trial.tolerance:  # The iterations go as its logarithm.
        tight = max(_TIGHTEST, loose / _CHAOS ** max(0, length - 1))
        more = math.log(tight) / math.log(loose) - 1
    return trial.price(steps) + more * solves + _MEASURING * ends


def scaled(steps: int, ratio: float) -> int:
    """The steps for a trajectory that is so many times as long."""
    return min(10**5, math.ceil(steps * ratio))


def trajectories_a_sample(paths: Reals, length: float, acceptance: float) -> float:
    """2 τ_int of the slowest in paths[trajectory, point, quantity]. The plaquette is first.

    The mean square of a move is 2σ² (1 − ρ), where ρ is the correlation of its two ends. If that
    goes on falling by the same factor with each trajectory, 2 τ_int = (1 + ρ) / (1 − ρ).

    The plaquette shows how slowly the total energy changes, and the others how slowly the long
    waves do. Either delays the other, so they are added in quadrature. That also damps their noise.
    """
    apart = round(PARTS * length / LONGEST)
    moves = np.mean((paths[:, apart:] - paths[:, :-apart]) ** 2, axis=(0, 1))
    forgotten = acceptance * moves / (2 * np.var(paths, axis=(0, 1)))
    plaquette, *flowed = np.maximum(1, 2 / forgotten - 1).tolist()
    return math.hypot(plaquette, max(flowed, default=0))
