"""Seconds for an accepted trajectory of one of `jobs.py`, in turns with MILC if it is given."""

import argparse
import math
import re
import statistics
import subprocess
from pathlib import Path

from benchmarks.jobs import JOBS, thermalised
from prhmc.campaign.report import breakdown
from prhmc.campaign.runs.start import new_chain
from prhmc.io.folders.run import RunFolder
from prhmc.io.runfile import read_run_file
from prhmc.job.world import world
from prhmc.parameters.measure import MeasureTable
from prhmc.performance.bench import time_trajectories
from prhmc.tuning.tuner import TunedChain

Timing = tuple[float, list[float]]  # the seconds of some trajectories, and their δH


def run_milc(program: Path, job: Path, steps: int, count: int, seed: int) -> Timing:
    """Trajectories of length 1 with so many quark forces. The input is read from its own folder."""
    text = job.read_text()
    keys = {"trajecs": count, "iseed": seed, "steps_per_trajectory": steps}
    for key, value in (keys | {"microcanonical_time_step": 1 / steps}).items():
        text = re.sub(rf"(?m)^{key} .*", f"{key} {value}", text)
    # It reports the end of its input as a failure.
    output = subprocess.run(
        [program.resolve()], input=text, cwd=job.parent, capture_output=True, text=True, check=False
    ).stdout
    (seconds,) = re.findall(r"(?m)^Time = (\S+)", output)
    delta_h = re.findall(r"(?:ACCEPT|REJECT): delta S = (\S+)", output)
    return float(seconds), [float(x) for x in delta_h]


def continued(folder: Path) -> TunedChain:
    """The chain of a run folder, as the default measurements would have it."""
    last = RunFolder(folder).checkpoints()[-1]
    job = read_run_file(folder / "tuned.toml").model_copy(update={"measure": MeasureTable()})
    return new_chain(
        job.with_run(start=str(RunFolder(folder).checkpoint(last))), world(), None, last
    )


def cost(name: str, timings: list[Timing], ceiling: float = 1) -> float:
    """In equilibrium the acceptance is the mean of 2 / (1 + exp |δH|), which scatters little."""
    delta_h = [x for _, values in timings for x in values]
    seconds = sum(total for total, _ in timings) / len(delta_h)
    accepted = ceiling * statistics.fmean(1 - math.tanh(abs(x) / 2) for x in delta_h)
    each = seconds / accepted if accepted else math.inf
    print(f"{name}: {len(delta_h)} × {seconds:.3g} s, {accepted:.0%} accepted, {each:.3g} s each")
    return each


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("job", choices=JOBS)
    add("--milc", nargs=2, type=Path, metavar=("PROGRAM", "INPUT"), help="for the same job")
    add("--milc-steps", nargs="+", type=int, default=[16], help="its numbers of quark forces")
    add("--rounds", type=int, default=2)
    add("--ours", type=int, default=4, help="trajectories before each of MILC's runs")
    add("--theirs", type=int, default=1, help="trajectories in each of MILC's runs")
    add("--self-tuned", type=Path, metavar="DIR", help="also time the chain in this run folder")
    options = parser.parse_args()

    chains: dict[str, TunedChain] = {"by hand": thermalised(options.job, world())}
    if options.self_tuned:
        chains["self-tuned, with its default measurements"] = continued(options.self_tuned)
    ours: dict[str, list[Timing]] = {name: [] for name in chains}
    theirs: dict[int, list[Timing]] = {steps: [] for steps in options.milc_steps}
    profiles = {}
    for seed in range(1, options.rounds + 1):
        for steps, timings in theirs.items():
            for name, chain in chains.items():
                run = time_trajectories(chain, options.ours)
                ours[name].append((run["seconds"] * options.ours, run["delta_h"]))
                profiles[name] = breakdown(run["activities"], run["messages"])
            if options.milc:
                program, job = options.milc
                timings.append(run_milc(program, job, steps, options.theirs, seed))
    mine = []
    for name, chain in chains.items():
        accept = chain.parameters.accept
        ceiling = accept.lambda_plus if accept.method == "noisy" else 1
        mine.append(cost(f"prhmc, {options.job} job, {name}", ours[name], ceiling))
        print(f"  {profiles[name]}")
    for steps, timings in theirs.items() if options.milc else ():
        each = cost(f"MILC, {steps} forces", timings)
        print(f"  {' and '.join(f'{each / x:.1f}' for x in mine)} times ours")


if __name__ == "__main__":
    main()
