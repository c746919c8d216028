"""The peak memory of a run with one trajectory and a checkpoint, above that of a tiny one."""

import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

# The peak does not depend on the number of steps or of iterations, so both are cut down.
RUN = """
lattice.size = [{0}, {0}, {0}, {0}]
accept.method = "{1}"
md = {{ steps = 1, length = 0.02, gauge_steps = 1 }}
solver = {{ force_tolerance = 0.1, action_tolerance = 1e-5 }}
run = {{ start = "cold", thermalization = 0, trajectories = 1 }}
"""
ACTIONS = {
    "one-link": """
gauge.beta = 5.4
quarks = [{ mass = 0.05, flavors = 2 }]
""",
    "hisq": """
gauge = { action = "symanzik", beta = 5.8, u0 = 0.85535 }
fermions.action = "hisq"
quarks = [
    { mass = 0.013, flavors = 2 },
    { mass = 0.065, flavors = 1 },
    { mass = 0.838, flavors = 1, naik_epsilon = -0.358197 },
]
""",
}


def peak(extent: int, method: str, action: str) -> int:
    """In bytes."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "run.toml").write_text(RUN.format(extent, method) + ACTIONS[action])
        command = [sys.executable, "-m", "prhmc", "run", "run.toml", "--out", "out"]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as job:
            _, status, usage = os.wait4(job.pid, 0)
    if status:
        sys.exit(f"The run on {extent}^4 failed.")
    return 1024 * usage.ru_maxrss


if __name__ == "__main__":
    peak(2, "noisy", "one-link")  # Fills the kernel cache.
    print("Peak memory in bytes a site, above that of the same run on 2^4")
    for action, method in itertools.product(ACTIONS, ["metropolis", "noisy"]):
        idle = peak(2, method, action)
        sizes = (f"{n}^4: {(peak(n, method, action) - idle) / n**4:.0f}" for n in (12, 16))
        print(f"{action:>10} {method:>10}  {'  '.join(sizes)}  ({idle / 1e6:.0f} MB on 2^4)")
