"""Kill jobs at random moments on changing numbers of ranks. Nothing may be lost, and no bit differ.

There is one chain for each format of exports. Its trajectories are so cheap that much of the time
goes into files. It begins with a warm-up that tunes itself, and has every table of measurements.
"""

import argparse
import gc
import random
import tempfile
import time
from collections import Counter
from pathlib import Path

from prhmc.job.world import unstarted_mpi

unstarted_mpi()  # Only the forked ranks may start it, so this precedes the other imports.

import prhmc.campaign.runs.loop  # noqa: E402, F401
from prhmc.io.runfile import read_run_file  # noqa: E402
from prhmc.kernels.jit import load_kernels  # noqa: E402
from tests.soak.forks import Job  # noqa: E402
from tests.support import assert_same_chain, history_rows, write_run_file  # noqa: E402

FORMATS = "ildg", "nersc", "milc", "hdf5"
RANKS = [1] * 5 + [2] * 4 + [4]
WARM_UP = 60
TABLES = {
    "lattice": {"size": [4, 2, 2, 4]},
    "gauge": {"beta": 5.0},
    "quarks": [{"mass": 2.0, "flavors": 2}],
    "md": {"length": 0.1},
    "measure": {"flow_every": 7, "flow_time": 0.02, "pion_every": 3, "condensate_sources": 2},
}
RUN = {"thermalization": WARM_UP, "checkpoint_every": 2, "keep_checkpoints": 3, "export_every": 1}


def saved(folder):
    return max((int(path.stem) for path in folder.glob("checkpoints/[0-9]*.h5")), default=0)


def kill_one_job(command, folder, rng, start_up):
    """Returns what the job was doing. `start_up` keeps how long that takes, by number of ranks."""
    ranks, before, log = rng.choice(RANKS), saved(folder), folder.with_suffix(".log")
    job, start = Job([*command, "--trajectories", 10**6], ranks, log), time.monotonic()
    if ranks in start_up and rng.random() < 0.25:
        time.sleep(rng.uniform(0, start_up[ranks]))
    else:
        # Go by the job's own pace, so that a busy machine changes nothing.
        for count in range(1, rng.choice([2, 3]) + 1):
            last = time.monotonic()
            while log.read_text().count("\ntrajectory ") < count and not job.has_ended():
                assert time.monotonic() < start + 300, f"The job hangs:\n{log.read_text()}"
                time.sleep(0.005)
            if count == 1:
                start_up[ranks] = time.monotonic() - start
        time.sleep(rng.uniform(0, 1.5 * (time.monotonic() - last)))
    ended = job.has_ended()
    job.kill(rng.sample(range(ranks), ranks), pause=rng.choice([0, 0.01]))
    assert not ended, f"The job ended by itself:\n{log.read_text()}"
    assert saved(folder) >= before, "A checkpoint was lost."
    assert not list(folder.rglob("*.damaged*")), log.read_text()
    if "\ntrajectory " not in log.read_text():
        return "starting or recovering"
    for place, name in ("checkpoints", "a checkpoint"), ("configs", "an export"):
        if list(folder.glob(f"{place}/.*.tmp")):
            return f"writing {name}"
    return "in the warm-up" if saved(folder) < WARM_UP else "in production"


def soak(place, format, kills, rng):
    """Returns what the kills have hit, and the length of the chain."""
    run = RUN | {"export_format": format}
    run_file = write_run_file(place / f"{format}.toml", **TABLES, run=run)
    run_file.write_text(run_file.read_text() + "[[measure.wilson_loops]]\nevery = 1\n")
    killed, calm = place / "killed" / format, place / "calm" / format
    command, start_up = ("run", run_file, "--out"), {}
    for folder in killed, calm:
        folder.parent.mkdir(exist_ok=True)
    hits = Counter(kill_one_job([*command, killed], killed, rng, start_up) for _ in range(kills))

    total = max(0, saved(killed) - WARM_UP) + 20
    for folder in killed, calm:
        log = folder.with_suffix(".log")
        job = Job([*command, folder, "--trajectories", total], 1, log)
        assert job.wait() == [0], log.read_text()
    assert_same_chain(killed, calm)
    ours, theirs = ({p.name: p.read_bytes() for p in f.glob("configs/*")} for f in (killed, calm))
    assert ours == theirs != {}
    ours, theirs = (
        read_run_file(f / "tuned.toml").with_run(trajectories=1) for f in (killed, calm)
    )
    assert ours == theirs
    ours, theirs = (
        [p.read_bytes() for p in sorted(f.glob("arrays/*loops/*.h5"))] for f in (killed, calm)
    )
    assert ours == theirs != []
    assert not list(killed.rglob("*.tmp"))
    return hits, len(history_rows(killed))


def main():
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__)
    parser.add_argument("--kills", type=int, default=1000, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=1, help="of the moments and the ranks")
    options = parser.parse_args()
    load_kernels()
    gc.freeze()  # Otherwise each fork's first collection would copy all of Python's memory.
    rng, hits = random.Random(options.seed), Counter()
    formats = FORMATS[: max(1, options.kills // 100)]  # A short chain would stay in its warm-up.
    with tempfile.TemporaryDirectory() as place:
        for number, format in enumerate(formats):
            kills = len(range(number, options.kills, len(formats)))
            more, length = soak(Path(place), format, kills, rng)
            hits += more
            print(
                f"{format}: {kills} kills in {length} trajectories, and the same bits.", flush=True
            )
    for activity, number in hits.most_common():
        print(f"{number:5} kills while {activity}")
    if options.kills >= 100:
        assert hits["writing a checkpoint"], (
            "No kill has hit a checkpoint, so this shows too little."
        )
    if options.kills >= 400:
        assert hits["writing an export"], "No kill has hit an export, so this shows too little."


main()
