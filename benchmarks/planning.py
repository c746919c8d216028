"""`prhmc plan` from a pilot on 4⁴, against the real run on 8⁴.

The pilots are kept. Each plan and each real run is made afresh, one right after the other.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

from prhmc.io.folders.run import RunFolder


class Job(NamedTuple):
    physics: str
    pilot: str
    real: str


JOBS = {
    "heatbath": Job(
        'gauge.beta = 5.7\nupdate.method = "heatbath"',
        'run = { thermalization = "auto", trajectories = 2000, checkpoint_every = 0 }',
        """measure = { flow_every = 100, flow_time = 1.0, wilson_loops = [{ every = 20 }] }
        run = { thermalization = "auto", trajectories = 300, export_every = 50 }""",
    ),
    "quenched": Job(
        'gauge = { action = "iwasaki", beta = 8.4 }',
        'run = { thermalization = "auto", trajectories = 50, checkpoint_every = 0 }',
        'run = { thermalization = "auto", trajectories = 40 }',
    ),
    "one-link": Job(
        "gauge.beta = 5.3\nquarks = [{ mass = 0.1, flavors = 2 }]",
        'run = { thermalization = "auto", trajectories = 50 }',
        """measure.pion_every = 5
        run = { thermalization = "auto", trajectories = 30, keep_checkpoints = 3 }""",
    ),
    "hisq": Job(
        """gauge = { action = "symanzik", beta = 6.0, u0 = 0.86 }
        fermions.action = "hisq"
        quarks = [{ mass = 0.2, flavors = 2 }, { mass = 0.4, flavors = 1 }]""",
        'run = { thermalization = "auto", trajectories = 20 }',
        """run.settings_from = "pilot"
        run.start = "CHECKPOINT"
        run.tile = true
        run.seed = 2
        run.thermalization = 10
        run.trajectories = 6""",
    ),
}
MAIN = "import sys; from prhmc.cli import main; sys.exit(main())"
PROCESSOR_CLOCK = "import time; time.perf_counter = time.process_time; "
TITLES = "Job", "Seconds", "Core-hours", "Disk", "Memory", "Warm-up: plan, run", "Steps: plan, run"


def prhmc(folder: Path, clock: str, *arguments: str) -> tuple[str, int]:
    """Its output and its peak memory."""
    command = [sys.executable, "-P", "-c", clock + MAIN, *arguments]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as job:
        output = job.stdout.read() if job.stdout else ""
        _, status, usage = os.wait4(job.pid, 0)
    if status:
        sys.exit(f"prhmc {arguments} failed in {folder}.")
    return output, 1024 * usage.ru_maxrss


def prepare(job: Job, folder: Path, clock: str) -> None:
    """Run the pilot, unless it is there, and write the run file of the real run."""
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "real.toml").exists():
        (folder / "pilot.toml").write_text(f"lattice.size = {[4] * 4}\n{job.physics}\n{job.pilot}")
        prhmc(folder, clock, "run", "pilot.toml", "--out", "pilot")
    keys = job.real.replace("CHECKPOINT", str(max(folder.glob("pilot/checkpoints/*.h5"))))
    (folder / "real.toml").write_text(f"lattice.size = {[8] * 4}\n{job.physics}\n{keys}")
    shutil.rmtree(folder / "real", ignore_errors=True)


def compared(plan: dict[str, Any], key: str, real: float) -> str:
    low, high = plan[f"{key}_range"]
    return f"{plan[key] / real:.2f} ({low / real:.2f} to {high / real:.2f})"


def cells(folder: Path, clock: str) -> list[str]:
    """The run's seconds are those of its log, which leave out the start of the job."""
    text, _ = prhmc(folder, clock, "plan", "real.toml", "--from", "pilot", "--json")
    log, memory = prhmc(folder, clock, "run", "real.toml", "--out", "real")
    for name, content in ("plan.json", text), ("real.log", log):
        (folder / name).write_text(content)
    (seconds,) = re.findall(r"Time on rank 0:\s+(\S+) s", log)
    disk = sum(path.stat().st_size for path in (folder / "real").rglob("*") if path.is_file())
    plan = json.loads(text)
    both = plan["parameters"], RunFolder(folder / "real").settings()[-1]["parameters"]
    return [
        seconds,
        compared(plan, "core_hours", float(seconds) / 3600),
        compared(plan, "disk_bytes", disk),
        compared(plan, "bytes_per_rank", memory),
        ", ".join(str(each["run"]["thermalization"]) for each in both),
        ", ".join("{steps} {integrator}".format(**x["md"]) for x in both if x["md"]["steps"]),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the runs")
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=[*JOBS])
    parser.add_argument("--busy", action="store_true", help="count only the processor's time")
    options = parser.parse_args()
    clock = PROCESSOR_CLOCK * options.busy
    print(f"| {' | '.join(TITLES)} |\n|---|--:{'|---' * (len(TITLES) - 2)}|")
    for name in options.jobs:
        prepare(JOBS[name], folder := options.folder.absolute() / name, clock)
        print(f"| {name} | {' | '.join(cells(folder, clock))} |", flush=True)


if __name__ == "__main__":
    main()
