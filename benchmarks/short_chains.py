"""Which single series pass as long enough, and whether their errors are right, length by length.

python -m benchmarks.short_chains [--seed S] [--count N]

Each entry is the share that passes, and the root mean square of their errors over that of their
distances from the exact value. The last column takes those of all the lengths together.
"""

import argparse
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from prhmc.statistics.series import Rows, Series
from prhmc.statistics.slowness import LEAST_SAMPLES, assess

Shape = tuple[int, int]  # replicas and samples
LENGTHS = 20, 35, 50, 60, 70, 85, 100, 120, 150, 200, 400  # in τ_int
_BATCH = 250


class Process(NamedTuple):
    """Its mean is 0."""

    tau: float
    draw: Callable[[np.random.Generator, Shape], Rows]
    kept: Callable[[Series], np.ndarray] = np.isfinite  # which trajectories are measured
    squared: bool = False  # The estimate is its variance, as a susceptibility is. That is 1.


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
    "τ = 3": one_mode(3),
    "τ = 8": one_mode(8),
    "τ = 6, uneven": thinned(6),
    "Two states, τ = 5": two_states(5),
    "Log-normal, τ = 3": log_normal(3),
    "Variance, τ = 3": one_mode(3)._replace(squared=True),
    "80% of τ = 10, and noise": two_modes(0.5, 10, 0.8),
    "50% of τ = 5, and τ = 1": two_modes(1, 5, 0.5),
    "30% of τ = 10, and τ = 1": two_modes(1, 10, 0.3),
    "10% of τ = 20, and τ = 2": two_modes(2, 20, 0.1),
    "15% of τ = 10, and noise": two_modes(0.5, 10, 0.15),
}


class Outcome(NamedTuple):
    """The sums of squares are over those that pass, in units of the variance that is expected."""

    drawn: int
    passed: int = 0
    errors: float = 0.0
    distances: float = 0.0

    @property
    def share(self) -> float:
        return self.passed / self.drawn

    @property
    def ratio(self) -> float:
        return math.sqrt(self.errors / self.distances)

    def __str__(self) -> str:
        return f"{self.share:.0%}" + (f" {self.ratio:.2f}" if self.share >= 0.05 else "")


def together(outcomes: Iterable[Outcome]) -> Outcome:
    return Outcome(*map(sum, zip(*outcomes, strict=True)))


def study(process: Process, taus: float, count: int, rng: np.random.Generator) -> Outcome:
    trajectories = np.arange(round(taus * process.tau), dtype=float)
    kept = process.kept(trajectories)

    def batch() -> Outcome:
        rows = np.compress(kept, process.draw(rng, (_BATCH, len(kept))), axis=1)
        found, slow = assess(trajectories[kept], rows)
        if process.squared:  # The verdict judges both.
            rows = (rows - rows.mean(axis=1, keepdims=True)) ** 2 - 1
            found, also_slow = assess(trajectories[kept], rows)
            slow |= also_slow
        errors, distances = found.error[~slow], rows.mean(axis=1)[~slow]
        sums = (taus * float(x @ x) for x in (errors, distances))
        return Outcome(_BATCH, len(errors), *sums)

    if np.sum(kept) < LEAST_SAMPLES:
        return Outcome(count)
    return together(batch() for _ in range(count // _BATCH))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--count", type=int, default=5000, help="series for each entry, in 250s")
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    columns = [*map(str, LENGTHS), "All"]
    print(f"| Length in τ_int | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
    for name, process in PROCESSES.items():
        found = [study(process, taus, options.count, rng) for taus in LENGTHS]
        print(f"| {name} | {' | '.join(map(str, found))} | {together(found).ratio:.2f} |")


if __name__ == "__main__":
    main()
