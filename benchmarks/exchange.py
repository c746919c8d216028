"""The cost of an independent topological charge, with and without a defect. See exchange.md.

    python -m benchmarks.exchange plain DIR JOB BETA STEPS TRAJECTORIES
    python -m benchmarks.exchange ladder DIR JOB BETA STEPS CHARGES
    python -m benchmarks.exchange costs DIR

The first two go on where they stopped. The last times all chains in turn, and prints the table.
"""

import contextlib
import io
import math
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from prhmc import cli
from prhmc.campaign.runs.start import new_chain
from prhmc.fields.gauge import GaugeField
from prhmc.io.folders.scan import ScanFolder
from prhmc.io.runfile import validate, write_run_file
from prhmc.measure.flow import gradient_flow
from prhmc.parameters import Parameters
from prhmc.statistics.series import Series
from prhmc.tuning.tuner import TunedChain
from prhmc.update.exchange import Exchange

COMMON: dict[str, Any] = {
    "lattice": {"size": [4, 4, 4, 4]},
    "measure": {"polyakov_every": 0, "condensate_every": 0, "eigenvalues_every": 0},
    "run": {"thermalization": 60, "tune": False},
}
# The rectangles weigh −0.124 of the plaquettes, where DBW2's weigh −0.115.
STIFF = {"action": "symanzik", "coefficients": "tree", "u0": 0.635}
QUARKS = {
    "quarks": [{"mass": 0.5, "flavors": 4}],
    "solver": {"force_tolerance": 1e-4, "action_tolerance": 1e-7},
}
DEFECT_SIZE = 4, 1, 1
DEFECT = "--defect=1:0.1", f"--defect-size={'x'.join(map(str, DEFECT_SIZE))}"
STEP = 1.2  # times 1/√β, with which about 80% are accepted
UNIT = 0.7  # the clover's Q of one instanton, after the flow of `charge`
LOOK_EVERY = 8  # trajectories
DRAWS = 20_000


class Job(NamedTuple):
    kind: str  # "quarks", or without them "hmc" or "heatbath"
    beta: float
    steps: int  # of a trajectory, or sweeps of overrelaxation

    def parameters(self, **run: Any) -> Parameters:
        length = self.steps * STEP / math.sqrt(self.beta)
        hmc: dict[str, Any] = {
            "md": {"length": length, "steps": self.steps, "gauge_steps": 1},
            "accept": {"method": "metropolis"},
        }
        heatbath = {"update": {"method": "heatbath", "overrelaxation": self.steps}}
        own: Any = {"hmc": hmc, "quarks": hmc | QUARKS, "heatbath": heatbath}[self.kind]
        return validate(COMMON | own | {"gauge": STIFF | {"beta": self.beta}}).with_run(**run)

    def path(self, folder: Path, chain: str) -> Path:
        return folder / f"{chain}_{self.kind}_{self.beta:g}_{self.steps}.npz"


def charge(links: GaugeField) -> int:
    *_, last = gradient_flow(links.copy(), 0.3, 0.1)
    return round(last["topological_charge"] / UNIT)


def _chain(parameters: Parameters, links: Any = None, trajectory: int = 0) -> TunedChain:
    chain = new_chain(parameters, MPI.COMM_SELF, None)
    if links is not None:
        chain.links, chain.trajectory = (
            GaugeField.from_numpy(chain.links.lattice, links),
            trajectory,
        )
    return chain


def _advance(chain: TunedChain, trajectories: int) -> GaugeField:
    for _ in range(trajectories):
        chain.step()
    return chain.links


def charged_field(job: Job, seed: int) -> Any:
    """One with |Q| = 1, in equilibrium within that sector. Hot starts often get stuck there."""
    quick, own = job._replace(kind="heatbath", steps=1), job._replace(steps=min(job.steps, 2))
    while True:
        seed += 1
        links = _advance(_chain(quick.parameters(start="hot", seed=seed)), 25)
        if abs(charge(links)) == 1:
            links = _advance(_chain(own.parameters(seed=seed), links.to_numpy(), 50), 70)
            if abs(charge(links)) == 1:
                return links.to_numpy()


def _load(path: Path) -> dict[str, Any]:
    with np.load(path) as stored:
        return dict(stored)


def _save(path: Path, **arrays: Any) -> None:
    np.savez(draft := path.with_name("draft.npz"), **arrays)
    draft.replace(path)


