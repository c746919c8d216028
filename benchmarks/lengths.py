"""Which single series pass as long enough, and whether their errors are right, length by length.

python -m benchmarks.lengths [--seed S] [--count N]

Each entry is the share that passes, and the root mean square of their errors over that of their
distances from the exact value.
"""

import argparse
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from prhmc.statistics.series import Rows, Series
from prhmc.statistics.slowness import LEAST_SAMPLES, assess

Shape = tuple[int, int]  # replicas and samples
LENGTHS = 20, 35, 50, 60, 70, 85, 100, 120, 150, 200, 400  # in τ_int


class Process(NamedTuple):
    """Its mean is 0."""

    tau: float
    draw: Callable[[np.random.Generator, Shape], Rows]
    kept: Callable[[Series], np.ndarray] = np.isfinite  # which trajectories are measured


def one_mode(tau: float) -> Process:
    memory = (2 * tau - 1) / (2 * tau + 1)

    def draw(rng: np.random.Generator, shape: Shape) -> Rows:
        kicks = rng.normal(size=shape)
        kicks[:, 1:] *= math.sqrt(1 - memory**2)
        return lfilter([1], [1, -memory], kicks)

    return Process(tau, draw)


def two_modes(fast: float, slow: float, share: float) -> Process:
    """The slow one has this share of the variance."""

    def draw(rng: np.random.Generator, shape: Shape) -> Rows:
        one, other = (one_mode(tau).draw(rng, shape) for tau in (fast, slow))
        return math.sqrt(1 - share) * one + math.sqrt(share) * other

    return Process((1 - share) * fast + share * slow, draw)


def two_states(tau: float) -> Process:
    """Peaks six widths apart, and hops with this τ."""

    def draw(rng: np.random.Generator, shape: Shape) -> Rows:
        hops = np.cumsum(rng.random(shape) < 1 / (2 * tau + 1), axis=1)
        states = (hops + rng.integers(2, size=(shape[0], 1))) % 2
        return 6.0 * states - 3 + one_mode(1).draw(rng, shape)

    return Process(0.9 * tau + 0.1, draw)


def squares(tau: float) -> Process:
    """Of a Gaussian series, as in a susceptibility or in Q². Its τ is about twice theirs."""
    root = math.sqrt((2 * tau - 1) / (2 * tau + 1))
    gaussian = one_mode((1 + root) / (1 - root) / 2)
    return Process(tau, lambda rng, shape: gaussian.draw(rng, shape) ** 2 - 1)


def log_normal(tau: float, width: float = 0.7) -> Process:
    """The exponential of a Gaussian series with this τ and width."""
    rho = ((2 * tau - 1) / (2 * tau + 1)) ** np.arange(1, 1000)
    own = 0.5 + np.sum(np.expm1(width**2 * rho)) / math.expm1(width**2)
    mean = math.exp(width**2 / 2)
    return Process(own, lambda rng, shape: np.exp(width * one_mode(tau).draw(rng, shape)) - mean)


def thinned(tau: float) -> Process:
    """After its first tenth only every third trajectory is measured."""
    return one_mode(tau)._replace(kept=lambda t: (t < len(t) / 10) | (t % 3 == 0))


PROCESSES = {
    "Independent": one_mode(0.5),
    "τ = 1": one_mode(1),
    "τ = 2": one_mode(2),
    "τ = 8": one_mode(8),
    "τ = 6, uneven": thinned(6),
    "Two states, τ = 5": two_states(5),
    "Squares, τ = 3": squares(3),
    "Log-normal, τ = 3": log_normal(3),
    "80% of τ = 10, and noise": two_modes(0.5, 10, 0.8),
    "50% of τ = 5, and τ = 1": two_modes(1, 5, 0.5),
    "30% of τ = 10, and τ = 1": two_modes(1, 10, 0.3),
    "10% of τ = 20, and τ = 2": two_modes(2, 20, 0.1),
    "15% of τ = 10, and noise": two_modes(0.5, 10, 0.15),
}


def study(
    process: Process, taus: float, count: int, rng: np.random.Generator
) -> tuple[float, float]:
    """The share that passes, and their errors over their scatter, which is NaN if none does."""
    trajectories = np.arange(round(taus * process.tau), dtype=float)
    kept, passed = process.kept(trajectories), []
    if np.sum(kept) < LEAST_SAMPLES:
        return 0.0, math.nan
    for _ in range(count // 250):
        rows = np.compress(kept, process.draw(rng, (250, len(kept))), axis=1)
        found, slow = assess(trajectories[kept], rows)
        passed.append(np.array([found.error, rows.mean(axis=1)])[:, ~slow])
    errors, distances = np.concatenate(passed, axis=1) ** 2
    return len(errors) / count, math.sqrt(errors.sum() / distances.sum()) if len(
        errors
    ) else math.nan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--count", type=int, default=5000, help="series for each entry, in 250s")
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    print(f"| Length in τ_int | {' | '.join(map(str, LENGTHS))} |\n|---|{'--:|' * len(LENGTHS)}")
    for name, process in PROCESSES.items():
        found = (study(process, taus, options.count, rng) for taus in LENGTHS)
        cells = (f"{p:.0%}" + f" {ratio:.2f}" * (p >= 0.05) for p, ratio in found)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
