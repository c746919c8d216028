"""Time and peak memory of the commands that read a run folder, for two lengths of the chain.

The folders are made up: a real run of one trajectory, whose rows are repeated with noise.
"""

import argparse
import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

RUN = """
lattice.size = [2, 2, 2, 4]
gauge.beta = 5.0
quarks = [{ mass = 0.5, flavors = 2 }]
md.steps = 4
measure = { eigenvalues_every = 1, flow_every = 1 }
run = { thermalization = 0, trajectories = 1 }
"""
CONSTANT = "thermalizing", "exact", "violation", "cg_iterations", "quark", "time"
BLOCK = 1000  # trajectories
PRHMC = sys.executable, "-m", "prhmc"


def make_folder(seed: Path, folder: Path, length: int, flow_every: int) -> None:
    """From the folder of a run of one trajectory."""
    shutil.copytree(seed, folder)
    rng = np.random.default_rng(1)
    last_row = _lengthen(folder / "history.csv", length, 1, rng)
    _lengthen(folder / "susceptibility.csv", length, 1, rng)
    _lengthen(folder / "flow.csv", length, flow_every, rng)
    manifest = json.loads((folder / "run.json").read_text())
    checkpoints = folder / "checkpoints"
    with h5py.File(
        (checkpoints / "000001.h5").rename(checkpoints / f"{length:06d}.h5"), "r+"
    ) as file:
        file.attrs.update(trajectory=length, row=np.bytes_(json.dumps(last_row)))
        for name in "parameters", "requested":
            keys = manifest["settings"][0][name]
            keys["run"]["trajectories"], keys["measure"]["flow_every"] = length, flow_every
            file.attrs[name] = np.bytes_(json.dumps(keys))
    (folder / "run.json").write_text(json.dumps(manifest))


def _lengthen(path: Path, length: int, every: int, rng: np.random.Generator) -> dict[str, float]:
    """Returns the last row."""
    with path.open() as file:
        names, *rows = csv.reader(file)
    with path.open("w") as file:
        print(",".join(names), file=file)
        numbers = range(every, length + 1, every)
        for start in range(0, len(numbers), BLOCK):
            block = numbers[start : start + BLOCK]
            columns = [[str(number) for number in block for _ in rows]]
            for name, *cells in list(zip(names, *rows, strict=True))[1:]:
                columns.append(_with_noise(name, cells * len(block), rng))
            file.writelines(",".join(line) + "\n" for line in zip(*columns, strict=True))
    last = zip(names, columns, strict=True)
    return {name: float(column[-1]) for name, column in last if column[-1] and name != "seconds"}


def _with_noise(name: str, cells: list[str], rng: np.random.Generator) -> list[str]:
    if name in CONSTANT or not cells[0]:
        return cells
    if name == "accepted":
        return [*map(str, (rng.random(len(cells)) < 0.8).astype(int).tolist())]
    values = np.array(cells, float) * rng.normal(1, 0.01, len(cells))
    return [*map(repr, values.tolist())]


def cost(*command: object) -> str:
    start = time.perf_counter()
    with subprocess.Popen([*map(str, command)], stdout=subprocess.DEVNULL) as job:
        _, status, usage = os.wait4(job.pid, 0)
    if status:
        sys.exit(f"{command} failed.")
    seconds, waited = usage.ru_utime + usage.ru_stime, time.perf_counter() - start
    return f"{seconds:6.1f} s {1024 * usage.ru_maxrss / 1e9:5.2f} GB, ended after {waited:.1f} s"


def measure(run_file: Path, folder: Path, length: int, flow_every: int) -> None:
    python = sys.executable, "-c"
    read = "from prhmc.io.folders.contents import *; read_contents(RunFolder(Path({!r})))"
    more = f"--trajectories={length + 1}", f"--set=measure.flow_every={flow_every}"
    commands = {
        "reading alone": (*python, read.format(str(folder))),
        "status": (*PRHMC, "status", folder),
        "analyze": (*PRHMC, "analyze", folder),
        "load_run": (*python, f"import prhmc; prhmc.load_run({str(folder)!r}).obs('plaquette')"),
        "resume": (*PRHMC, "run", run_file, "--out", folder, *more),
    }
    size = sum(path.stat().st_size for path in folder.glob("*.csv"))
    print(f"{length} trajectories, a flow of 51 rows every {flow_every}: {size / 1e6:.0f} MB")
    for name, command in commands.items():
        print(f"  {name:<14}{cost(*command)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lengths", type=int, nargs="+", default=[10**5, 10**6])
    parser.add_argument("--flow-every", type=int, nargs="+", default=[1000, 10])
    options = parser.parse_args()
    print("CPU time and peak memory. A resume makes one more trajectory.")
    with tempfile.TemporaryDirectory() as name:
        run_file, seed, folder = (Path(name, part) for part in ("run.toml", "seed", "long"))
        run_file.write_text(RUN)
        cost(*PRHMC, "run", run_file, "--out", seed)
        for flow_every in options.flow_every:
            for length in options.lengths:
                make_folder(seed, folder, length, flow_every)
                measure(run_file, folder, length, flow_every)
                shutil.rmtree(folder)
