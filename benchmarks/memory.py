"""The peak memory of a run with one trajectory and a checkpoint, above that of a tiny one."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

# The peak does not depend on the number of steps or of iterations, so both are cut down.
RUN = """
lattice.size = [{0}, {0}, {0}, {0}]
gauge.beta = 5.4
quarks = [{{ mass = 0.05, flavors = 2 }}]
accept.method = "{1}"
md = {{ steps = 1, length = 0.05 }}
solver = {{ force_tolerance = 0.1, action_tolerance = 1e-5 }}
measure.condensate_every = 0
run = {{ start = "hot", thermalization = 0, trajectories = 1 }}
"""


def peak(extent: int, method: str) -> int:
    """In bytes."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "run.toml").write_text(RUN.format(extent, method))
        command = [sys.executable, "-m", "prhmc", "run", "run.toml", "--out", "out"]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as job:
            _, status, usage = os.wait4(job.pid, 0)
    if status:
        sys.exit(f"The run on {extent}^4 failed.")
    return 1024 * usage.ru_maxrss


if __name__ == "__main__":
    peak(2, "noisy")  # Fills the kernel cache.
    idle = peak(2, "noisy")
    print(f"Peak memory in bytes a site, above the {idle / 1e6:.0f} MB of a run on 2^4")
    for method in "metropolis", "noisy":
        sizes = (f"{n}^4: {(peak(n, method) - idle) / n**4:.0f}" for n in (12, 16, 24))
        print(f"{method:>12}  {'  '.join(sizes)}")
