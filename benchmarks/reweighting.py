"""How often the errors of the joint analysis hold, on a model whose answers are known.

python -m benchmarks.reweighting --seed 2 --count 200
"""

import argparse
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter
from scipy.special import expit

from prhmc.analysis.health.agreement import disagreement
from prhmc.analysis.reading import dataset_of
from prhmc.analysis.scans.beta_curves import BetaFamily
from prhmc.analysis.scans.ensembles import sort_into_points
from prhmc.analysis.streams import Stream
from prhmc.io.folders.history import Columns
from prhmc.io.runfile import validate
from prhmc.statistics.series import Series

TABLES = {
    "lattice": {"size": [8, 8, 8, 4]},
    "gauge": {"beta": 5.0},
    "quarks": [{"mass": 0.1, "flavors": 4}],
}
_MIDDLE, _LOOP_NOISE = 6000.0, 0.04

Intervals = int | tuple[int, ...]  # Several hold for equal parts of a chain, one after another.


@dataclass(frozen=True)
class Model:
    """At the critical β the action S has two Gaussian peaks of equal weight, one for each phase.

    The factor exp(−δβ S) moves each by −σ² δβ, and changes the ratio of their weights by
    exp(jump × δβ). The plaquette and the condensate are linear in S. The loop knows only the phase.
    """

    jump: float = 300.0
    sigma: float = 50.0
    memory: float = 0.7  # the share of its last value that S keeps within a phase
    rate: float = 0.1  # the chance that a trajectory draws its phase afresh
    critical: float = 5.0
    side: int = 8  # of the lattice

    def on(self, side: int, critical: float) -> "Model":
        """The same transition on another lattice."""
        growth = (side / self.side) ** 3
        jump, sigma = self.jump * growth, self.sigma * math.sqrt(growth)
        return replace(self, jump=jump, sigma=sigma, critical=critical, side=side)

    @property
    def _plaquettes(self) -> int:
        return 24 * self.side**3

    @property
    def _unit(self) -> float:
        """The change of S that moves the condensate or the loop by 1."""
        return 1000 * (self.side / 8) ** 3

    def share(self, beta: Any) -> Any:
        """Of the hot phase."""
        return expit(self.jump * (beta - self.critical))

    def centre(self, beta: Any, hot: Any) -> Any:
        """Of S."""
        return _MIDDLE - self.sigma**2 * (beta - self.critical) - self.jump * (hot - 0.5)

    def exact(self, beta: float) -> dict[str, float]:
        hot, space, step = float(self.share(beta)), self.side**3, self.jump / self._unit
        action, plaquettes = self.centre(beta, hot), self._plaquettes
        found, both = {}, hot * (1 - hot)
        for name, volume, mean, jump, sigma in [
            ("plaquette", 4 * space, 1 - action / plaquettes, *self._scaled(plaquettes)),
            ("condensate_0", 4 * space, (action - 5000) / self._unit, *self._scaled(self._unit)),
            ("polyakov_abs", space, 0.3 + step * hot, step, _LOOP_NOISE),
        ]:
            second = both * jump**2 + sigma**2
            fourth = both * (1 - 3 * both) * jump**4 + 6 * both * (jump * sigma) ** 2 + 3 * sigma**4
            found[name] = mean
            found[f"{name}_susceptibility"] = volume * second
            found[f"{name}_binder"] = fourth / second**2
        return found

    def _scaled(self, unit: float) -> tuple[float, float]:
        return self.jump / unit, self.sigma / unit

    def history(self, rng: Generator, beta: float, length: int, every: Intervals = 1) -> Columns:
        """A chain in equilibrium, which measures its condensate every so many trajectories."""
        drawn = rng.random(length) < self.share(beta)
        hot = drawn[np.maximum.accumulate(np.arange(length) * (rng.random(length) < self.rate))]
        action = self.centre(beta, hot) + self.sigma * self._noise(rng, length)
        return self.measure(rng, action, hot, self._noise(rng, length), every)

    def measure(
        self, rng: Generator, action: Series, hot: Series, noise: Series, every: Intervals = 1
    ) -> Columns:
        """The history of some fields. `noise` is that of the loop, in its σ."""
        number = np.arange(1.0, (length := len(action)) + 1)
        intervals = np.array(every, ndmin=1)[np.arange(length) * np.size(every) // length]
        loop = 0.3 + self.jump / self._unit * hot + _LOOP_NOISE * noise
        # The products of k distinct noisy sources, added up.
        products = np.zeros((5, length))
        products[0] = 1
        for source in (action - 5000) / self._unit + rng.normal(0, 0.1, (4, length)):
            products[1:] += source * products[:-1]
        due = np.where(number % intervals, np.nan, 1)
        ones, zeros = np.ones(length), np.zeros(length)
        return {
            "trajectory": number,
            **dict.fromkeys(["accepted", "exact", "p_accept", "correction", "seconds"], ones),
            **dict.fromkeys(["thermalizing", "violation", "delta_h", "polyakov_im"], zeros),
            "plaquette": 1 - action / self._plaquettes,
            "polyakov_re": loop,
            "condensate_0": products[1] / 4 * due,
            **{f"condensate_0_pow{k}": products[k] / math.comb(4, k) * due for k in (2, 3, 4)},
            "gauge_action": action / self._plaquettes,
        }

    def _noise(self, rng: Generator, length: int) -> Series:
        kicks = rng.normal(size=length + 300)
        return lfilter([math.sqrt(1 - self.memory**2)], [1, -self.memory], kicks)[300:]

    def stream(self, rng: Generator, beta: float, length: int, every: Intervals = 1) -> Stream:
        return self.as_stream(rng, beta, self.history(rng, beta, length, every))

    def as_stream(self, rng: Generator, beta: float, rows: Columns) -> Stream:
        seed, size = int(rng.integers(2**60)), [self.side] * 3 + [4]
        own = {"lattice": {"size": size}, "gauge": {"beta": beta}, "run": {"seed": seed}}
        parameters = validate(TABLES | own)
        return Stream(Path(str(seed)), parameters, dataset_of(rows, {}, parameters))


def without_condensate(rows: Columns) -> Columns:
    """Such a history is analysed in half the time."""
    return {name: column for name, column in rows.items() if "condensate" not in name}


def misses(
    model: Model, streams: Sequence[Stream], target: float
) -> tuple[dict[str, tuple[float, float]], bool]:
    """Result − truth and the error, for all that is determined or clear. And if all is healthy."""
    family, exact = BetaFamily(sort_into_points(streams), {}), model.exact(target)
    values = family.at([target]).get(target, {})
    found = {name: (values[name], exact[name]) for name in exact if name in values}
    for name in _OBSERVABLES if model.jump else ():
        if (peak := family.reweighted_peaks.get(name)) and peak.clear:
            # Each susceptibility is largest where the phases weigh alike.
            found[f"{name}_beta_c"] = peak.beta, 5
            found[f"{name}_height"] = peak.height, model.exact(5)[f"{name}_susceptibility"]
    off = {name: (v.mean - truth, v.error) for name, (v, truth) in found.items() if v.determined}
    return off, not any(point.health.problems for point in family.points)


def judge(pairs: Sequence[tuple[float, float]]) -> str:
    """From the misses and the errors of many results."""
    if len(pairs) < 2:
        return "none"
    off, errors = np.transpose(pairs)
    ratio = math.sqrt(np.mean(errors**2) / np.mean(off**2))
    return f"{ratio:.2f} ({np.mean(abs(off) < 2 * errors):.0%})"


def print_errors(rng: Generator, count: int, chosen: Sequence[int] | None) -> None:
    print("The rms error over the rms miss, and the share within two errors, of healthy scans:")
    for number, (label, model, betas, length, paces, target) in enumerate(_SCANS):
        if chosen and number not in chosen:
            continue
        found, healthy = defaultdict(list), 0
        for _ in range(count):
            streams = [model.stream(rng, b, length, every) for b in betas for every in paces]
            off, sound = misses(model, streams, target)
            healthy += sound
            for name, pair in off.items() if sound else ():
                found[name].append(pair)
        print(f"  {label}, {healthy} of {count}:")
        for name in _OBSERVABLES:
            own = {kind: found[name + ending] for kind, ending in _KINDS.items()}
            cells = (f"{kind} {judge(pairs)}" for kind, pairs in own.items() if pairs)
            print(f"    {name}: {', '.join(cells)}", flush=True)


_OBSERVABLES = "plaquette", "polyakov_abs", "condensate_0"
_KINDS = {"mean": ""} | {k: f"_{k}" for k in ("susceptibility", "binder", "beta_c", "height")}
_ACROSS, _SMOOTH = (4.99, 5.002, 5.01), Model(jump=0)
# A label, the model, the points, each stream's length and intervals, and the β to reweight to
_SCANS: list[tuple[str, Model, Sequence[float], int, Sequence[Intervals], float]] = [
    ("A transition, 400 tau a point", Model(), _ACROSS, 2000, (1, 1), 4.997),
    ("A transition, 120 tau a point", Model(), _ACROSS, 600, (1, 1), 4.997),
    ("The interval goes from 1 to 10 halfway", Model(), _ACROSS, 4000, [(1, 10)], 4.997),
    ("Streams with intervals of 1 and 10", Model(), _ACROSS, 2000, (1, 10), 4.997),
    ("Between two points 3.3 sigma apart", _SMOOTH, (5.0, 5.066), 2000, (1,), 5.033),
    ("0.9 sigma beyond one point", _SMOOTH, (5.0,), 2000, (1,), 5.018),
    ("0.2 sigma beyond one point", _SMOOTH, (5.0,), 2000, (1,), 5.004),
    ("0.45 sigma beyond one point of 140 tau", _SMOOTH, (5.0,), 400, (1,), 5.009),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--scans", type=int, nargs="+", help="only these rows of the first table")
    options = parser.parse_args()
    rng, smooth = np.random.default_rng(options.seed), _SMOOTH
    print_errors(rng, options.count, options.scans)
    if options.scans:
        return

    print("Points at which the streams are said to disagree:")
    for label, model, betas, length in [
        ("2 sound streams of 20 tau", Model(), (5.0, 5.0), 200),
        ("2 sound streams of 100 tau", Model(), (5.0, 5.0), 1000),
        ("8 sound streams of 20 tau", Model(), (5.0,) * 8, 200),
        ("2 streams of 100 tau, 1 sigma apart", smooth, (5.0, 5.02), 280),
        ("2 streams of 20 tau, 6 sigma apart", smooth, (5.0, 5.12), 56),
    ]:
        named = sum(
            disagreement([model.stream(rng, beta, length) for beta in betas]) is not None
            for _ in range(5 * options.count)
        )
        print(f"  {label}: {named} of {5 * options.count}", flush=True)


if __name__ == "__main__":
    main()
