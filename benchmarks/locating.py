"""Whether the errors of `scan --locate` hold, on models whose β_c is known. See locating.md.

python -m benchmarks.locating first-order weak --count 200
"""

import argparse
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter
from scipy.special import expit

from prhmc.analysis.reading import dataset_of
from prhmc.analysis.scans.ensembles import BETA, Ensemble
from prhmc.analysis.streams import Stream
from prhmc.campaign.locating.strategy import decide
from prhmc.io.folders.search import Ending, Leg, Search
from prhmc.io.runfile import validate
from prhmc.statistics.series import Series

BETA_C, THERMALIZATION = 5.0, 20
_SIZE, _PLAQUETTES, _MIDDLE = [8, 8, 8, 4], 6 * 2048, 6000.0


@dataclass(frozen=True)
class TwoPhases:
    """The action is Gaussian within each phase, and the Polyakov loop knows only the phase.

    Both weigh alike at BETA_C, so the loop's susceptibility peaks exactly there. A chain leaves
    the less likely phase sooner, but may stay in it for long.
    """

    jump: float  # of the action
    tau: float  # of the phase, at BETA_C
    error: float  # the one that is asked for
    looser: tuple[float, ...] = ()  # errors that a study asks for first
    step: float = 0.15  # of the loop
    sigma: float = 50.0
    memory: float = 0.75  # the share of its last value that a fluctuation keeps
    range: tuple[float, float] = (4.9, 5.1)


MODELS = {
    "first-order": TwoPhases(jump=300, tau=25, error=0.0005, looser=(0.01,)),
    "weak": TwoPhases(jump=80, tau=8, error=0.002),
    "crossover": TwoPhases(jump=35, tau=3, error=0.01, range=(4.8, 5.2)),
    "four-flavours": TwoPhases(jump=300, tau=110, error=0.0022, range=(4.95, 5.05)),
    "beside": TwoPhases(jump=80, tau=8, error=0.002, range=(5.05, 5.25)),
    "flat": TwoPhases(jump=0, tau=3, error=0.01, step=0, range=(4.95, 5.05)),
}


@dataclass
class ModelChain:
    model: TwoPhases
    beta: float
    rng: Generator
    phases: Series  # 1 in the plasma. The first is that of the start.
    kicks: Series = field(default_factory=lambda: np.zeros((2, 1)))

    def run(self, trajectories: int) -> None:
        """Until so many follow the thermalisation."""
        model, count = self.model, THERMALIZATION + trajectories + 1 - len(self.phases)
        tilt = model.jump * (self.beta - BETA_C)
        rate = -math.expm1(-math.cosh(min(abs(tilt) / 2, 20)) / model.tau)
        drawn = np.append(self.phases[-1], self.rng.random(count) < expit(tilt))
        last = np.maximum.accumulate(np.arange(1, count + 1) * (self.rng.random(count) < rate))
        self.phases = np.append(self.phases, drawn[last])
        self.kicks = np.append(self.kicks, self.rng.normal(size=(2, count)), axis=1)

    def stream(self) -> Stream:
        model, phases = self.model, self.phases[1:]
        noise = lfilter([math.sqrt(1 - model.memory**2)], [1, -model.memory], self.kicks[:, 1:])
        centre = _MIDDLE - model.sigma**2 * (self.beta - BETA_C) - model.jump * (phases - 0.5)
        density = (centre + model.sigma * noise[0]) / _PLAQUETTES
        number, ones = np.arange(1.0, len(phases) + 1), np.ones(len(phases))
        rows = {
            "trajectory": number,
            "thermalizing": 1.0 * (number <= THERMALIZATION),
            **dict.fromkeys(["accepted", "exact"], ones),
            **dict.fromkeys(["violation", "polyakov_im"], 0 * ones),
            "plaquette": 1 - density,
            "gauge_action": density,
            "polyakov_re": 0.3 + model.step * phases + 0.03 * noise[1],
        }
        run = {"seed": id(self)}  # The analysis only asks whether two are the same.
        parameters = validate(
            {"lattice": {"size": _SIZE}, "gauge": {"beta": self.beta}, "run": run}
        )
        return Stream(Path(str(self.beta)), parameters, dataset_of(rows, {}, parameters))


class ModelScan:
    """It stands in for the folder, and for the running."""

    def __init__(self, model: TwoPhases, rng: Generator) -> None:
        self.model, self.rng = model, rng
        self.chains: dict[tuple[float, int], ModelChain] = {}
        self._points: dict[float, Ensemble] = {}

    def run(self, legs: list[Leg]) -> None:
        for leg in legs:
            if start := leg.start:
                phase = self.chains[start].phases[-1] if start in self.chains else start == "cold"
                chain = ModelChain(self.model, leg.beta, self.rng, np.array([float(phase)]))
                self.chains[leg.beta, leg.stream] = chain
            self.chains[leg.beta, leg.stream].run(leg.trajectories)
        for beta in {leg.beta for leg in legs}:
            streams = [chain.stream() for chain in self.chains.values() if chain.beta == beta]
            self._points[beta] = Ensemble(streams, {BETA: beta}, len(streams), located=True)

    @property
    def points(self) -> list[Ensemble]:
        return [self._points[beta] for beta in sorted(self._points)]

    def locate(self, search: Search) -> Ending:
        while not isinstance(step := decide(search, self.points), Ending):
            search.rounds.append(step)
            self.run(step.legs)
        return step