def plain(folder: Path, job: Job, trajectories: int) -> None:
    """Count how often a chain loses its charge. Then it goes back, with new random numbers."""
    if not (path := job.path(folder, "plain")).exists():
        _save(path, start=(start := charged_field(job, 0)), links=start, lost=[])
    stored = _load(path)
    lost, parameters = stored["lost"].tolist(), job.parameters(thermalization=0)
    chain = _chain(parameters, stored["links"], LOOK_EVERY * len(lost))
    while chain.trajectory < trajectories:
        lost.append(abs(charge(_advance(chain, LOOK_EVERY))) != 1)
        if lost[-1]:
            chain = _chain(parameters, stored["start"], chain.trajectory)
        if len(lost) % 25 == 0 or chain.trajectory >= trajectories:
            _save(path, start=stored["start"], links=chain.links.to_numpy(), lost=lost)


class Ladder:
    """A round as in `prhmc scan`, without its files."""

    def __init__(self, job: Job, couplings: Series, links: Any, trajectory: int) -> None:
        rungs = []
        for seed, coupling in enumerate(couplings.tolist(), start=10**6):
            tables = job.parameters(seed=seed, thermalization=0).model_dump(exclude_unset=True)
            if coupling < 1:
                tables["gauge"] |= {"defect_coupling": coupling, "defect_size": DEFECT_SIZE}
            rungs.append(validate(tables))
        self.chains = [_chain(*each, trajectory) for each in zip(rungs, links, strict=True)]
        self.exchange, self.walkers, self.swaps = (
            Exchange(rungs),
            [*range(len(rungs))],
            list[bool](),
        )
        self.rows = [chain.step() for chain in self.chains]

    def round(self) -> None:
        chains, walkers, number = self.chains, self.walkers, self.chains[0].trajectory + 1
        rises = {}
        for rung, (chain, row) in enumerate(zip(chains, self.rows, strict=True)):
            if self.exchange.partner(rung, number) is not None:
                chain.links, rises[rung] = self.exchange.offer(
                    rung, number, chain.links, row["gauge_action"] or 0
                )
        for low, swap in self.exchange.decide(number, rises).items():
            self.swaps.append(swap.accepted)
            if swap.accepted:
                chains[low].links, chains[low + 1].links = chains[low + 1].links, chains[low].links
                walkers[low], walkers[low + 1] = walkers[low + 1], walkers[low]
        self.rows = [chain.step() for chain in chains]

    def follow(self) -> tuple[int, int]:
        """The first rung's field: its rounds there with its charge, and its rounds in all."""
        walker, sign = self.walkers[0], charge(self.chains[0].links)
        stay = life = blanks = 0
        while blanks < 3:  # The charge must stay away, for it may hang half in the defect.
            rung = self.walkers.index(walker)
            if rung == 0:
                stay += sign * charge(self.chains[0].links)
            if life % LOOK_EVERY == 0:
                blanks = 0 if charge(self.chains[rung].links) else blanks + 1
            self.round()
            life += 1
        return stay, life


def _scan(job: Job) -> tuple[list[float], list[Any]]:
    """The couplings that the pilot of `prhmc scan` chooses, and thermalised fields for them."""
    with tempfile.TemporaryDirectory() as place, contextlib.redirect_stdout(io.StringIO()):
        run_file, scan = Path(place, "run.toml"), ScanFolder(Path(place, "scan"))
        write_run_file(run_file, job.parameters(start="cold"), "A frozen charge.")
        cli.main(["scan", str(run_file), *DEFECT, f"--out={scan.path}", "--trajectories=20"])
        members = [one for one in scan.manifest().chains if one.rung and not one.rung.pilot]
        newest = [(f := scan.run_folder(one)).checkpoint(max(f.checkpoints())) for one in members]
        return (
            [one.rung.defect_coupling for one in members if one.rung],
            [_chain(job.parameters(start=str(path))).links.to_numpy() for path in newest],
        )


def ladder(folder: Path, job: Job, charges: int) -> None:
    """Put one charged field after another into the physical chain, and follow each to its end."""
    if not (path := job.path(folder, "ladder")).exists():
        couplings, links = _scan(job)
        _save(path, couplings=couplings, links=links, lives=np.zeros((0, 5)))
    while len((stored := _load(path))["lives"]) < charges:
        count = len(stored["lives"])
        links = [charged_field(job, 100 * count), *stored["links"][1:]]
        rungs = Ladder(job, stored["couplings"], links, 100_001 * count)
        stay, life = rungs.follow()
        others = sum(abs(charge(chain.links)) for chain in rungs.chains)
        stored["lives"] = [
            *stored["lives"],
            (stay, life, sum(rungs.swaps), len(rungs.swaps), others),
        ]
        _save(path, **stored | {"links": [chain.links.to_numpy() for chain in rungs.chains]})


