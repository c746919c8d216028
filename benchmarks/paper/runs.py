"""The chains behind the second and third figure."""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from prhmc.analysis.health.summary import Summary, production, summarise
from prhmc.analysis.reading import dataset_of
from prhmc.analysis.reducer import reduce
from prhmc.io.folders.history import read_history
from prhmc.statistics.estimates import Estimate

# The paper states none of these. β is well below the crossover, which on 4⁴ lies above 5.
BETA, MASS, EXTENT = 4.5, 0.25, 4
THERMALIZATION = 40
BAND_FACTOR = 6  # A band's chain is this much longer than the others.


@dataclass(frozen=True)
class Series:
    """One algorithm. Its index in `ALL_SERIES` goes into the seed."""

    name: str
    label: str
    method: str
    force: str = "rational"
    integrator: str = "leapfrog"


BAND = Series("band", "Metropolis", "metropolis", integrator="omelyan")
NOISY = [
    Series("rational-n", "[3,3] N", "noisy"),
    Series("polynomial-n", "[32,0] N", "noisy", "polynomial"),
]
DIRECT = [
    Series("rational-d", "[3,3] D", "none"),
    Series("polynomial-d", "[32,0] D", "none", "polynomial"),
]
R = Series("r", "R algorithm", "none", integrator="r")
ALL_SERIES = [BAND, *NOISY, *DIRECT, R]


@dataclass(frozen=True)
class Run:
    flavors: int
    series: Series
    steps: int
    trajectories: int

    @property
    def name(self) -> str:
        return f"nf{self.flavors}-{self.series.name}-{self.steps}"

    @property
    def label(self) -> str:
        return "HMC" if (self.flavors, self.series) == (4, BAND) else self.series.label

    @property
    def thermalization(self) -> int:
        """A chain that only shows that everything runs can do with less."""
        return min(THERMALIZATION, self.trajectories // 2)

    @property
    def cost(self) -> float:
        """A rough guess, good enough to start the long runs first."""
        force = self.flavors * (2 if self.series.force == "polynomial" else 1)
        return force * (self.steps + 10) * self.trajectories

    def run_file(self) -> str:
        series, quark = self.series, dict[str, Any](mass=MASS, flavors=self.flavors)
        if series != BAND:  # Four flavours as two roots, so that there is something to correct.
            quark |= {"pseudofermions": self.flavors // 2, "force": series.force}
            quark |= {"degree": 3} if series.force == "rational" else _POLYNOMIAL
        seed = 10**6 * self.flavors + 1000 * ALL_SERIES.index(series) + self.steps
        tables: dict[str, dict[str, Any]] = {
            "[lattice]": {"size": [EXTENT] * 4},
            "[gauge]": {"beta": BETA},
            "[[quarks]]": quark,
            "[md]": {"integrator": series.integrator, "steps": self.steps, "gauge_steps": 1},
            "[accept]": {"method": series.method, "lambda_plus": 0.35, "lambda_minus": 0.35},
            "[solver]": {"force_tolerance": 1e-5, "action_tolerance": 1e-8},
            "[measure]": {"polyakov_every": 0, "condensate_every": 0, "eigenvalues_every": 4},
            "[run]": {"start": "hot", "seed": seed, "thermalization": self.thermalization},
        }
        tables["[run]"] |= {"trajectories": self.trajectories, "checkpoint_every": 100}
        return "".join(
            f"{header}\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in table.items())
            for header, table in tables.items()
        )


_POLYNOMIAL = {"degree": 32, "spectrum": [MASS**2, 7.5]}


@dataclass(frozen=True)
class Result:
    run: Run
    summary: Summary
    estimates: dict[str, Estimate]

    @property
    def step(self) -> float:
        return 1 / self.run.steps

    def value(self, name: str) -> tuple[float, float]:
        """The mean and its error."""
        estimate = self.estimates[name]
        return estimate.mean, estimate.error or np.nan


def all_runs(trajectories: int, quick: bool) -> list[Run]:
    # The linear rule needs small steps to stay a probability. Step-size errors show at large ones.
    noisy_steps, direct_steps = (
        ([27, 8], [14, 8]) if quick else ([40, 32, 27, 16, 8], [20, 14, 10, 8])
    )
    runs = []
    for flavors in 4, 2:
        runs.append(Run(flavors, BAND, 8, BAND_FACTOR * trajectories))
        for series in [*NOISY, *DIRECT, *([R] if flavors == 2 else [])]:
            steps = noisy_steps if series in NOISY else direct_steps
            runs += [Run(flavors, series, count, trajectories) for count in steps]
    return runs


def complete(run: Run, out: Path) -> Result:
    """Run the chain, or what is left of it, and average it."""
    folder = out / run.name
    folder.mkdir(parents=True, exist_ok=True)
    rows = run.thermalization + run.trajectories
    run_file, end = folder / "run.toml", folder / "checkpoints" / f"{rows:06d}.h5"
    # After a change to the run file, prhmc decides whether the chain may go on.
    if not (end.exists() and run_file.exists() and run_file.read_text() == run.run_file()):
        draft = folder / "next.toml"
        draft.write_text(run.run_file())
        command = [sys.executable, "-m", "prhmc", "run", str(draft), "--out", str(folder)]
        with (folder / "log").open("a") as log:
            status = subprocess.run(command, stdout=log, stderr=log).returncode
        if status or len(read_history(folder / "history.csv")["trajectory"]) < rows:
            raise SystemExit(f"{run.name} did not finish: see {folder / 'log'}")
        draft.replace(run_file)
    history = {name: column[:rows] for name, column in read_history(folder / "history.csv").items()}
    estimates = reduce(dataset_of(production(history), {}, None))
    return Result(run, summarise(history), {each.quantity.name: each for each in estimates})
