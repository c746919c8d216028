"""The jobs on which `peer.py` compares prhmc with other codes, and those codes' best settings."""

import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarks.jobs import JOBS, sample_field
from prhmc.io.folders.run import RunFolder
from prhmc.io.runfile import validate, write_run_file

OUR_TURN = 10  # Then each turn holds one of the default measurements of the eigenvalues.


@dataclass(frozen=True)
class Race:
    job: dict[str, Any]  # All have the default measurements and acceptance rule.
    their_turn: int  # in trajectories
    milc_forces: int = 0
    qex: dict[str, Any] = field(default_factory=dict)

    @property
    def is_tuned(self) -> bool:
        return "md" not in self.job


def _one_link(beta: float, flavors: int) -> dict[str, Any]:
    quarks = [{"mass": 0.05, "flavors": flavors}]
    return {"lattice": {"size": [8, 8, 8, 8]}, "gauge": {"beta": beta}, "quarks": quarks}


_LIKE_MILC = {"md": {"steps": 10}, "solver": {"force_tolerance": 1e-4, "action_tolerance": 1e-8}}
_HISQ = {key: JOBS["production"][key] for key in ("lattice", "gauge", "fermions", "quarks")}
_QEX = {"beta": 5.2, "adjFac": 0, "mass": 0.05, "tau": 1, "hmasses": 0.25}
_QEX |= {"gsteps": 10, "fsteps": 10, "hfsteps": 10, "frsq": 1e-7, "arsq": 1e-12}
RACES = {
    "standard": Race(_one_link(5.4, 2) | _LIKE_MILC, 2, milc_forces=20),
    "four-flavour": Race(_one_link(5.2, 4), 4, qex=_QEX),
    "production": Race(_HISQ, 1, milc_forces=8),
}


def started(name: str, folder: Path) -> dict[str, Any]:
    """The job on its sample field, or else on one that is made once and kept in the folder."""
    folder.mkdir(parents=True, exist_ok=True)
    job, start = RACES[name].job, sample_field(name) or folder / "start.ildg"
    if not start.exists():
        run_file, run = folder / "start.toml", {"thermalization": "auto", "trajectories": 0}
        write_run_file(run_file, validate(job | {"run": run}), name)
        _prhmc("run", run_file, "--out", folder / "start")
        made = RunFolder(folder / "start")
        _prhmc("convert", made.checkpoint(made.checkpoints()[-1]), start, "--format", "ildg")
    return job | {"run": {"start": str(start)}}


def _prhmc(*words: str | Path) -> None:
    subprocess.run([sys.executable, "-m", "prhmc", *words], stdout=sys.stderr, check=True)
