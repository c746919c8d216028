"""`prhmc plan` from a pilot on 4⁴, against the real run on 8⁴.

The first stage makes the runs. Their clock counts processor time, so the machine may be busy. The
second, --retime, needs an idle one. It lets copies of both runs go on by the true clock.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from prhmc.io.folders.history import read_history
from prhmc.io.runfile import read_run_file


class Job(NamedTuple):
    physics: str
    pilot: str
    real: str
    again: int  # trajectories of the real run that are timed again


JOBS = {
    "heatbath": Job(
        'gauge.beta = 5.7\nupdate.method = "heatbath"',
        'run = { thermalization = "auto", trajectories = 2000, checkpoint_every = 0 }',
        """measure = { flow_every = 100, flow_time = 1.0, wilson_loops = [{ every = 20 }] }
        run = { thermalization = "auto", trajectories = 600, export_every = 50 }""",
        200,
    ),
    "quenched": Job(
        'gauge = { action = "iwasaki", beta = 8.4 }',
        'run = { thermalization = "auto", trajectories = 50, checkpoint_every = 0 }',
        'run = { thermalization = "auto", trajectories = 100 }',
        30,
    ),
    "one-link": Job(
        "gauge.beta = 5.3\nquarks = [{ mass = 0.1, flavors = 2 }]",
        'run = { thermalization = "auto", trajectories = 50 }',
        """measure.pion_every = 5
        run = { thermalization = "auto", trajectories = 80, keep_checkpoints = 3 }""",
        10,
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
        4,
    ),
}
MAIN = "import sys; from prhmc.cli import main; sys.exit(main())"
PROCESSOR_CLOCK = "import time; time.perf_counter = time.process_time; "
PILOT_AGAIN = 51


def prhmc(folder: Path, *arguments: object, clock: str = "") -> tuple[str, float, int]:
    """Its output, its processor time and its peak memory."""
    command = [sys.executable, "-P", "-c", clock + MAIN, *map(str, arguments)]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as job:
        output = job.stdout.read() if job.stdout else ""
        _, status, usage = os.wait4(job.pid, 0)
    if status:
        sys.exit(f"prhmc {arguments} failed in {folder}.")
    return output, usage.ru_utime + usage.ru_stime, 1024 * usage.ru_maxrss


def last_seconds(run: Path, count: int) -> list[float]:
    return [*read_history(run / "history.csv")["seconds"][-count:]]


def make_runs(job: Job, folder: Path) -> dict[str, Any]:
    """What the real run has cost, less the start of a job. It is made only once."""
    if not (record := folder / "cost.json").exists():
        shutil.rmtree(folder / "real", ignore_errors=True)
        folder.mkdir(parents=True, exist_ok=True)
        for name, keys, extent in ("pilot", job.pilot, 4), ("real", job.real, 8):
            text = f"lattice.size = {[extent] * 4}\n{job.physics}\n{keys}\n"
            newest = max(folder.glob("pilot/checkpoints/*.h5"), default="")
            (folder / f"{name}.toml").write_text(text.replace("CHECKPOINT", str(newest)))
            command = "run", f"{name}.toml", "--out", name
            _, seconds, memory = prhmc(folder, *command, clock=PROCESSOR_CLOCK)
        output, start, _ = prhmc(folder, *command, "--json")
        files = (path for path in (folder / "real").rglob("*") if path.is_file())
        found = {"seconds": seconds - start, "disk_bytes": sum(p.stat().st_size for p in files)}
        record.write_text(json.dumps(found | {"bytes_per_rank": memory} | json.loads(output)))
    return dict(json.loads(record.read_text()))


def plan(folder: Path, pilot: Path, clock: str = "") -> dict[str, Any]:
    output, *_ = prhmc(folder, "plan", "real.toml", "--from", pilot, "--json", clock=clock)
    return dict(json.loads(output))


def compared(planned: dict[str, Any], key: str, real: float) -> str:
    low, high = planned[f"{key}_range"]
    return f"{planned[key] / real:.2f} ({low / real:.2f} to {high / real:.2f})"


def first_stage(job: Job, folder: Path) -> list[str]:
    real, planned = make_runs(job, folder), plan(folder, Path("pilot"), PROCESSOR_CLOCK)
    ours, theirs = planned["parameters"], real["parameters"]
    mds = ours["md"], theirs["md"]
    return [
        compared(planned, "core_hours", real["seconds"] / 3600),
        *(compared(planned, key, real[key]) for key in ("disk_bytes", "bytes_per_rank")),
        f"{ours['run']['thermalization']}, {theirs['run']['thermalization']}",
        ", ".join(f"{md['steps']} {md['integrator']}" for md in mds if md["steps"]),
    ]


def go_on(folder: Path, name: str, copy: Path, more: int) -> list[float]:
    """The seconds of further trajectories in a copy of a run. The first of them is left out."""
    shutil.copytree(folder / name, copy)
    count = read_run_file(folder / f"{name}.toml").run.trajectories
    prhmc(folder, "run", f"{name}.toml", "--out", copy, "--trajectories", count + more + 1)
    return last_seconds(copy, more)


def second_stage(job: Job, folder: Path) -> list[str]:
    """The real run's cost is scaled by how much faster its trajectories are now."""
    real = make_runs(job, folder)
    before = statistics.fmean(last_seconds(folder / "real", real["trajectories"]))
    with tempfile.TemporaryDirectory() as name:
        pilot = go_on(folder, "pilot", Path(name, "pilot"), PILOT_AGAIN)
        planned = plan(folder, Path(name, "pilot"))
        now = go_on(folder, "real", Path(name, "real"), job.again)
    hours = real["seconds"] * statistics.fmean(now) / before / 3600
    # The rare measurements make no noise, so the scatter is that of the middle half.
    quartiles = [(statistics.quantiles(each), len(each)) for each in (pilot, now)]
    error = sum(((c - a) / (1.35 * b)) ** 2 / count for (a, b, c), count in quartiles) ** 0.5
    return [f"{3600 * hours:.0f}", compared(planned, "core_hours", hours), f"{error:.0%}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the runs")
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=[*JOBS])
    parser.add_argument("--retime", action="store_true")
    options = parser.parse_args()
    titles = "Core-hours", "Disk", "Memory", "Warm-up: plan, run", "Steps: plan, run"
    again = "Seconds of the run", "Plan over run, with its range", "Statistical error"
    columns, stage = (again, second_stage) if options.retime else (titles, first_stage)
    print("| Job | " + " | ".join(columns) + " |\n|---" + "|---" * len(columns) + "|")
    for title in options.jobs:
        cells = stage(JOBS[title], options.folder.absolute() / title)
        print(f"| {title} | {' | '.join(cells)} |", flush=True)
