"""The time of a job that runs no trajectory, with an empty kernel cache and a warm one."""

import os
import resource
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

RUN = """
lattice.size = [8, 8, 8, 8]
gauge.beta = 5.4
accept.method = "{method}"
run = {{ thermalization = 0, trajectories = 0 }}
quarks = [{{ mass = 0.05, flavors = 2 }}]
"""


def seconds(method: str, ranks: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "run.toml").write_text(RUN.format(method=method))
        command = ["mpirun", "-n", str(ranks), "prhmc", "run", "run.toml", "--out", "out"]
        start = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["PRHMC_CACHE_DIR"]:
        first, usage = seconds("noisy", 1), resource.getrusage(resource.RUSAGE_CHILDREN)
        used = usage.ru_utime + usage.ru_stime
        print(f"First start, with nothing compiled: {first:.1f} s, processor time {used:.1f} s")
        print("Start-up on 8^4, with Remez and one checkpoint")
        for method in "noisy", "metropolis":
            for ranks in 1, 2:
                median = statistics.median(seconds(method, ranks) for _ in range(3))
                print(f"{method:>12} on {ranks} rank(s): {median:.1f} s")
