"""Runs any release of prhmc on one rank, for `codes.py`. It stays alive between the rounds.

Each line of its input is a JSON list of a method of `Worker` and its arguments. The answer is a
line of its output. It may use only what all the compared releases have.
"""

import json
import sys
import time
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

import prhmc
from prhmc.domain import storage
from prhmc.solvers.solver import Solver

Job = dict[str, Any]
_TOLERANCE, _REPEATS = 1e-8, 5


class Worker:
    def package(self) -> str:
        return prhmc.__file__

    def tune(self, job: Job, folder: str) -> Job:
        """The settings that a warm-up chooses. One that was stopped goes on."""
        run = job["run"] | {"thermalization": "auto"}
        with prhmc.Chain(job | {"run": run}, out=folder) as chain:
            while chain.thermalizing:
                chain.step()
            return chain.parameters

    def open(self, job: Job, trajectory: int) -> None:
        run = job["run"] | {"thermalization": 0}
        self.chain = prhmc.Chain(job | {"run": run}, trajectory=trajectory)
        self.start = self.chain.links
        self.chain.step()  # The first trajectory also prepares the programs.

    def run(self, count: int) -> dict[str, Any]:
        """So many trajectories from the first field, with new random numbers."""
        self.chain.links = self.start
        clock, accept = self.chain._lattice.clock, self.chain.parameters["accept"]
        clock.reset()
        began = time.process_time()
        rows = [self.chain.step() for _ in range(count)]
        return {
            "seconds": (time.process_time() - began) / count,
            "delta_h": [row["delta_h"] for row in rows],
            "ceiling": accept["lambda_plus"] if accept["method"] == "noisy" else 1,
            "activities": clock.activities(),
        }

    def solve(self, shifts: list[float], precision: str) -> tuple[float, int]:
        """The nanoseconds a site for each iteration of a whole solve, and their number."""
        chain = self.chain._chain
        assert chain.quarks
        lattice, dtype = chain.links.lattice, "single" if precision == "single" else "double"
        dirac = chain.quarks.fermions.operator(chain.links, dtype)
        noise = np.random.default_rng(1).normal(size=(lattice.volume // 2, 6))
        source = storage.from_rows(noise.view(np.complex128), lattice.blocks)
        seconds = []
        for _ in range(_REPEATS):
            solver, began = Solver(_TOLERANCE, 10**4, precision), time.process_time()
            solver.on(dirac).solve(shifts, source, others=0.0)()
            seconds.append(time.process_time() - began)
        each = float(np.median(seconds)) / solver.iterations
        return 1e9 * each / lattice.volume, solver.iterations


if __name__ == "__main__":
    # Set the process up as the commands do, which also keeps freed memory for the next force.
    has_moved = Path(prhmc.__file__).with_name("job").is_dir()
    import_module("prhmc.job.world" if has_moved else "prhmc.cli.job").world()
    worker = Worker()
    for line in sys.stdin:
        method, *arguments = json.loads(line)
        print(json.dumps(getattr(worker, method)(*arguments)), flush=True)
