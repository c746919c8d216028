"""Whether the error holds of β_c in an infinite volume, on the model of reweighting.py.

python -m benchmarks.volumes --count 300
"""

import argparse
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator

from benchmarks.reweighting import Model, judge, without_condensate
from prhmc.analysis.scans.ensembles import sort_into_points
from prhmc.analysis.scans.transition import find_transitions
from prhmc.analysis.scans.volumes import extrapolate
from prhmc.analysis.streams import Stream

SLOPE = -2.0  # In an infinite volume β_c is 5.
_ON_8 = Model(memory=0.3, rate=0.5)


def first_order(sides: Sequence[int]) -> list[Model]:
    return [_ON_8.on(side, 5 + SLOPE / side**3) for side in sides]


def streams_of(rng: Generator, models: Sequence[Model], length: int) -> Iterator[Stream]:
    """Three points across each peak."""
    for model in models:
        for beta in (model.critical + np.array([-2.5, 0.4, 2.5]) / model.jump).tolist():
            yield model.as_stream(rng, beta, without_condensate(model.history(rng, beta, length)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--count", type=int, default=300)
    options = parser.parse_args()
    rng, limits = np.random.default_rng(options.seed), []
    for _ in range(options.count):
        points = sort_into_points([*streams_of(rng, first_order((6, 8, 12)), 600)])
        for limit in extrapolate(find_transitions(points)):
            problems = limit.problems + [p for each in limit.used for p in each.problems]
            limits.append((limit.beta_c, limit.line, limit.exponent, {p.kind for p in problems}))
    kinds = Counter(kind for *_, own in limits for kind in own)
    print(f"{len(limits)} of {options.count} scans were extrapolated. Problems: {dict(kinds)}")
    healthy = [(beta.mean - 5, beta.error) for beta, *_, own in limits if not own]
    print(f"The rms error over the rms miss, and the share within two errors: {judge(healthy)}")
    print(f"Mean chi^2: {np.mean([line.chi_squared for _, line, *_ in limits]):.2f}")
    print(f"Mean power of V: {np.mean([power.mean for *_, power, _ in limits if power]):.3f}")


if __name__ == "__main__":
    main()