def new_search(model: TwoPhases, rng: Generator) -> Search:
    """Its range is shifted by chance, so that no bisection is lucky."""
    low, high = model.range
    shift = round(rng.uniform(-0.2, 0.2) * (high - low), 3)
    bounds = round(low + shift, 3), round(high + shift, 3)
    return Search(values={}, range=bounds, error=model.error, most_trajectories=200_000)


def outcomes_of(model: TwoPhases, count: int, seed: int) -> Iterator[tuple[Search, Ending]]:
    for number in range(count):
        rng = np.random.default_rng([seed, number])
        search = new_search(model, rng)
        yield search, ModelScan(model, rng).locate(search)


def study(name: str, count: int, seed: int) -> list[str]:
    """A row for each error. A search goes on from the larger one, which changes no decision."""
    model = MODELS[name]
    found: dict[float, list[tuple[Search, Ending]]] = {e: [] for e in (*model.looser, model.error)}
    for number in range(count):
        rng = np.random.default_rng([seed, number])
        search, scan = new_search(model, rng), ModelScan(model, rng)
        for error, own in found.items():
            search.error = error
            ending = scan.locate(search)
            own.append((search.model_copy(deep=True), ending))
    return [_row(f"{name} | {error}", own) for error, own in found.items()]


def _row(title: str, searches: list[tuple[Search, Ending]]) -> str:
    outcomes, results, costs = Counter[str](), [], []
    for search, ending in searches:
        outcomes[ending.outcome] += 1
        spent = {chain: length + THERMALIZATION for chain, length in search.lengths.items()}
        aside = sum(length for (beta, _), length in spent.items() if beta not in search.kept)
        costs.append((sum(spent.values()), aside, len(search.kept), len(search.rounds)))
        if ending.transition:
            found = ending.transition["beta_c"]
            results.append((found["mean"] - BETA_C, found["error"]))
    total, aside, kept, rounds = np.mean(costs, axis=0)
    cells = [
        title,
        ", ".join(f"{number} {outcome}" for outcome, number in outcomes.most_common()),
        f"{total:.0f} ± {np.std(costs, axis=0)[0] / math.sqrt(len(costs)):.0f}",
        f"{aside / total:.0%}",
        f"{kept:.1f}",
        f"{rounds:.0f}",
    ]
    return f"| {' | '.join(cells + _calibration(results))} |"


def by_hand(model: TwoPhases, rng: Generator) -> int:
    """The trajectories of five points 0.01 apart, if each runs on by 30% until it is healthy."""
    scan = ModelScan(model, rng)
    legs = [
        Leg(beta=beta, stream=n, trajectories=1200 if beta == BETA_C else 200, start="hot")
        for n, beta in enumerate([4.98, 4.99, 5.0, 5.0, 5.01, 5.02])
    ]
    for leg in legs[3:]:
        leg.start = "cold"
    while legs:
        scan.run(legs)
        ill = [point.values[BETA] for point in scan.points if point.health.problems]
        legs = [
            Leg(beta=leg.beta, stream=leg.stream, trajectories=round(1.3 * leg.trajectories))
            for leg in legs
            if leg.beta in ill
        ]
    return sum(len(chain.phases) - 1 for chain in scan.chains.values())


def _calibration(results: list[tuple[float, float]]) -> list[str]:
    """The rms error, that over the rms miss, the share within two errors, and the bias."""
    if len(results) < 10:
        return [""] * 4
    misses, errors = np.transpose(results)
    error, scatter = math.sqrt(np.mean(errors**2)), math.sqrt(np.mean(misses**2))
    noise = np.std(misses**2 / scatter**2 - errors**2 / error**2) / 2 / math.sqrt(len(misses))
    return [
        f"{error:.2g}",
        f"{error / scatter:.2f} ± {noise * error / scatter:.2f}",
        f"{np.mean(abs(misses) < 2 * errors):.0%}",
        f"{np.mean(misses) / error:+.2f} ± {np.std(misses) / error / math.sqrt(len(misses)):.2f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="+", choices=MODELS)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--by-hand", action="store_true", help="count a fixed scan instead")
    options = parser.parse_args()
    for name in options.models:
        if options.by_hand:
            rng = np.random.default_rng(options.seed)
            counts = [by_hand(MODELS[name], rng) for _ in range(options.count)]
            print(f"{name}: {np.mean(counts):.0f} ± {np.std(counts) / math.sqrt(len(counts)):.0f}")
        else:
            print(*study(name, options.count, options.seed), sep="\n", flush=True)
