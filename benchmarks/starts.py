"""What it costs to begin a chain: from another run's settings, or from a hot or cold start."""

import argparse
import math
import os
import resource
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

import prhmc
from benchmarks.tuning import job_of
from prhmc.api.runs import Run
from prhmc.campaign.runs.start import new_chain
from prhmc.io.folders.run import RunFolder
from prhmc.io.runfile import validate, write_run_file
from prhmc.job.world import world
from prhmc.tuning.approach import floors

LENDERS = {
    "quenched": job_of([4, 4, 4, 4], 5.5),
    "two-flavours": job_of([4, 4, 4, 4], 5.0, (0.1, 2)),
}
_HISQ = {"gauge": {"action": "symanzik"}, "fermions": {"action": "hisq"}}
HOT = {
    "hisq": job_of([12, 12, 12, 6], 6.0, (0.0057, 2), (0.1138, 1), **_HISQ),
    "one-link": job_of([12, 12, 12, 4], 5.2, (0.05, 2)),
}
FIRST_ORDER = job_of([12, 12, 12, 4], 5.04, (0.05, 4))


def _run(folder: Path, job: dict[str, Any], **run: Any) -> float:
    """Run or continue a chain in a new process. Returns its CPU seconds."""
    folder.mkdir(parents=True, exist_ok=True)
    job = job | {"run": {"thermalization": "auto", "trajectories": 0} | run}
    write_run_file(folder / "run.toml", validate(job), folder.name)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with (folder / "log").open("a") as log:
        command = [sys.executable, "-m", "prhmc", "run", "run.toml", "--out", "."]
        subprocess.run(command, stdout=log, stderr=log, check=True, cwd=folder)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def _history(folder: Path) -> Any:
    return np.atleast_1d(np.genfromtxt(RunFolder(folder).history, delimiter=",", names=True))


def _acceptance(rows: Any) -> str:
    """From δH, which scatters less than the decisions. The noisy rule keeps 98% of it."""
    chances = 0.98 * (1 - np.tanh(abs(rows["delta_h"]) / 2))
    return f"{chances.mean():.0%} ± {chances.std(ddof=1) / math.sqrt(len(rows)):.0%}"


def lend(name: str, out: Path, trajectories: int) -> None:
    """A self-tuned run on 4⁴ gives its field and its settings to one on 8⁴."""
    small, job = RunFolder(out / f"{name}-4"), LENDERS[name]
    job = job | {"measure": {"condensate_every": 0, "eigenvalues_every": 0}}
    _run(small.path, job)
    start = str(small.checkpoint(small.checkpoints()[-1]))
    run = {"start": start, "tile": True, "settings_from": str(small.path), "seed": 2}
    large = job | {"lattice": {"size": [8] * 4}, "run": run | {"thermalization": "auto"}}
    with prhmc.Chain(large, out=out / f"{name}-8") as chain:
        tuner, steps, settling, tuning = chain._chain.tuner, [chain.parameters["md"]["steps"]], 0, 0
        while warm_up := tuner.settings.warm_up:
            settling += warm_up.stage == "settling"
            chain.step()
            steps.append(chain.parameters["md"]["steps"])
            tuning = chain.trajectory if steps[-1] != steps[-2] else tuning
        for _ in range(trajectories):
            chain.step()
    rows, lender = _history(out / f"{name}-8"), small.parameters()
    assert lender
    print(
        f"{name}: {lender.md.steps} {lender.md.integrator} steps became {steps[0]}, and at last "
        f"{steps[-1]}. The warm-up took {len(steps) - 1} trajectories, of which {settling} "
        f"settled; the steps last changed after {tuning}. "
        f"Accepted: {_acceptance(rows[rows['exact'] == 1])}."
    )


def warm(name: str, out: Path, trajectories: int) -> None:
    """A whole warm-up from a hot start, and some trajectories after it."""
    seconds = _run(out / name, HOT[name], start="hot")
    print(f"{name}: the warm-up took {seconds:.0f} CPU seconds in this job.")
    seconds = _run(out / name, HOT[name], start="hot", trajectories=trajectories)
    print(f"{trajectories} more trajectories took {seconds:.0f}.")
    describe(out / name)


def describe(folder: Path) -> None:
    rows = _history(folder)
    warm_up, later = rows[rows["thermalizing"] == 1], rows[rows["thermalizing"] == 0]
    for name, part in (("cheap", np.isnan), ("full", np.isfinite)):
        own = warm_up[part(warm_up["condensate_0"])]
        print(f"  {len(own)} {name} trajectories with {own['cg_iterations'].sum():.0f} iterations")
    if len(later) > 1:
        iterations = later["cg_iterations"].mean()
        print(f"  then {iterations:.0f} iterations each, and {_acceptance(later)} accepted")
        run = prhmc.load_run(folder)
        assert isinstance(run, Run)
        for name in "plaquette", "condensate_0", "polyakov_abs":
            print(f"  {name}: {run.obs(name)}")


def phase(start: str, out: Path, seeds: int) -> None:
    """The field that the small lattice hands over, at a first-order transition."""
    for seed in range(seeds):
        run = {"start": start, "seed": seed, "thermalization": "auto"}
        chain = new_chain(job := validate(FIRST_ORDER | {"run": run}), world(), None)
        with chain.links.lattice:
            row = [chain.step() for _ in floors(job)][-1]
        loop = math.hypot(row["polyakov_re"] or 0, row["polyakov_im"] or 0)
        print(f"{start}, seed {seed}: plaquette {row['plaquette']:.4f}, |L| {loop:.3f}")


def main() -> None:
    studies = {"lend": lend, "warm": warm, "phase": phase}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("jobs", nargs="+", help=f"of {[*LENDERS]}, {[*HOT]}, or hot and cold")
    parser.add_argument("--count", type=int, default=30, help="trajectories at the end, or seeds")
    parser.add_argument("--out", type=Path, default=Path("runs/starts"))
    parser.add_argument("--code", type=Path, help="another checkout of prhmc, for `warm` to run")
    options = parser.parse_args()
    if options.code:
        os.environ["PYTHONPATH"] = str(options.code.absolute())
    for name in options.jobs:
        studies[options.study](name, options.out.absolute(), options.count)


if __name__ == "__main__":
    main()
