"""Whether replica exchange in β would shorten a search, on its model. See locating.md.

python -m benchmarks.tempered_search --count 40
"""

import argparse
import math

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from benchmarks.locating import MODELS, TwoPhases
from prhmc.campaign.locating.lengths import SLOW
from prhmc.campaign.locating.strategy import PASSAGES
from prhmc.statistics.slowness import assess

# Each rung's β − β_c, times the jump of the action.
LADDERS = [0], [-0.75, 0.75], [-1.5, 1.5], [-3, 3], [-3, 0, 3], [-6, -3, 0, 3, 6]
_LONGEST = 20_000  # trajectories of a rung


def run_ladders(
    model: TwoPhases, tilts: np.ndarray, count: int, rng: Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each ladder's histories of its mean action and its changes of phase, and the swap rate."""
    betas, shape = tilts / model.jump, (count, len(tilts))
    plasma, rates = expit(tilts), -np.expm1(-np.cosh(tilts / 2) / model.tau)
    phases, noise = rng.random(shape) < plasma, rng.normal(size=shape)
    (history, changes), swaps, trials = np.empty((2, _LONGEST, count)), 0, 0
    for step in range(_LONGEST):
        drawn = np.where(rng.random(shape) < rates, rng.random(shape) < plasma, phases)
        changes[step], phases = np.sum(drawn != phases, axis=1), drawn
        noise = model.memory * noise + math.sqrt(1 - model.memory**2) * rng.normal(size=shape)
        actions = model.sigma * noise - model.sigma**2 * betas - model.jump * phases
        for k in range(step % 2, len(tilts) - 1, 2):
            gain = (betas[k + 1] - betas[k]) * (actions[:, k + 1] - actions[:, k])
            made = np.log(rng.random(count)) < gain
            for column in actions, phases:
                column[made, k], column[made, k + 1] = column[made, k + 1], column[made, k]
            swaps, trials = swaps + int(np.sum(made)), trials + count
        noise = (actions + model.sigma**2 * betas + model.jump * phases) / model.sigma
        history[step] = actions.mean(axis=1)
    return history.T, np.cumsum(changes.T, axis=1), swaps / max(1, trials)


def first_passes(histories: np.ndarray, changes: np.ndarray, length: int = 1000) -> np.ndarray:
    """The length at which each is first not too short and has its passages, as in a search."""
    found = np.zeros(len(histories))
    while len(left := np.flatnonzero(found == 0)):
        if length > _LONGEST:
            raise RuntimeError("A ladder is still too short.")
        if len(left := left[changes[left, length - 1] >= PASSAGES]):
            _, slow = assess(np.arange(1.0, length + 1), histories[left, :length])
            found[left[~slow]] = length
        length = round(SLOW * length)
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    generator, costs = np.random.default_rng(options.seed), []
    for ladder in LADDERS:
        rungs = np.array(ladder, dtype=float)
        means, passages, share = run_ladders(
            MODELS["four-flavours"], rungs, options.count, generator
        )
        spent = len(ladder) * first_passes(means, passages)
        costs.append((mean := np.mean(spent), error := np.std(spent) / math.sqrt(len(spent))))
        ratio = mean / costs[0][0]
        noise = ratio * math.hypot(error / mean, costs[0][1] / costs[0][0])
        print(f"| {ladder} | {share:.0%} | {mean:.0f} ± {error:.0f} | {ratio:.2f} ± {noise:.2f} |")
