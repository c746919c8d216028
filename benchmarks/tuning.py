"""A self-tuned chain beside the best settings that we have found by hand, in turns."""

import argparse
import json
import math
import os
import statistics
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.jobs import FIELDS, JOBS
from prhmc.campaign.continuation import new_setup
from prhmc.campaign.start import new_chain
from prhmc.cli.job import world
from prhmc.io.folder import RunFolder
from prhmc.io.runfile import validate, write_run_file
from prhmc.parameters.keys import filled
from prhmc.tuning.chain import TuningChain
from prhmc.update.chain import Row


def _job(size: list[int], beta: float, *quarks: tuple[float, int], **tables: Any) -> dict[str, Any]:
    gauge = {"beta": beta} | tables.pop("gauge", {})
    listed = [{"mass": mass, "flavors": flavors} for mass, flavors in quarks]
    return {"lattice": {"size": size}, "gauge": gauge, "quarks": listed, **tables}


PHYSICS = {
    "quenched": _job([8, 8, 8, 8], 6.0),
    "light": _job([4, 4, 4, 8], 5.0, (0.005, 2)),
    "eight-flavours": _job([6, 6, 6, 6], 4.5, (0.05, 8)),
    "stout": _job(
        [6, 6, 6, 6],
        5.5,
        (0.02, 2),
        (0.08, 1),
        gauge={"action": "symanzik"},
        fermions={"action": "stout"},
    ),
    "first-order": _job([8, 8, 8, 4], 5.04, (0.05, 4)),
    "large": _job([16, 16, 16, 16], 5.7, (0.3, 2)),
    "standard": _job([8, 8, 8, 8], 5.4, (0.05, 2)),
    "production": {k: JOBS["production"][k] for k in ("lattice", "gauge", "fermions", "quarks")},
}
BY_HAND: dict[str, list[dict[str, Any]]] = {}


def self_tuned(name: str, folder: Path) -> TuningChain:
    """From the job's sample field if there is one, else from a cold start. It is kept in a folder."""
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
    print(f"{name}, after {last} trajectories: {json.dumps(chain.settings.chosen)}")
    return chain


def rival(chain: TuningChain, keys: dict[str, Any]) -> TuningChain:
    """The same physics on the same lattice, with other settings."""
    job = chain.settings.request.with_run(thermalization=0)
    settings, plans, _ = new_setup(filled(job, keys))
    return TuningChain(settings, plans, chain.links)


def race(chains: Sequence[TuningChain], count: int) -> list[list[Row]]:
    """Each chain's rows, when all start each trajectory from the first one's field. Collective."""
    rows: list[list[Row]] = [[] for _ in chains]
    for _ in range(count):
        start = chains[0].links, chains[0].trajectory
        for chain, own in zip(chains, rows, strict=True):
            chain.links, chain.trajectory = start
            own.append(chain.step())
    return rows


def cost(name: str, chain: TuningChain, rows: list[Row]) -> float:
    accept = chain.parameters.accept
    ceiling = accept.lambda_plus if accept.method == "noisy" else 1
    chances = [ceiling * (1 - math.tanh(abs(row["delta_h"] or 0) / 2)) for row in rows]
    seconds, accepted = statistics.fmean(r["seconds"] or 0 for r in rows), statistics.fmean(chances)
    error = statistics.stdev(chances) / math.sqrt(len(rows))
    print(f"  {name}: {len(rows)} × {seconds:.3g} s, {accepted:.0%} ± {error:.0%} accepted")
    return seconds / accepted


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=PHYSICS)
    parser.add_argument("--trajectories", type=int, default=60, help="of each chain")
    parser.add_argument("--out", type=Path, default=Path("runs/tuning"), help="for the warm-ups")
    options = parser.parse_args()

    tuned = self_tuned(options.job, options.out / options.job)
    chains = [tuned, *(rival(tuned, keys) for keys in BY_HAND[options.job])]
    names = ["self-tuned", *(json.dumps(keys) for keys in BY_HAND[options.job])]
    ours, *hand = map(cost, names, chains, race(chains, options.trajectories))
    print(f"  An accepted trajectory costs {ours / min(hand):.2f} times the best by hand.")


if __name__ == "__main__":
    main()
