"""How often the errors of the joint analysis hold, on a model whose answers are known.

python -m benchmarks.reweighting --seed 2 --count 200
"""

import argparse
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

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
_SITES, _SPACE, _PLAQUETTES = 2048, 512, 6 * 2048
_MIDDLE, _LOOP_NOISE = 6000.0, 0.04


@dataclass(frozen=True)
class Model:
    """At β = 5 the action S has two Gaussian peaks of equal weight, one for each phase.

    The factor exp(−δβ S) moves each by −σ² δβ, and changes the ratio of their weights by
    exp(jump × δβ). The plaquette and the condensate are linear in S. The loop knows only the phase.
    """

    jump: float = 300.0
    sigma: float = 50.0
    memory: float = 0.7  # the share of its last value that S keeps within a phase
    rate: float = 0.1  # the chance that a trajectory draws its phase afresh

    def exact(self, beta: float) -> dict[str, float]:
        hot = float(expit(self.jump * (beta - 5)))
        action = _MIDDLE - self.sigma**2 * (beta - 5) - self.jump * (hot - 0.5)
        found, both = {}, hot * (1 - hot)
        for name, volume, mean, jump, sigma in [
            ("plaquette", _SITES, 1 - action / _PLAQUETTES, *self._scaled(_PLAQUETTES)),
            ("condensate_0", _SITES, (action - 5000) / 1000, *self._scaled(1000)),
            ("polyakov_abs", _SPACE, 0.3 + self.jump / 1000 * hot, self.jump / 1000, _LOOP_NOISE),
        ]:
            second = both * jump**2 + sigma**2
            fourth = both * (1 - 3 * both) * jump**4 + 6 * both * (jump * sigma) ** 2 + 3 * sigma**4
            found[name] = mean
            found[f"{name}_susceptibility"] = volume * second
            found[f"{name}_binder"] = fourth / second**2
        return found

    def _scaled(self, unit: float) -> tuple[float, float]:
        return self.jump / unit, self.sigma / unit

    def history(self, rng: Generator, beta: float, length: int, every: int = 1) -> Columns:
        """A chain in equilibrium, which measures its condensate every so many trajectories."""
        number = np.arange(1.0, length + 1)
        drawn = rng.random(length) < expit(self.jump * (beta - 5))
        hot = drawn[np.maximum.accumulate(np.arange(length) * (rng.random(length) < self.rate))]
        centre = _MIDDLE - self.sigma**2 * (beta - 5) - self.jump * (hot - 0.5)
        action = centre + self.sigma * self._noise(rng, length)
        loop = 0.3 + self.jump / 1000 * hot + _LOOP_NOISE * self._noise(rng, length)
        # The products of k distinct noisy sources, added up.
        products = np.zeros((5, length))
        products[0] = 1
        for source in (action - 5000) / 1000 + rng.normal(0, 0.1, (4, length)):
            products[1:] += source * products[:-1]
        due = np.where(number % every, np.nan, 1)
        ones, zeros = np.ones(length), np.zeros(length)
        return {
            "trajectory": number,
            **dict.fromkeys(["accepted", "exact", "p_accept", "correction", "seconds"], ones),
            **dict.fromkeys(["thermalizing", "violation", "delta_h", "polyakov_im"], zeros),
            "plaquette": 1 - action / _PLAQUETTES,
            "polyakov_re": loop,
            "condensate_0": products[1] / 4 * due,
            **{f"condensate_0_pow{k}": products[k] / math.comb(4, k) * due for k in (2, 3, 4)},
            "gauge_action": action / _PLAQUETTES,
        }

    def _noise(self, rng: Generator, length: int) -> Series:
        kicks = rng.normal(size=length + 300)
        return lfilter([math.sqrt(1 - self.memory**2)], [1, -self.memory], kicks)[300:]

    def stream(self, rng: Generator, beta: float, length: int, every: int = 1) -> Stream:
        rows, seed = self.history(rng, beta, length, every), int(rng.integers(2**60))
        parameters = validate(TABLES | {"gauge": {"beta": beta}, "run": {"seed": seed}})
        return Stream(Path(str(seed)), parameters, dataset_of(rows, {}, parameters))


def pulls(
    model: Model, rng: Generator, betas: Sequence[float], length: int, target: float
) -> dict[str, float]:
    """(result − truth) / error, from two streams a point. Each point measures at its own pace."""
    streams = [model.stream(rng, b, length, 1 + 2 * k) for k, b in enumerate(betas) for _ in "ab"]
    family, exact = BetaFamily(sort_into_points(streams), {}), model.exact(target)
    found = {
        name: (mean - exact[name]) / error
        for name, (mean, error) in family.at(target).items()
        if name in exact
    }
    for name, peak in family.peaks().items() if model.jump else ():
        if peak and name in exact:  # Each susceptibility is largest where the phases weigh alike.
            found[f"beta_c of {name}"] = (peak.beta.mean - 5) / peak.beta.error
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--count", type=int, default=200)
    options = parser.parse_args()
    rng, smooth = np.random.default_rng(options.seed), Model(jump=0)
    print("Within one error (68.3% is right), and within two (95.4%):")
    for label, model, betas, length, target in [
        ("A transition, 400 tau a point", Model(), (4.99, 5.002, 5.01), 2000, 4.997),
        ("A transition, 50 tau a point", Model(), (4.99, 5.002, 5.01), 250, 4.997),
        ("Between two points 3.3 sigma apart", smooth, (5.0, 5.066), 1000, 5.033),
        ("0.9 sigma beyond one point", smooth, (5.0,), 1000, 5.018),
    ]:
        found = defaultdict(list)
        for _ in range(options.count):
            for name, pull in pulls(model, rng, betas, length, target).items():
                kinds = (kind for kind in ("beta_c", "susceptibility", "binder") if kind in name)
                found[next(kinds, "mean")].append(abs(pull))
        shares = (
            f"{kind} {np.mean(np.less(x, 1)):.1%}, {np.mean(np.less(x, 2)):.1%} of {len(x)}"
            for kind, x in found.items()
        )
        print(f"  {label}: {'; '.join(shares)}", flush=True)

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
