"""Where a campaign stands, from its folder alone. It may be running."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from prhmc.analysis.health.verdict import Health
from prhmc.analysis.reading import read_run_dataset
from prhmc.analysis.streams import Stream
from prhmc.errors import InputError
from prhmc.io.folders.failure import read_failure
from prhmc.io.folders.lock import Owners, living_owner
from prhmc.io.folders.run import RunFolder
from prhmc.io.folders.scan import ScanFolder
from prhmc.io.folders.search import SearchFolder
from prhmc.io.runfile import validate
from prhmc.parameters.keys import changes


@dataclass(frozen=True)
class Status:
    state: str  # "running", "finished", "held" by a STOP file, or "stopped"
    job: str | None
    physics: str
    parameters: dict[str, Any]
    trajectory: int  # This and the next two count the thermalisation.
    last_trajectory: int
    checkpoint: int | None
    stream: Stream
    failure: str | None  # why the last job failed
    corrected: bool  # whether the present settings have an acceptance step
    seconds_each: float | None
    notes: list[str]

    @property
    def health(self) -> Health:
        return self.stream.health

    @property
    def seconds_left(self) -> float | None:
        left = max(0, self.last_trajectory - self.trajectory)
        return None if self.seconds_each is None else left * self.seconds_each

    def to_dict(self) -> dict[str, Any]:
        names = "state", "trajectory", "last_trajectory", "checkpoint", "seconds_left", "notes"
        more: dict[str, Any] = {
            "exact": self.health.summary.exact and self.corrected,
            "failure": self.failure,
        }
        more["parameters"] = self.parameters
        return {name: getattr(self, name) for name in names} | self.health.to_dict() | more


def read_status(folder: RunFolder, goal: int | None = None, owners: Owners | None = None) -> Status:
    """A scan gives its own `goal` for run.trajectories, which the chain may not know yet.

    It also gives the `owners` of its chains' locks, which it has watched all at once.
    """
    settings, parameters = folder.settings(), folder.parameters()
    if not parameters:
        raise InputError(f"{folder.path} is not a run folder: it has no run.json.")
    if goal is not None:
        parameters = parameters.with_run(trajectories=goal)
    owner = living_owner(folder.lock) if owners is None else owners.get(folder.lock)
    checkpoints = folder.checkpoints()
    stream = Stream(folder.path, parameters, read_run_dataset(folder, forgiving=True))
    history = stream.history
    reach = int(history["trajectory"].max(initial=0))
    checkpoint = max((number for number in checkpoints if number <= reach), default=None)
    if owner:
        state = "running"
    elif checkpoint is not None and checkpoint >= parameters.run.last_trajectory:
        state = "finished"
    else:
        state = "held" if folder.stop_file.exists() else "stopped"

    notes = [note for old, new in pairwise(settings) for note in _changes(old, new)]
    if settings[-1].get("warm_up"):
        notes.append("The warm-up has not ended yet, so its length is an upper limit.")
    notes += [f"Set aside: {path.name}" for path in folder.checkpoints_aside()]
    if state == "held":
        notes.append(f"Remove {folder.stop_file} to let the next job go on.")
    if parameters.accept.method == "none":
        notes.append("The algorithm is inexact: it has no acceptance step.")
    notes += stream.whole.notes
    recent = history["seconds"][-20:]
    recent = recent[np.isfinite(recent)]
    return Status(
        state=state,
        job=f"process {owner['pid']} on {owner['host']}" if owner else None,
        physics=parameters.describe(),
        parameters=parameters.model_dump(mode="json"),
        trajectory=reach,
        last_trajectory=parameters.run.last_trajectory,
        checkpoint=checkpoint,
        stream=stream,
        failure=read_failure(folder.failure),
        corrected=parameters.accept.method != "none",
        seconds_each=float(np.mean(recent)) if len(recent) else None,
        notes=notes,
    )


@dataclass(frozen=True)
class Milestone:
    """What a string of jobs needs to know."""

    mark: int  # It grows whenever work has been saved.
    finished: bool
    failure: int | None  # It changes whenever a job records a failure, and is None without one.


def read_progress(path: Path) -> Milestone:
    """A folder that is missing or damaged counts as unfinished. The next job will say more."""
    if (scan := ScanFolder(path)).exists():
        with suppress(InputError, OSError):
            return _progress_of_scan(scan)
    return _progress_of_run(RunFolder(path))


def _progress_of_scan(scan: ScanFolder) -> Milestone:
    """Of the chains that the last command named. A failure counts once no other is left to run."""
    manifest = scan.manifest()
    members = [member for member in manifest.chains if member.named]
    chains = [_progress_of_run(scan.run_folder(member)) for member in members]
    left = [c for c, member in zip(chains, members, strict=True) if not scan.is_finished(member)]
    failures = [chain.failure for chain in left if chain.failure is not None]
    failure = max(failures) if left and len(failures) == len(left) else None
    mark, endings = sum(chain.mark for chain in chains), SearchFolder(scan.path).record().endings
    if endings:  # Each round of a search names other chains.
        mark = sum(_progress_of_run(scan.run_folder(one)).mark for one in manifest.chains)
        if all(endings) and not left and scan.failure.exists():
            failure = scan.failure.stat().st_mtime_ns
    return Milestone(mark, not (left or manifest.awaits_ladder) and all(endings), failure)


def _progress_of_run(folder: RunFolder) -> Milestone:
    finished, failure = False, None
    newest = max(folder.checkpoints(), default=-1)
    with suppress(InputError, OSError):
        parameters = folder.parameters()
        finished = parameters is not None and folder.has_reached(parameters.run.last_trajectory)
    with suppress(OSError):
        failure = folder.failure.stat().st_mtime_ns
    return Milestone(max(newest, 0), finished, failure)


def _changes(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """Between two entries of run.json."""
    kind = "requested" if old.get("warm_up") or new.get("warm_up") else "parameters"
    news = [*changes(validate(old[kind]), validate(new[kind])).values()]
    if old.get("warm_up") and not new.get("warm_up"):
        news.append("the settings that the warm-up chose")
    return [f"From trajectory {new['first_trajectory']}: {line}" for line in news]
