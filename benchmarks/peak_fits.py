"""Whether the errors hold of a peak that is fitted to a few points, for several true shapes.

python -m benchmarks.peak_fits --count 100
"""

import argparse
from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from benchmarks.reweighting import Model, judge
from prhmc.analysis.scans.beta_curves import BetaFamily
from prhmc.analysis.scans.ensembles import sort_into_points
from prhmc.statistics.peaks import Peak, PointCurve
from prhmc.statistics.series import Series

# Its peak has a half width of 0.018, and its histograms part within a step of 0.008.
WIDE = Model(jump=100, sigma=500, memory=0.5, rate=0.3)
BACKGROUND = 0.15
# Each has its top of 1 at u = 0, and a half width of 1. The fit itself knows only the first two.
SHAPES: dict[str, Callable[[Series], Series]] = {
    "first order": lambda u: np.cosh(0.881 * u) ** -2,
    "Lorentzian": lambda u: 1 / (1 + u * u),
    "power tails": lambda u: (1 + 0.587 * u * u) ** -1.5,
    "lopsided": lambda u: np.exp(1 + 1.22 * u - np.exp(1.22 * u)),
}


def fit(rng: Generator, shape: str, width: float, noise: float, points: int = 7) -> Peak | None:
    """The points are 1 apart, and shifted at random. Each error is a share of the noisy value."""
    betas = np.arange(points) - (points - 1) / 2 + rng.uniform(-0.5, 0.5)
    means = (BACKGROUND + SHAPES[shape](betas / width)) * rng.normal(1, noise, points)
    return PointCurve(betas, means, noise * abs(means)).fit()


def fit_chains(rng: Generator, step: float) -> Peak | None:
    """The loop's peak, from five chains of `WIDE`."""
    betas = 5 + step * (np.arange(-2, 3) + rng.uniform(-0.5, 0.5))
    streams = [WIDE.stream(rng, beta, 1000) for beta in betas.tolist()]
    return BetaFamily(sort_into_points(streams), {}).fitted_peak("polyakov_abs")


def _judged(peaks: Sequence[Peak], place: float, top: float) -> str:
    places = [(peak.beta.mean - place, peak.beta.error) for peak in peaks]
    heights = [(p.height.mean - top, p.height.error) for p in peaks if p.height.determined]
    return f"{judge(places)} / {judge(heights)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    count, rng = parser.parse_args().count, np.random.default_rng(2)
    print("The rms error over the rms miss, and the share within two errors: beta_c / height")
    for width in 0.3, 0.6, 1.2, 2.4:
        for noise in 0.03, 0.1:
            cells = []
            for shape in SHAPES:
                peaks = [p for _ in range(count) if (p := fit(rng, shape, width, noise))]
                cells.append(f"{shape} {_judged(peaks, 0, 1 + BACKGROUND)}")
            print(f"  Half width {width} steps, noise {noise:.0%}: {'; '.join(cells)}", flush=True)
    for step in 0.012, 0.025:
        peaks = [peak for _ in range(3 * count) if (peak := fit_chains(rng, step))]
        top = WIDE.exact(5)["polyakov_abs_susceptibility"]
        print(f"  Chains {step} apart, {len(peaks)} peaks: {_judged(peaks, 5, top)}", flush=True)


if __name__ == "__main__":
    main()
