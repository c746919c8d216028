"""Accepted trajectories a second with HISQ quarks at m = 0.003 on 12⁴, beside another checkout.

`field` thermalises a field. `accept` estimates the acceptance of each setting, and can be stopped
and run again. `time` times them, and prints the table of light.md.
"""

import argparse
import itertools
import json
import math
import os
import statistics
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import prhmc
from benchmarks.jobs import JOBS
from prhmc.campaign.runs.start import new_chain
from prhmc.domain.rng import Rng
from prhmc.io.runfile import validate
from prhmc.job.world import world
from prhmc.solvers.solver import Solver
from prhmc.update.hamiltonian import Hamiltonian, State
from prhmc.update.observer import Observer
from prhmc.update.rhmc import Rhmc

Job = dict[str, Any]


def job_of(
    integrator: str, steps: tuple[int, ...], tolerance: float, mass: float = 0.003, extent: int = 12
) -> Job:
    """The production job with another light mass, and the best splitting that we know.

    The steps are those of the lightest factor, of the others, and of the gauge force.
    """
    production, regulator = JOBS["production"], max(0.02, 2 * mass)
    _, strange, charm = production["quarks"]
    ladder = [
        ([mass, regulator], [2, -2]),
        ([regulator, 0.065, 0.2], [2, 1, -3]),
        ([0.2, 0.8], [3, -3]),
        ([0.8], [3]),
    ]
    factors = [{"masses": masses, "flavors": n, "level": 1} for masses, n in ladder]
    factors[0]["level"], factors[-1]["pseudofermions"] = 0, 2
    md = dict(zip(("steps", "inner_steps", "gauge_steps"), steps, strict=True))
    return production | {
        "lattice": {"size": [extent] * 4},
        "quarks": [{"mass": mass, "flavors": 2}, strange, charm | {"levels": [1]}],
        "factors": factors,
        "md": md | {"integrator": integrator},
        "solver": {"force_tolerance": tolerance, "action_tolerance": 1e-7},
        "measure": {"polyakov_every": 0, "condensate_every": 0, "eigenvalues_every": 0},
        "run": {"thermalization": 0},
    }


OURS, RIVAL = "processed-5x2", "omelyan-3x1"
# The other checkout gets the tolerance that δH allows, though that is not reversible.
SETTINGS = {
    OURS: job_of("processed-leapfrog", (5, 2, 1), 3e-4),
    "processed-4x3": job_of("processed-leapfrog", (4, 3, 1), 1e-4),
    RIVAL: job_of("omelyan", (3, 1, 2), 1e-3),
}
_TIMER = """
import json, sys, time, prhmc
job, number = json.loads(sys.argv[1]), int(sys.argv[2])
small = {"lattice": {"size": [2] * 4}, "run": {"thermalization": 0}}
prhmc.Chain(job | small).step()  # This prepares the programs.
chain = prhmc.Chain(job, trajectory=number)
start, row = time.process_time(), chain.step()
print(time.process_time() - start, row["cg_iterations"])
"""


