"""The time for an accepted trajectory of examples/transition.toml, here and in another checkout.

python -m benchmarks.transition_cost FIELD CHECKOUT

Each side has its own code and its own example, on 8³ × 4. They take turns, and begin from
the same field.
"""

import argparse
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np

# For each line that it reads, it prints the time and the δH of a trajectory.
_WORKER = """
import sys, time, tomllib, prhmc
job = tomllib.load(open("examples/transition.toml", "rb"))
job["lattice"]["size"] = [8, 8, 8, 4]
job["run"] |= {"start": sys.argv[1], "thermalization": 0, "seed": 99}
with prhmc.Chain(job) as chain:
    for _ in sys.stdin:
        start = time.process_time()
        row = chain.step()
        print(time.process_time() - start, row["delta_h"], flush=True)
"""


def _worker(checkout: Path, field: Path) -> subprocess.Popen[str]:
    command = [sys.executable, "-c", _WORKER, str(field.absolute())]
    path = os.pathsep.join([str(checkout.absolute()), os.environ.get("PYTHONPATH", "")])
    environment, pipe = os.environ | {"PYTHONPATH": path}, subprocess.PIPE
    return subprocess.Popen(
        command, cwd=checkout, env=environment, stdin=pipe, stdout=pipe, text=True
    )


def _trajectory(worker: subprocess.Popen[str]) -> list[float]:
    assert worker.stdin
    assert worker.stdout
    print(file=worker.stdin, flush=True)
    return [float(word) for word in worker.stdout.readline().split()]


def compare(field: Path, other: Path, count: int) -> None:
    checkouts = {"The other checkout": other, "This one": Path(__file__).parents[1]}
    with ExitStack() as stack:
        workers = [stack.enter_context(_worker(path, field)) for path in checkouts.values()]
        # The first trajectory also prepares the programs.
        rows = np.array([[_trajectory(w) for w in workers] for _ in range(count + 1)])[1:]
    seconds, chances = rows[..., 0], 1 - np.tanh(abs(rows[..., 1]) / 2)
    costs = seconds.mean(axis=0) / chances.mean(axis=0)
    shares = seconds / seconds.mean(axis=0) - chances / chances.mean(axis=0)
    print(
        "| Code | Seconds a trajectory | Accepts | Seconds for an accepted one |\n|---|--:|--:|--:|"
    )
    for n, name in enumerate(checkouts):
        print(
            f"| {name} | {seconds[:, n].mean():.2f} | {chances[:, n].mean():.0%} | {costs[n]:.2f} |"
        )
    ratio, error = costs[1] / costs[0], np.std(np.diff(shares), ddof=1) / np.sqrt(count)
    print(f"The ratio is {ratio:.2f} ± {ratio * error:.2f}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("field", type=Path, help="a gauge file of that physics")
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--count", type=int, default=60, help="trajectories on each side")
    options = parser.parse_args()
    compare(options.field, options.checkout, options.count)
