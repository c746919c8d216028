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
from prhmc.analysis.streams import Stream
from prhmc.io.folders.scan import Member, ScanFolder, ScanManifest
from prhmc.io.runfile import validate

_STREAMS, _LENGTH = 4, 200
_MODEL = Model(jump=100, memory=0.3, rate=0.5)  # 200 trajectories are enough for it.


def write_scan(folder: Path, streams: Sequence[Stream]) -> list[Path]:
    """Gives the folders of its chains."""
    members = []
    for number, stream in enumerate(streams):
        assert stream.parameters
        (chain := folder / f"chain{number}").mkdir(parents=True, exist_ok=True)
        rows, tables = stream.history, stream.parameters.model_dump(exclude_defaults=True)
        table, header = np.transpose([*rows.values()]), ",".join(rows)
        np.savetxt(chain / "history.csv", table, "%.17g", ",", header=header, comments="")
        settings = [{"first_trajectory": 1, "parameters": tables, "requested": tables}]
        (chain / "run.json").write_text(json.dumps({"format_version": 1, "settings": settings}))
        values = {"gauge.beta": stream.parameters.gauge.beta}
        place: dict[str, Any] = {"values": values, "stream": number, "seed": tables["run"]["seed"]}
        members.append(Member(folder=chain.name, trajectories=len(table), **place))
    parameters = validate(TABLES).model_dump(mode="json")
    ScanFolder(folder).store(ScanManifest(parameters=parameters, chains=members))
    return [folder / member.folder for member in members]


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
    parser.add_argument("--every", type=int, nargs="+", default=[1], help="1 4 samples unevenly")
    parser.add_argument("--no-plot", action="store_true")
    options, rng = parser.parse_args(), np.random.default_rng(1)
    print(f"CPU time and peak memory, with {_STREAMS} streams of {_LENGTH} trajectories a point:")
    for apart in options.apart:
        for points in options.points:
            betas = np.round(5 + (np.arange(points) - points // 2) * apart / _MODEL.sigma, 9)
            with tempfile.TemporaryDirectory() as name:
                chains = np.repeat(betas, _STREAMS).tolist()
                streams = [_MODEL.stream(rng, b, _LENGTH, tuple(options.every)) for b in chains]
                write_scan(scan := Path(name) / "scan", streams)
                costs = f"--json {cost(scan, '--json')}"
                if not options.no_plot:
                    costs += f", --plot {cost(scan, '--plot', Path(name) / 'scan.png')}"
            print(f"  {points} points, {apart} sigma apart: {costs}")


if __name__ == "__main__":
    main()
