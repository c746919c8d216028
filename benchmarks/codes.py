"""The programs that `peer.py` times. Each runs in a process of its own, on one core.

All their times are processor time, without the start of the program.
"""

import atexit
import json
import os
import re
import resource
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

HERE = Path(__file__).resolve().parents[1]


@dataclass(frozen=True)
class Turn:
    """A few trajectories of length 1. Every turn starts from the job's thermalised field."""

    seconds: float  # for each
    delta_h: list[float]
    ceiling: float = 1  # the acceptance at δH = 0
    activities: dict[str, float] = field(default_factory=dict)


class Code(Protocol):
    def run(self, count: int, seed: int) -> Turn: ...


class Checkout:
    """The prhmc in a folder, behind `worker.py`. The worker ends when this process does."""

    def __init__(self, folder: Path) -> None:
        folder = folder.resolve()
        path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
        self._worker = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("worker.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"PYTHONPATH": path},
        )
        atexit.register(self._worker.communicate)
        if Path(self.ask("package")).parents[1] != folder:
            sys.exit(f"{folder} is no checkout of prhmc.")

    def ask(self, method: str, *arguments: Any) -> Any:
        assert self._worker.stdin
        assert self._worker.stdout
        print(json.dumps([method, *arguments]), file=self._worker.stdin, flush=True)
        return json.loads(self._worker.stdout.readline() or sys.exit("The worker has failed."))


class Prhmc:
    """A job in a checkout. The first turn opens the chain, and later ones count on from there."""

    def __init__(self, checkout: Checkout, job: dict[str, Any]) -> None:
        self._checkout, self._job, self._open = checkout, job, False

    def run(self, count: int, seed: int) -> Turn:
        if not self._open:
            self._checkout.ask("open", self._job, 1000 * seed)
            self._open = True
        return Turn(**self._checkout.ask("run", count))


@dataclass(frozen=True)
class Milc:
    """An RHMC program of MILC's. The input is read from its own folder, and names the field."""

    program: Path
    job: Path
    forces: int  # of the quarks

    def run(self, count: int, seed: int) -> Turn:
        text = self.job.read_text()
        keys = {"trajecs": count, "iseed": seed, "steps_per_trajectory": self.forces}
        for key, value in (keys | {"microcanonical_time_step": 1 / self.forces}).items():
            text = re.sub(rf"(?m)^{key} .*", f"{key} {value}", text)
        used, began = _childrens_seconds(), time.perf_counter()
        output = _output([self.program.resolve()], input=text, cwd=self.job.parent)
        busy = (_childrens_seconds() - used) / (time.perf_counter() - began)
        (elapsed,) = _numbers(r"Time = (\S+)", output)
        return Turn(busy * elapsed / count, _numbers(r"(?:ACCEPT|REJECT): delta S = (\S+)", output))


@dataclass(frozen=True)
class Qex:
    """QEX's `staghmc_h`, with the option and the line of output that `peers.md` describes."""

    program: Path
    options: dict[str, Any]

    def run(self, count: int, seed: int) -> Turn:
        options = self.options | {"trajs": count, "seed": seed}
        words = [f"-{key}:{value}" for key, value in options.items()]
        output = _output(
            [self.program.resolve(), *words], env=os.environ | {"OMP_NUM_THREADS": "1"}
        )
        seconds = statistics.fmean(_numbers(r"Seconds: (\S+)", output))
        return Turn(seconds, _numbers(r"(?:ACCEPT|REJECT):  dH: (\S+)", output))


def _output(command: list[Any], **options: Any) -> str:
    """The status says nothing, because MILC reports the end of its input as a failure."""
    merged: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.run(command, text=True, check=False, **merged, **options).stdout


def _numbers(pattern: str, output: str) -> list[float]:
    found = re.findall(f"(?m)^{pattern}", output)
    if not found:
        sys.exit(f"{output[-2000:]}\nThis output has no line like {pattern!r}.")
    return [float(number) for number in found]


def _childrens_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