class Result(NamedTuple):
    job: Job
    tempered: bool
    seen: str
    taus: Series  # draws of τ_int(Q)
    bounded: bool  # whether only their lower end means anything
    update: Callable[[], object]


def _result(path: Path, rng: np.random.Generator) -> Result:
    """The draws come from a bootstrap of the charges, or from the binomial law for the losses.

    That is taken so that its lower bounds on τ are Clopper and Pearson's.
    """
    chain, kind, beta, steps = path.stem.split("_")
    job, stored = Job(kind, float(beta), int(steps)), _load(path)
    if chain == "plain":
        looks, losses = len(stored["lost"]), int(stored["lost"].sum())
        taus = -LOOK_EVERY / np.log(rng.beta(looks - losses, losses + 1, DRAWS))
        step = _chain(job.parameters(thermalization=0), stored["links"]).step
        return Result(job, False, f"{losses} in {LOOK_EVERY * looks}", taus, not losses, step)
    stays, lives, swapped, tried, gains = stored["lives"].T
    taus = rng.dirichlet(np.ones(len(stays)), DRAWS) @ stays - 0.5
    rungs = Ladder(job, stored["couplings"], stored["links"], 0)
    seen = (
        f"{len(stays)} in {lives.sum():.0f}, {gains.sum():.0f} gained; {len(rungs.chains)} rungs, "
        f"{swapped.sum() / tried.sum():.0%} swapped"
    )
    return Result(job, True, seen, taus, False, rungs.round)


def _seconds(update: Callable[[], object]) -> float:
    begun, count = time.process_time(), 0
    while (spent := time.process_time() - begun) < 0.15:
        update()
        count += 1
    return spent / count


def costs(folder: Path, rounds: int = 9) -> None:
    """A ladder is compared with the cheapest plain HMC of its β."""
    rng = np.random.default_rng(1)
    results = [_result(path, rng) for path in folder.glob("*_*.npz")]
    results.sort(key=lambda each: (each.job.kind != "quarks", each.job.beta, *each[:2]))
    table = np.array([[_seconds(each.update) for each in results] for _ in range(1 + rounds)])
    seconds = np.median(rng.choice(table[1:], (DRAWS, rounds)), axis=1).T
    cost = [2 * each.taus * own for each, own in zip(results, seconds, strict=True)]
    print(
        "| Job | β | Chain | Steps | Losses in updates | τ_int(Q) | ms an update | Seconds for a Q "
        "| Over plain HMC |\n|---|--:|---|--:|---|--:|--:|--:|--:|"
    )
    for each, own, price in zip(results, seconds, cost, strict=True):
        kind, beta, steps = each.job
        base = (kind.replace("heatbath", "hmc"), beta)
        plains = [n for n, r in enumerate(results) if r.job[:2] == base and not r.tempered]
        ratio = ""
        if each.tempered and plains:
            best = min(plains, key=lambda n: np.median(cost[n]))
            ratio = _spell(price / cost[best], "<")
            if not results[best].bounded:
                ratio = f"{_spell(price / cost[best], '')}, {ratio}"
        bound = ">" * each.bounded
        cells = _spell(each.taus, bound), f"{1000 * np.median(own):.3g}", _spell(price, bound)
        chain = "ladder" if each.tempered else "plain"
        print(f"| {' | '.join([kind, f'{beta:g}', chain, str(steps), each.seen, *cells, ratio])} |")


def _spell(draws: Series, bound: str) -> str:
    """A range that holds 68%, or a bound that holds with 95%."""
    least, low, middle, high, most = (
        f"{float(f'{x:.2g}'):g}" for x in np.percentile(draws, [5, 16, 50, 84, 95])
    )
    return {"<": f"< {most}", ">": f"> {least}", "": f"{middle} ({low} to {high})"}[bound]


if __name__ == "__main__":
    what, place, *words = sys.argv[1:]
    if what == "costs":
        costs(Path(place))
    else:
        Path(place).mkdir(parents=True, exist_ok=True)
        study = {"plain": plain, "ladder": ladder}[what]
        study(Path(place), Job(words[0], float(words[1]), int(words[2])), int(words[3]))
