"""The time and the memory of `prhmc analyze` on scans of the model in reweighting.py.

python -m benchmarks.large_scans --points 50 100 200
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.reweighting import TABLES, Model
from prhmc.io.folders.scan import Member, ScanFolder, ScanManifest
from prhmc.io.runfile import validate

_STREAMS, _LENGTH = 4, 200
_MODEL = Model(jump=100, memory=0.3, rate=0.5)  # 200 trajectories are enough for it.


def write_scan(folder: Path, betas: Sequence[float]) -> None:
    rng, members = np.random.default_rng(1), list[Member]()
    for seed, beta in enumerate(np.repeat(betas, _STREAMS).tolist()):
        (chain := folder / f"chain{seed}").mkdir(parents=True)
        rows = _MODEL.history(rng, beta, _LENGTH)
        table, header = np.transpose([*rows.values()]), ",".join(rows)
        np.savetxt(chain / "history.csv", table, "%.17g", ",", header=header, comments="")
        tables = TABLES | {"gauge": {"beta": beta}, "run": {"seed": seed}}
        settings = [{"first_trajectory": 1, "parameters": tables, "requested": tables}]
        (chain / "run.json").write_text(json.dumps({"format_version": 1, "settings": settings}))
        place: dict[str, Any] = {"values": {"gauge.beta": beta}, "stream": seed % _STREAMS}
        members.append(Member(folder=chain.name, seed=seed, trajectories=_LENGTH, **place))
    parameters = validate(TABLES).model_dump(mode="json")
    ScanFolder(folder).store(ScanManifest(parameters=parameters, chains=members))


def cost(*arguments: str | Path) -> str:
    command = [sys.executable, "-m", "prhmc", "analyze", *arguments]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(map(str, command))} has failed.")
    return f"{usage.ru_utime + usage.ru_stime:.1f} s and {usage.ru_maxrss * 1024 / 1e9:.2f} GB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, nargs="+", default=[50, 100, 200])
    parser.add_argument("--apart", type=float, nargs="+", default=[1.0, 0.05], help="in sigma")
    options = parser.parse_args()
    print(f"CPU time and peak memory, with {_STREAMS} streams of {_LENGTH} trajectories a point:")
    for apart in options.apart:
        for points in options.points:
            betas = np.round(5 + (np.arange(points) - points // 2) * apart / _MODEL.sigma, 9)
            with tempfile.TemporaryDirectory() as name:
                write_scan(scan := Path(name) / "scan", betas.tolist())
                plain, drawn = cost(scan, "--json"), cost(scan, "--plot", Path(name) / "scan.png")
            print(f"  {points} points, {apart} sigma apart: --json {plain}, --plot {drawn}")


if __name__ == "__main__":
    main()
