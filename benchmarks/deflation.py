"""What exact low modes gain for the condensate and χ₂. benchmarks/deflation.md has the results.

    python -m benchmarks.deflation fields FOLDER
    python -m benchmarks.deflation noise FOLDER
    python -m benchmarks.deflation seconds FOLDER OLD
    python -m benchmarks.deflation designs FOLDER

Each needs what those before it have left in the folder. OLD is a checkout of commit ddc01a8.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import brentq

import prhmc
from prhmc.api.box import placed
from prhmc.domain import storage
from prhmc.domain.rng import Rng
from prhmc.kernels.jit import Field, Reals
from prhmc.measure.agenda import agenda_on
from prhmc.measure.condensate import low_noise
from prhmc.measure.density import derivative_samples
from prhmc.measure.low_density import LowDensity
from prhmc.observables.low_modes import Demand
from prhmc.operators.low_modes import LowModes
from prhmc.operators.staggered import Fermions
from prhmc.parameters import Species
from prhmc.parameters.survey import SurveyParameters
from prhmc.paths.quarks import QUARK_ACTIONS, Variant
from prhmc.solvers.deflation import DeflatingSolver
from prhmc.solvers.solver import Solver

MASS, FLAVORS, TOLERANCE, RNG = 0.005, 2, 1e-9, Rng(1, 0)
VOLUME = 16**3 * 4
SEA: dict[str, Any] = {
    "gauge": {"action": "symanzik", "beta": 5.75},
    "fermions": {"action": "hisq"},
    "quarks": [{"mass": 0.04, "flavors": 2}, {"mass": 0.15, "flavors": 1}],
    "factors": [{"masses": [0.04, 0.15], "flavors": [2, 1]}],
    "md": {"steps": 8, "gauge_steps": 1},
    "accept": {"method": "metropolis"},
    "solver": {"force_tolerance": 1e-2, "action_tolerance": 1e-5},
    "measure": {"condensate_every": 0, "eigenvalues_every": 0},
    "run": {"thermalization": 1000, "start": "hot"},
}
# For the older commit. It prints the processor time of so many sources.
PLAIN = f"""
import sys, time, numpy as np
from prhmc.api.box import placed
from prhmc.domain.streams import Streams
from prhmc.measure import condensate, density
from prhmc.operators.staggered import Fermions
from prhmc.paths.quarks import QUARK_ACTIONS, Variant
links, kind, sources = placed(np.load(sys.argv[1]), None, None), sys.argv[2], int(sys.argv[3])
fermions, rng = Fermions(QUARK_ACTIONS["hisq"](), links.lattice), Streams(1, 0)
fermions.operator(links)
start, operators = time.process_time(), fermions.on(links)
solver = density.Solver({TOLERANCE}, 10**6)
if kind == "density":
    noises = [fermions.space.z4_noise(rng.sub(n)) for n in range(sources)]
    density.derivative_samples(operators, density.Species({MASS}, 2, Variant()), noises, solver)
else:
    condensate.condensate_samples(operators.dirac(Variant()), [{MASS}], sources, solver, rng)
