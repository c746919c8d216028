"""A self-tuned chain beside the best settings that we have found by hand, in turns."""

import argparse
import json
import math
import os
import statistics
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.jobs import FIELDS, JOBS
from prhmc.campaign.runs.continuation import new_setup
from prhmc.campaign.runs.start import new_chain
from prhmc.io.folders.run import RunFolder
from prhmc.io.runfile import validate, write_run_file
from prhmc.job.world import world
from prhmc.parameters import Parameters
from prhmc.parameters.keys import filled
from prhmc.tuning.recipes import shared_factors
from prhmc.tuning.tuner import TunedChain, Tuner
from prhmc.update.chain import MarkovChain
from prhmc.update.protocol import Row


def job_of(
    size: list[int], beta: float, *quarks: tuple[float, int], **tables: Any
) -> dict[str, Any]:
    gauge = {"beta": beta} | tables.pop("gauge", {})
    listed = [{"mass": mass, "flavors": flavors} for mass, flavors in quarks]
    return {"lattice": {"size": size}, "gauge": gauge, "quarks": listed, **tables}


PHYSICS = {
    "quenched": job_of([8, 8, 8, 8], 6.0),
    "light": job_of([4, 4, 4, 8], 5.0, (0.005, 2)),
    "eight-flavours": job_of([6, 6, 6, 6], 4.5, (0.05, 8)),
    "stout": job_of(
        [6, 6, 6, 6],
        5.5,
        (0.02, 2),
        (0.08, 1),
        gauge={"action": "symanzik"},
        fermions={"action": "stout"},
    ),
    "first-order": job_of([8, 8, 8, 4], 5.04, (0.05, 4)),
    "large": job_of([16, 16, 16, 16], 5.7, (0.3, 2)),
    "standard": job_of([8, 8, 8, 8], 5.4, (0.05, 2)),
    "production": {k: JOBS["production"][k] for k in ("lattice", "gauge", "fermions", "quarks")},
}


class ByHand(NamedTuple):
    integrator: str
    steps: int
    gauge_steps: int = 1
    tolerance: float = 1e-3
    regulators: tuple[float, ...] = ()
    pseudofermions: int = 1

    def keys(self, job: Parameters) -> dict[str, Any]:
        keys: dict[str, Any] = {f"md.{name}": getattr(self, name) for name in self._fields[:3]}
        keys |= {"solver.force_tolerance": self.tolerance, "solver.action_tolerance": 1e-7}
        if len(job.quarks) > 1:
            keys["factors"] = shared_factors(job.quarks[:2], self.regulators)
            keys["factors"][-1]["pseudofermions"] = self.pseudofermions
        elif job.quarks:
            keys["quarks[0].preconditioning"] = self.regulators
            keys["quarks[0].pseudofermions"] = self.pseudofermions
        return keys


_O, _FG = "omelyan", "force-gradient"
BY_HAND = {
    "quenched": [
        ByHand(_FG, 2),
        ByHand(_FG, 1, 2),
        ByHand(_FG, 1, 3),
        ByHand(_O, 5),
        ByHand(_O, 6),
    ],
    "light": [
        ByHand(_O, 16, 1, 3e-3, (0.035, 0.25)),
        ByHand(_O, 17, 1, 1e-2, (0.025, 0.15)),
        ByHand(_O, 15, 1, 5e-3, (0.05, 0.3)),
        ByHand(_O, 20, 1, 3e-3, (0.15,)),
    ],
    "eight-flavours": [
        ByHand(_O, 12, 1, 5e-4, (0.25,), 2),
        ByHand(_O, 11, 1, 1e-3, (0.3,), 2),
        ByHand(_O, 9, 1, 5e-4, (0.15, 0.5), 2),
        ByHand(_O, 11, 1, 1e-3, (), 4),
    ],
    "stout": [
        ByHand(_O, 6, 1, 1e-3, (0.08, 0.25)),
        ByHand(_O, 5, 1, 2e-3, (0.08, 0.3), 2),
        ByHand(_O, 6, 1, 2e-3, (0.15,), 2),
        ByHand(_O, 7, 1, 2e-3, (0.15,)),
    ],
    "first-order": [
        ByHand(_O, 9, 1, 5e-4, (0.25,)),
        ByHand(_O, 8, 1, 1e-3, (0.2,)),
        ByHand(_O, 7, 1, 5e-4, (0.13, 0.4)),
        ByHand(_O, 9, 1, 1e-3, (), 2),
    ],
    "large": [ByHand(_FG, 5, 1, 1e-3, (0.7,)), ByHand(_FG, 6), ByHand(_O, 12)],
    "standard": [
        ByHand(_O, 7, 1, 5e-3, (0.25,)),
        ByHand(_O, 7, 1, 3e-3, (0.35,)),
        ByHand(_O, 6, 2, 3e-3, (0.2,)),
        ByHand(_O, 9, 1, 2e-3),
    ],
    "production": [ByHand(_O, 6, 1, 1e-3, (0.2,)), ByHand(_O, 6, 1, 1e-3, (0.15,), 2)],
}


