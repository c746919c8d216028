"""Whether the errors are right, on synthetic chains that the verdict calls healthy.

python -m benchmarks.errors [--seed S] [--count N] [--only DESIGN]

Each entry is the root mean square of the errors, over that of the distances from the exact value.
An estimate counts if it is determined. Behind it is the share that is, if that is not all.
"""

import argparse
import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from benchmarks.chains import Synthetic
from benchmarks.measured import every, exact_values, stream
from prhmc.analysis.scans.ensembles import Ensemble
from prhmc.analysis.streams import Stream

Design = Callable[[np.random.Generator], list[Stream]]


def even(length: int, tau: float, interval: int = 1) -> Design:
    return lambda rng: [stream(Synthetic(rng, length, tau), every(1), every(interval))]


def straddling(rng: np.random.Generator) -> list[Stream]:
    """From 70 τ to 200 τ, evenly in the logarithm. The verdict's limit lies between."""
    return even(round(210 * (20 / 7) ** rng.random()), 3)(rng)


def long(rng: np.random.Generator) -> list[Stream]:
    """From 200 τ to 2000 τ. A Binder cumulant is determined from about 400 τ on."""
    return [stream(Synthetic(rng, round(600 * 10 ** rng.random()), 3), every(1))]


def dense_at_first(rng: np.random.Generator) -> list[Stream]:
    def schedule(numbers: np.ndarray) -> np.ndarray:
        return np.asarray((numbers <= 40) | (numbers % 20 == 0))

    return [stream(Synthetic(rng, 3000, 15), schedule, schedule)]


def streams(length: int, tau: float, *intervals: int) -> Design:
    return lambda rng: [
        stream(Synthetic(rng, length, tau), every(interval), every(interval), str(k))
        for k, interval in enumerate(intervals)
    ]


DESIGNS: dict[str, Design] = {
    "200 τ": even(400, 2),
    "1000 τ": even(1500, 1.5),
    "70-200 τ": straddling,
    "200-2000 τ": long,
    "every 10": even(1000, 3, 10),
    "1, then 20": dense_at_first,
    "4 streams": streams(200, 4, 1, 1, 1, 1),
    "2, 5, 20": streams(1000, 15, 2, 5, 20),
}


@dataclass
class Tally:
    """For each name, the errors and distances. A curve's points are in units of their values."""

    chains: int = 0
    healthy: int = 0
    offered: Counter[str] = field(default_factory=Counter)
    squares: dict[str, list[tuple[float, float]]] = field(default_factory=lambda: defaultdict(list))

    def ratio(self, *names: str) -> float:
        """For several names, each has the same weight."""
        sums = np.array([np.sum(self.squares[name], axis=0) for name in names])
        return math.sqrt(np.mean(sums[:, 0] / sums[:, 1]))

    def share(self, name: str) -> float:
        return len(self.squares[name]) / max(1, self.offered[name])

    def entry(self, name: str) -> str:
        ratio = f"{self.ratio(name):.2f}" if len(self.squares[name]) >= 50 else "-"
        return ratio + (f" ({self.share(name):.0%})" if self.share(name) < 0.995 else "")


def study(design: Design, count: int, rng: np.random.Generator) -> Tally:
    tally, exact = Tally(count), exact_values()
    for _ in range(count):
        results = Ensemble(design(rng), {}).results
        if results.health.problems:
            continue
        tally.healthy += 1
        places = Counter[str]()
        for each in results.all_estimates:
            if (name := each.quantity.name) in exact and each.error:
                value = np.ravel(exact[name])[places[name]]
                unit = value if each.quantity.labels else 1
                places[name] += 1
                tally.offered[name] += 1
                if each.determined:
                    pair = (each.error / unit) ** 2, ((each.mean - value) / unit) ** 2
                    tally.squares[name].append(pair)
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--count", type=int, default=1000, help="chains of each design")
    parser.add_argument("--only", choices=DESIGNS, action="append")
    options = parser.parse_args()
    names = options.only or [*DESIGNS]
    seeds = {name: [options.seed, place] for place, name in enumerate(DESIGNS)}
    tallies = [study(DESIGNS[n], options.count, np.random.default_rng(seeds[n])) for n in names]
    table = [["", *names], ["healthy", *(f"{t.healthy / t.chains:.1%}" for t in tallies)]]
    table += [[name, *(tally.entry(name) for tally in tallies)] for name in exact_values()]
    for first, *others in table:
        print(f"{first:<28}" + "".join(f"{cell:<12}" for cell in others).rstrip())


if __name__ == "__main__":
    main()