def field(out: Path) -> None:
    """Copies of a 6⁴ field, on which the light quarks get lighter. Every trajectory is kept."""
    links = np.broadcast_to(np.eye(3, dtype=complex), (6, 6, 6, 6, 4, 3, 3))
    for extent, mass, count in (6, 0.03, 16), (12, 0.03, 14), (12, 0.008, 6), (12, 0.003, 8):
        job = job_of("processed-leapfrog", (5, 2, 1), 1e-3, mass, extent)
        with prhmc.Chain(job | {"accept": {"method": "none"}}) as chain:
            chain.links = np.tile(links, [extent // len(links)] * 4 + [1] * 3)
            for _ in range(count):
                print(extent, mass, chain.step()["plaquette"], flush=True)
            links = chain.links
    prhmc.write_gauge(_field(out, 0), links)


def _field(out: Path, number: int) -> Path:
    return out / f"field-{number}.h5"


def _at(job: Job, out: Path, number: int) -> Job:
    return job | {"run": {"thermalization": 0, "start": str(_field(out, number))}}


class _Energies(Observer):
    """H at the ends of a trajectory, and at up to three points between them."""

    def __init__(self, hamiltonian: Hamiltonian, steps: int) -> None:
        self._hamiltonian, self.found = hamiltonian, list[float]()
        parts = 3 if steps % 3 == 0 else 4
        self._stops = {round(steps * part / parts) for part in range(parts + 1)}

    def wants(self, step: int) -> bool:
        return step in self._stops

    def see(self, step: int, state: State) -> None:
        self.found.append(self._hamiltonian.energy(state))


def accept(out: Path, names: list[str], count: int) -> None:
    """All settings start from the fields of our chain, with the same momenta and noise.

    δH belongs to the settings and not to the code, so this checkout runs them all.
    """
    store = out / "energies.json"
    found = json.loads(store.read_text()) if store.exists() else {}
    for number, name in itertools.product(range(count), names):
        if str(number) in found.setdefault(name, {}):
            continue
        chain = new_chain(validate(_at(SETTINGS[name], out, number)), world(), None)
        assert isinstance(chain.update, Rhmc) and chain.quarks  # noqa: PT018
        rng = Rng(1, number + 1).sub("update")
        start = chain.update.hamiltonian.refresh(chain.links, rng.sub("refresh"))
        quarks = replace(chain.quarks, precise=Solver(1e-2, 10**4))  # H is good to about that.
        hamiltonian = Hamiltonian({"gauge": chain.gauge, "quarks": quarks})
        energies = _Energies(hamiltonian, chain.parameters.steps)
        end = chain.update.integrator.evolve(start, energies)
        found[name][number] = errors = [h - energies.found[0] for h in energies.found]
        if not _field(out, number + 1).exists():  # Ours comes first.
            verdict = chain.update.rule.decide(errors[-1], chain.links, end.links, rng)
            links = end.links if verdict.accepted else chain.links
            prhmc.write_gauge(_field(out, number + 1), links.to_numpy())
        store.write_text(json.dumps(found))
        print(number, name, np.round(errors, 2), f"{end.links.plaquette():.5f}", flush=True)


def chances(out: Path, name: str) -> list[float]:
    """For each trajectory, Metropolis's mean chance over all stretches of at least half of it."""
    found = []
    for errors in json.loads((out / "energies.json").read_text())[name].values():
        pairs = itertools.combinations(enumerate(errors), 2)
        changes = [b - a for (i, a), (j, b) in pairs if 2 * (j - i) >= len(errors) - 1]
        found.append(statistics.fmean(1 - math.tanh(abs(change) / 2) for change in changes))
    return found


def time(out: Path, names: list[str], count: int, code: Path) -> None:
    """Whole trajectories, in turns. The other checkout runs every setting but ours."""
    runs = [("this", name) for name in names] + [("other", n) for n in names if n != OURS]
    results: dict[tuple[str, str], list[list[float]]] = {run: [] for run in runs}
    for number, (which, name) in itertools.product(range(count), runs):
        path = {"PYTHONPATH": str(code)} if which == "other" else {}
        command = [sys.executable, "-c", _TIMER, json.dumps(_at(SETTINGS[name], out, number))]
        text = subprocess.check_output([*command, str(number)], cwd=out, env=os.environ | path)
        results[which, name].append([float(word) for word in text.split()])
    costs = []
    print("| Code | Settings | Iterations | Seconds | Accepts | Seconds for an accepted one |")
    print("|---|---|--:|--:|--:|--:|")
    for (which, name), rows in results.items():
        (seconds, iterations), each = np.mean(rows, axis=0), chances(out, name)
        mean, error = statistics.fmean(each), statistics.stdev(each) / math.sqrt(len(each))
        costs.append((seconds / mean, error / mean))
        print(
            f"| {which.capitalize()} checkout | {name} | {iterations:,.0f} | {seconds:.1f} | "
            f"{100 * mean:.0f}({100 * error:.0f})% | "
            f"{seconds / mean:.1f} ± {seconds * error / mean**2:.1f} |"
        )
    (ours, our_error), (theirs, their_error) = costs[0], min(costs[len(names) :])
    error = theirs / ours * math.hypot(our_error, their_error)
    print(f"\nThe ratio of accepted trajectories a second is {theirs / ours:.2f} ± {error:.2f}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stage", choices=("field", "accept", "time"))
    parser.add_argument("--out", type=Path, default=Path("runs/light"))
    parser.add_argument("--count", type=int, default=8, help="of the trajectories")
    parser.add_argument("--rivals", nargs="*", choices=list(SETTINGS)[1:], default=[RIVAL])
    parser.add_argument("--code", type=Path, help="the other checkout, for `time`")
    options = parser.parse_args()
    out, names = options.out.absolute(), [OURS, *options.rivals]
    out.mkdir(parents=True, exist_ok=True)
    if options.stage == "field":
        field(out)
    elif options.stage == "accept":
        accept(out, names, options.count)
    elif not options.code:
        parser.error("`time` needs --code")
    else:
        time(out, names, options.count, options.code.absolute())


if __name__ == "__main__":
    main()