def self_tuned(name: str, folder: Path) -> TunedChain:
    """From the job's sample field or else a cold start. The folder keeps the warm-up."""
    field = Path(os.environ.get("PRHMC_SAMPLE_CONFIGS", "."), FIELDS.get(name, name)).resolve()
    run = {"thermalization": "auto", "trajectories": 0}
    job = validate(
        PHYSICS[name] | {"run": run | {"start": str(field) if field.is_file() else "cold"}}
    )
    folder.mkdir(parents=True, exist_ok=True)
    write_run_file(run_file := folder / "run.toml", job.without_measurements(), name)
    with (folder / "log").open("a") as log:
        subprocess.run(["prhmc", "run", run_file, "--out", folder], stdout=log, check=True)
    last = RunFolder(folder).checkpoints()[-1]
    job = job.with_run(start=str(RunFolder(folder).checkpoint(last))).without_measurements()
    chain = new_chain(job, world(), None, last)
    print(f"{name}, after {last} trajectories: {json.dumps(chain.tuner.settings.chosen)}")
    return chain


def rival(chain: TunedChain, keys: dict[str, Any]) -> TunedChain:
    """The same physics on the same lattice, with other settings."""
    job = chain.tuner.settings.request.with_run(thermalization=0)
    if job.quarks:  # A looser tolerance than the tuned one would not be reversible.
        tolerances = keys["solver.force_tolerance"], chain.parameters.solver.force_tolerance
        ceiling = chain.parameters.solver.force_ceiling
        keys = keys | {"solver.force_tolerance": min(tolerances), "solver.force_ceiling": ceiling}
    settings, plans, _ = new_setup(filled(job, keys))
    return MarkovChain(Tuner(settings), plans, chain.links)


def race(chains: Sequence[TunedChain], count: int) -> list[list[Row]]:
    """Each chain's rows, when all start each trajectory from the first one's field. Collective."""
    rows: list[list[Row]] = [[] for _ in chains]
    for _ in range(count):
        start = chains[0].links, chains[0].trajectory
        for chain, own in zip(chains, rows, strict=True):
            chain.links, chain.trajectory = start
            own.append(chain.step())
    return rows


def cost(name: str, chain: TunedChain, rows: list[Row]) -> float:
    accept = chain.parameters.accept
    ceiling = accept.lambda_plus if accept.method == "noisy" else 1
    chances = [ceiling * (1 - math.tanh(abs(row["delta_h"] or 0) / 2)) for row in rows]
    seconds, accepted = statistics.fmean(r["seconds"] or 0 for r in rows), statistics.fmean(chances)
    error = statistics.stdev(chances) / math.sqrt(len(rows))
    each = seconds / accepted
    print(f"  {name}: {seconds:.3g} s, {accepted:.0%} ± {error:.0%} accepted, {each:.3g} s each")
    return each


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=PHYSICS)
    parser.add_argument("--trajectories", type=int, default=30, help="of each chain")
    parser.add_argument("--out", type=Path, default=Path("runs/tuning"), help="for the warm-ups")
    options = parser.parse_args()

    tuned = self_tuned(options.job, options.out / options.job)
    rivals, job = BY_HAND[options.job], tuned.tuner.settings.request
    chains = [tuned, *(rival(tuned, choice.keys(job)) for choice in rivals)]
    names = ["self-tuned", *(" ".join(map(str, choice)) for choice in rivals)]
    ours, *hand = map(cost, names, chains, race(chains, options.trajectories))
    print(f"  An accepted trajectory costs {ours / min(hand):.2f} times the best by hand.")


if __name__ == "__main__":
    main()
