"""A pilot: a run, mostly on a small lattice, from which the cost of another is judged."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from prhmc.actions.plan import QuarkPlan
from prhmc.analysis.streams import Stream, read_stream
from prhmc.errors import DamagedFile, InputError
from prhmc.io.folders.run import RunFolder
from prhmc.io.folders.scan import ScanFolder
from prhmc.io.gauge.checkpoint_file import CheckpointHeader, read_header
from prhmc.io.runfile import validate
from prhmc.parameters import Parameters
from prhmc.parameters.keys import changes
from prhmc.tuning.warm_up import is_tuned

_FEWEST, _RECENT = 4, 50  # trajectories whose seconds count
_NARROWEST, _WIDEST, _LONGEST_TIME = 4, 8, 12  # extents of a pilot of our own
_WARM_UP, _UNTUNED_WARM_UP = 150, 40
_TRAJECTORIES, _OF_HEATBATH = 30, 1000


@dataclass(frozen=True)
class Pilot:
    path: Path
    request: Parameters
    parameters: Parameters  # in force
    plans: list[QuarkPlan]
    checkpoint: CheckpointHeader  # its newest
    timed: list[int]  # its recent trajectories
    seconds: list[float]  # of those
    problems: list[str]  # the kinds in its verdict
    slowest: tuple[str, float] | None  # among its plain observables, with τ_int

    @property
    def scatter(self) -> float:
        """The relative error of its mean seconds."""
        mean = statistics.fmean(self.seconds)
        return statistics.stdev(self.seconds) / mean / math.sqrt(len(self.seconds))


def read_pilot(path: Path) -> Pilot:
    """It may still be running. Not collective."""
    if ScanFolder(path).exists():
        raise InputError(f"{path} holds a scan. Name one of its chains as the pilot.")
    folder = RunFolder(path)
    if not (path.is_dir() and (entries := folder.settings())):
        raise InputError(f"{path} is not a run folder, so it cannot be the pilot.")
    stream = read_stream(path)
    numbers, seconds = stream.rows["trajectory"], stream.rows["seconds"]
    # The first trajectory with some settings also prepares their tables.
    counts = (numbers > _unchanged_since(entries)) & np.isfinite(seconds) & (seconds > 0)
    if entries[-1].get("warm_up") or counts.sum() < _FEWEST:
        raise InputError(
            f"The pilot in {path} is too short. It needs {_FEWEST + 1} trajectories after its "
            "thermalization, with its present settings. Let it run on."
        )
    return Pilot(
        path=path,
        request=validate(entries[-1]["requested"]),
        parameters=validate(entries[-1]["parameters"]),
        plans=[QuarkPlan.from_dict(plan) for plan in entries[-1]["approximations"]],
        checkpoint=_newest_checkpoint(folder),
        timed=numbers[counts][-_RECENT:].astype(int).tolist(),
        seconds=seconds[counts][-_RECENT:].tolist(),
        problems=stream.health.kinds,
        slowest=_slowest(stream),
    )


def _unchanged_since(entries: Sequence[dict[str, Any]]) -> int:
    """The trajectory from which a step has meant the same work as now."""
    now, first = validate(entries[-1]["parameters"]), 0
    for entry in reversed(entries):
        if any(not key.startswith("run.") for key in changes(validate(entry["parameters"]), now)):
            break
        first = entry["first_trajectory"]
    return first


def _newest_checkpoint(folder: RunFolder) -> CheckpointHeader:
    if not (numbers := folder.checkpoints()):
        raise InputError(f"The pilot in {folder.path} has no checkpoint yet. Wait for one.")
    try:
        return read_header(folder.checkpoint(numbers[-1]))
    except DamagedFile as error:
        raise InputError(f"{error} Move it away, and the one before it will serve.") from None


def _slowest(stream: Stream) -> tuple[str, float] | None:
    if {"stuck", "unthermalized", "too-short"}.intersection(stream.health.kinds):
        return None
    means = [e for e in stream.estimates if e.quantity.of_the_phase and e.quantity.is_mean]
    slowest = max((e for e in means if e.error), key=lambda each: each.tau, default=None)
    return (slowest.quantity.name, slowest.tau) if slowest else None


def pilot_size(request: Parameters) -> tuple[int, ...]:
    """Half of each extent or less, but for those that the physics fixes."""
    *space, time = size = request.lattice.size
    small = [min(n, _WIDEST, max(_NARROWEST, n // 4 * 2)) for n in size]
    if time < min(space) and time <= _LONGEST_TIME:  # It sets the temperature.
        small[3] = time
    if request.fermions.magnetic_flux:
        small[:2] = size[:2]
    for axis, extent in enumerate(request.gauge.defect_size):
        small[axis] = max(small[axis], extent + extent % 2)
    return tuple(small)


def short_pilot(request: Parameters, size: Sequence[int]) -> Parameters:
    """A run that chooses its settings as the request would."""
    run, tuned = request.run, is_tuned(request)
    waits = tuned or run.thermalization == "auto"
    own = {
        "start": "cold" if "start" in run.paths else run.start,
        "seed": run.seed,
        "tune": tuned,
        "thermalization": "auto" if waits else _UNTUNED_WARM_UP,
        "max_thermalization": _WARM_UP,
        "trajectories": _OF_HEATBATH if request.uses_heatbath else _TRAJECTORIES,
        "checkpoint_every": 0,
    }
    tables = request.model_dump(exclude_unset=True, exclude={"measure"})
    return validate(tables | {"lattice": {"size": list(size)}, "run": own})
