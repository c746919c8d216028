"""Whether the errors hold of a peak that is fitted to a few points, for several true shapes.

python -m benchmarks.peak_fits --count 100
"""

import argparse
import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.random import Generator

from benchmarks.reweighting import Model, judge
from prhmc.statistics.cumulants import with_cumulants
from prhmc.statistics.estimates import Quantity, estimate
from prhmc.statistics.peaks import Peak, PointCurve
from prhmc.statistics.series import Series

# Its peak has a half width of 0.018, and its histograms part within a step of 0.008.
WIDE = Model(jump=100, sigma=500, memory=0.5, rate=0.3)
BACKGROUND = 0.15
# Each has its top of 1 at u = 0, and a half width of about 1. The fit knows the second and third.
SHAPES: dict[str, Callable[[Series], Series]] = {
    "first order": lambda u: np.cosh(0.881 * u) ** -2,
    "Lorentzian": lambda u: 1 / (1 + u * u),
    "power tails": lambda u: (1 + 0.587 * u * u) ** -1.5,
    "lopsided": lambda u: np.exp(1 + 1.22 * u - np.exp(1.22 * u)),
    "on a step": lambda u: (
        (np.cosh(0.881 * u + 0.1) ** -2 + np.tanh(0.881 * u + 0.1) / 5 + 0.2) / 1.21
    ),
}


def fit(rng: Generator, shape: str, width: float, noise: float) -> Peak | None:
    """The points are 1 apart, and shifted at random. Each error is a share of the noisy value."""
    points = max(7, round(4 * width))
    betas = np.arange(points) - (points - 1) / 2 + rng.uniform(-0.5, 0.5)
    means = (BACKGROUND + SHAPES[shape](betas / width)) * rng.gamma(noise**-2, noise**2, points)
    return PointCurve(betas, means, noise * abs(means)).fit()


def fit_chains(rng: Generator, step: float, length: int) -> Peak | None:
    """The loop's peak, from chains of `WIDE`."""
    points = max(5, round(0.07 / step))
    betas = 5 + step * (np.arange(points) - (points - 1) / 2 + rng.uniform(-0.5, 0.5))
    histories = (WIDE.history(rng, beta, length) for beta in betas.tolist())
    loops = (Quantity("loop", rows["trajectory"], [rows["polyakov_re"]]) for rows in histories)
    own = [estimate([*with_cumulants(loop, WIDE.side**3)][1]) for loop in loops]
    return PointCurve(betas, *np.transpose([(each.mean, each.error) for each in own])).fit()


def _judged(peaks: Sequence[Peak], place: float, top: float) -> str:
    places = [(peak.beta.mean - place, peak.beta.error) for peak in peaks]
    heights = [(p.height.mean - top, p.height.error) for p in peaks if p.height.determined]
    return f"{len(peaks)}: {judge(places)} / {judge(heights)}"


def _both_kinds(fits: Iterable[Peak | None], place: float, top: float) -> str:
    peaks = [*filter(None, fits)]
    kinds = ([peak for peak in peaks if peak.resolved == kind] for kind in (True, False))
    return " | ".join(_judged(own, place, top) for own in kinds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=3)
    options = parser.parse_args()
    count, rng, top = options.count, np.random.default_rng(options.seed), 1 + BACKGROUND
    print("Resolved | not resolved. Each has the count, then beta_c / height. For those come the")
    print("rms error over the rms miss, and the share within two errors.")
    by_shape: dict[str, list[Peak | None]] = {shape: [] for shape in SHAPES}
    for width, noise in itertools.product((0.3, 0.6, 1.2, 2.4, 4), (0.03, 0.1, 0.2)):
        own = {s: [fit(rng, s, width, noise) for _ in range(count)] for s in SHAPES}
        by_shape = {shape: by_shape[shape] + own[shape] for shape in SHAPES}
        found = _both_kinds(itertools.chain(*own.values()), 0, top)
        print(f"  Half width {width} steps, noise {noise:.0%} | {found}", flush=True)
    for shape, peaks in by_shape.items():
        print(f"  All {shape} | {_both_kinds(peaks, 0, top)}")
    for step, length in (0.008, 300), (0.012, 1000), (0.025, 1000):
        chains = (fit_chains(rng, step, length) for _ in range(5 * count))
        found = _both_kinds(chains, 5, WIDE.exact(5)["polyakov_abs_susceptibility"])
        print(f"  Chains of {length}, {step} apart | {found}", flush=True)


if __name__ == "__main__":
    main()