print(time.process_time() - start)
"""


def fields(folder: Path) -> None:
    """Each lattice starts from eight copies of the one before."""
    links = None
    for extent, trajectories in (4, 30), (8, 14), (16, 4):
        with prhmc.Chain(SEA | {"lattice": {"size": [extent] * 3 + [4]}}) as chain:
            if links is not None:
                chain.links = np.tile(links, (1, 2, 2, 2, 1, 1, 1))
            for _ in range(trajectories):
                row = chain.step()
            np.save(folder / f"l{extent}.npy", links := chain.links)
        print(extent, row["plaquette"], row["polyakov_re"])


class Sampler:
    """Samples with and without the exact low part. Both have the deflated solves, to save time."""

    def __init__(self, path: Path, tolerance: float) -> None:
        links = placed(np.load(path), None, None)
        self.operators = Fermions(QUARK_ACTIONS["hisq"](), links.lattice).on(links)
        self.dirac, demand = self.operators.dirac(Variant()), Demand(64, [[MASS]], tolerance, True)
        solver = LowModes(MASS, RNG).deflate(self.dirac, Solver(tolerance, 10**6), "auto", demand)
        assert isinstance(solver, DeflatingSolver)
        self.solver, self.space = solver, self.dirac.space
        self.low = LowDensity(self.operators, Variant(), solver.modes, 4)

    def noises(self, first: int) -> list[Field]:
        return [self.space.z4_noise(RNG.sub("noise", n)) for n in range(first, first + 8)]

    def samples(self, noises: list[Field], exact: bool, mass: float = MASS) -> Reals:
        """[source, quantity] of the condensate and d₁ to d₄."""
        batch, shifts = self.solver.on(self.dirac), np.array([mass**2])
        asked = [batch.solve(shifts, noise) for noise in noises]
        traces = np.array([self.space.dot(n, x()) for n, x in zip(noises, asked, strict=True)])
        traces -= exact * low_noise(self.solver.modes, shifts, noises)[:, 0, 0]
        quark, low = Species(mass, FLAVORS, Variant()), self.low if exact else None
        derivatives = derivative_samples(self.operators, quark, noises, self.solver, low)
        return np.column_stack([2 * mass * traces / self.space.lattice.volume, derivatives])


def noise(folder: Path, sources: int = 128) -> None:
    sampler = Sampler(folder / "l16.npy", 1e-6)
    groups = [sampler.noises(first) for first in range(0, sources, 8)]
    plain, exact = (np.vstack([sampler.samples(g, low) for g in groups]) for low in (False, True))
    (folder / "noise.json").write_text(json.dumps([plain.tolist(), exact.tolist()]))
    print("| | Mean, plain | With the modes | Variance, plain over that with the modes |")
    print("|---|--:|--:|--:|")
    for n, name in enumerate(["Condensate", "d₁", "d₂", "d₃", "d₄"]):
        means = (
            f"{x[:, n].mean():.5g} ± {x[:, n].std(ddof=1) / sources**0.5:.1g}"
            for x in (plain, exact)
        )
        ratio = _jackknife(lambda a, b, n=n: a[:, n].var() / b[:, n].var(), plain, exact)
        print(f"| {name} | {' | '.join(means)} | {_spell(*ratio)} |")


def _jackknife(formula: Any, *arrays: Reals) -> tuple[float, float]:
    each = [formula(*(np.delete(x, n, 0) for x in arrays)) for n in range(len(arrays[0]))]
    return formula(*arrays), float(np.std(each) * math.sqrt(len(each) - 1))


def _spell(value: float, error: float) -> str:
    digits = 1 - math.floor(math.log10(error))
    return " ± ".join(f"{round(x, digits):,.{max(digits, 0)}f}" for x in (value, error))


def variance(kind: str, samples: Reals, exact: Reals, sources: float) -> float:
    """Of the estimate on one field. χ₂ has L₂, and the mean product of two distinct L₁."""
    if kind == "condensate":
        return float(samples[:, 0].var(ddof=1) / sources)
    weight = FLAVORS / 4 * VOLUME
    (first, second), true = weight * samples[:, 1:3].T, weight * exact[:, 1].mean()
    pairs = 2 * first.var(ddof=1) ** 2 / (sources * (sources - 1))
    return float(
        (np.var(second + 2 * true * first, ddof=1) / sources + pairs) * (4**2 / VOLUME) ** 2
    )


def seconds(folder: Path, old: Path) -> None:
    path = folder / "l16.npy"
    links = placed(np.load(path), None, None)
    plain, exact = map(np.array, json.loads((folder / "noise.json").read_text()))

    def new(kind: str, sources: int, size: int = 16, **keys: Any) -> float:
        keys |= {"condensate_every": 0, "eigenvalues_every": 0}
        survey = SurveyParameters.model_validate(
            {
                "fermions": {"action": "hisq"},
                "quarks": [{"mass": MASS, "flavors": FLAVORS}],
                "solver": {"action_tolerance": TOLERANCE},
                "measure": keys | {f"{kind}_every": 1, f"{kind}_sources": sources},
            }
        )
        field = links if size == 16 else placed(np.load(folder / f"l{size}.npy"), None, None)
        agenda, start = agenda_on(field.lattice, survey), time.process_time()
        agenda.take(field, RNG)
        return time.process_time() - start

    def before(kind: str, sources: int) -> float:
        command = sys.executable, "-c", PLAIN, str(path.absolute()), kind, str(sources)
        places = os.pathsep.join([str(old.absolute()), os.environ.get("PYTHONPATH", "")])
        variables = os.environ | {"PYTHONPATH": places}
        return float(subprocess.check_output(command, cwd=folder, env=variables))

    new("density", 1, size=4, density_modes=8)  # It loads the kernels.
    print("| | Sources | Seconds, ddc01a8 | Ours | Error, ddc01a8 | Ours | Gain at our error |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for kind, name, sources, timed in ("condensate", "Condensate", 4, 4), ("density", "χ₂", 16, 8):
        times = new(kind, sources), before(kind, timed) * sources / timed

        def gain(a: Reals, b: Reals, kind: str = kind, n: int = sources) -> float:
            """How many times as many plain sources give the same error."""
            goal = variance(kind, b, b, n)
            return float(brentq(lambda more: variance(kind, a, b, more * n) - goal, 1, 1e7))

        errors = (f"{variance(kind, x, exact, sources) ** 0.5:.2g}" for x in (plain, exact))
        value, error = (x * times[1] / times[0] for x in _jackknife(gain, plain, exact))
        cells = name, str(sources), f"{times[1]:.1f}", f"{times[0]:.1f}", *errors
        print(f"| {' | '.join(cells)} | {_spell(value, error)} |", flush=True)


def designs(folder: Path, sources: int = 48) -> None:
    """Variance × solves on 8³ × 4, over that of plain noise. Dilution splits a source in parts."""
    sampler = Sampler(folder / "l8.npy", 1e-6)
    space, lattice = sampler.space, sampler.space.lattice
    sites, colours = lattice.parities[0].coordinates, np.arange(3)
    dilutions = {
        "Dilution by colour": np.broadcast_to(colours, (len(sites), 3)),
        "Dilution by time": sites[:, 3:] + 0 * colours,
        "Probing, by a chessboard of 2⁴ blocks": (sites // 2).sum(1, keepdims=True) % 2
        + 0 * colours,
    }
    groups = [sampler.noises(first) for first in range(0, sources, 8)]

    def sampled(exact: bool, mask: Any = 1.0, mass: float = MASS) -> Reals:
        each = ([storage.copy(mask * noise) for noise in group] for group in groups)
        return np.vstack([sampler.samples(noises, exact, mass) for noises in each])[:, :3]

    print("| Design | Condensate, d₁ and d₂ without the modes | With them |\n|---|---|---|")
    whole = [sampled(exact) for exact in (False, True)]

    def show(name: str, parts: int, found: list[Reals]) -> None:
        ratios = (parts * x.var(0) / plain.var(0) for x, plain in zip(found, whole, strict=True))
        cells = (", ".join(f"{x:.2g}" for x in each) for each in ratios)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)

    for name, labels in dilutions.items():
        parts = int(labels.max()) + 1
        masks = [space.from_rows((labels == n) * (1 + 1j) * parts**0.5) for n in range(parts)]
        show(name, parts, [np.mean([sampled(low, m) for m in masks], 0) for low in (False, True)])
    for heavy in 0.1, 0.5:
        weights = [MASS / heavy, 1, 1]
        rest = [x - weights * sampled(bool(n), mass=heavy) for n, x in enumerate(whole)]
        show(f"Splitting off the mass {heavy}, if that part were free", 1, rest)
    for tolerance in TOLERANCE, 1e-3:
        solvers = Solver(tolerance, 10**6), sampler.solver.to(tolerance)
        for solver in solvers:
            solver.on(sampler.dirac).solve([MASS**2], groups[0][0])()
        print(f"Iterations to {tolerance:g}, plain and deflated:", *(s.iterations for s in solvers))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["fields", "noise", "seconds", "designs"])
    parser.add_argument("folders", type=Path, nargs="+")
    arguments = parser.parse_args()
    arguments.folders[0].mkdir(parents=True, exist_ok=True)
    globals()[arguments.what](*arguments.folders)


if __name__ == "__main__":
    main()
