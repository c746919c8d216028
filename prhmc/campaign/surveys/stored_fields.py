"""Measuring the fields that a run has stored. It changes none of the run's files."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypeAlias

from mpi4py import MPI

from prhmc.campaign.memory import bytes_per_rank
from prhmc.campaign.runs.continuation import other_physics
from prhmc.campaign.stopping import Lookout, Stopped
from prhmc.domain.grid import choose_grid
from prhmc.domain.lattice import Lattice
from prhmc.domain.memory import require_memory
from prhmc.domain.ranks import on_root
from prhmc.domain.rng import Rng
from prhmc.domain.sharing import require_shared_folder
from prhmc.errors import InputError, RunError
from prhmc.fields.gauge import GaugeField
from prhmc.io.folders.history import read_history
from prhmc.io.folders.lock import FolderLock
from prhmc.io.folders.measured import FieldRecord, MeasuredFolder, MeasuredManifest
from prhmc.io.folders.run import RunFolder
from prhmc.io.gauge.formats import read_gauge_file, restore_unitarity
from prhmc.measure.agenda import Agenda, requested
from prhmc.operators.staggered import Fermions
from prhmc.parameters.keys import changes

Row: TypeAlias = dict[str, float]
_SAME_PLAQUETTE = 1e-6  # An export may be in single precision.


@dataclass
class SurveyProgress:
    """The trajectories of the stored fields, by what became of them in this job."""

    measured: list[int] = field(default_factory=list)
    unusable: list[int] = field(default_factory=list)
    remaining: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Survey:
    """One job of `prhmc measure DIR`. Its methods are collective, unless they say otherwise."""

    run: RunFolder
    out: MeasuredFolder
    manifest: MeasuredManifest
    say: Callable[[str], None]
    warn: Callable[[str], None]

    def measure_all(
        self, comm: MPI.Intracomm, grid: Sequence[int] | None, lookout: Lookout
    ) -> SurveyProgress:
        """Measure each field that has no result yet. Bad input leaves no trace on disk."""
        parameters, lock = self.manifest.measured_with, FolderLock(self.out.lock)
        grid = choose_grid(parameters.lattice.size, comm.size, grid)
        files = on_root(comm, self._stored_fields)
        on_root(comm, self._require_same_settings)
        require_shared_folder(comm, self.out.path)
        require_memory(comm, bytes_per_rank(parameters, [], grid))
        try:
            on_root(comm, partial(self._claim, lock))
            plaquettes = on_root(comm, self._plaquettes)
            done = on_root(comm, partial(self._done, plaquettes))
            progress = SurveyProgress(remaining=sorted(files.keys() - done))
            self.say(
                f"{len(done)} field(s) are done, and {len(progress.remaining)} are to measure."
            )
            with Lattice(parameters.lattice.size, comm, grid) as lattice:
                action = parameters.fermions.staggered
                fermions = Fermions(action, lattice) if parameters.quarks else None
                schedule = Agenda(requested(parameters), fermions)
                while progress.remaining and not self._must_stop(lookout):
                    number = progress.remaining.pop(0)
                    if found := self._load(files[number], lattice, plaquettes.get(number)):
                        result = self._measure(schedule, number, *found)
                        on_root(comm, partial(self._store, lock, result))
                        progress.measured.append(number)
                    elif any(on_root(comm, path.exists) for path in files[number]):
                        progress.unusable.append(number)  # Else a running job has pruned it.
                    del found
            return progress
        finally:
            lock.release()

    def _must_stop(self, lookout: Lookout) -> bool:
        try:
            lookout.look()
            if on_root(lookout.comm, self.out.stop_file.exists):
                raise Stopped(f"{self.out.stop_file} exists. Remove it to go on")
        except Stopped as reason:
            self.say(f"Stopped, because {reason}.")
            return True
        return False

    def _load(
        self, paths: Sequence[Path], lattice: Lattice, plaquette: float | None
    ) -> tuple[Path, GaugeField] | None:
        """The first of these files that holds the field."""
        for path in paths:
            try:
                links = read_gauge_file(path, lattice, self.warn)
            except (InputError, RunError) as error:
                self.warn(str(error))
                continue
            restore_unitarity(links)
            if _fits(links.plaquette(), plaquette):
                return path, links
            self.warn(f"{path} is not this chain's field: the history has another plaquette.")
        return None

    def _measure(self, schedule: Agenda, number: int, path: Path, links: GaugeField) -> FieldRecord:
        run = self.manifest.run.run
        # These are the random numbers with which the run itself would have measured.
        reading = schedule.take(links, Rng(run.seed, number).sub("measure"))
        row: Row = {"trajectory": number, "thermalizing": int(number <= run.warm_up)}
        row |= {name: value for name, value in reading.values.items() if value is not None}
        return FieldRecord(path.relative_to(self.run.path).as_posix(), row, reading.tables)

    # Only rank 0 does the rest.

    def _stored_fields(self) -> dict[int, list[Path]]:
        newest, every = max(self.run.checkpoints(), default=math.inf), self.run.stored_fields()
        files = {number: paths for number, paths in every.items() if number <= newest}
        later = sum(len(paths) for number, paths in every.items() if number > newest)
        if later:
            self.warn(f"{later} export(s) follow the newest checkpoint, and must wait for another.")
        if not files:
            raise InputError(f"{self.run.path} has no checkpoints or exports to measure.")
        return files

    def _require_same_settings(self) -> None:
        before = self.out.manifest()
        if not (before and self.out.trajectories()):
            return
        if found := other_physics(before.run, self.manifest.run):
            raise InputError(
                f"{self.out.path} holds the measurements of another chain ({'; '.join(found)}). "
                "Name another folder with --out."
            )
        if found := list(changes(before.measured_with, self.manifest.measured_with).values()):
            raise InputError(
                f"{self.out.path} holds measurements with other settings ({'; '.join(found[:6])}). "
                "Give the same options as before, or name another folder with --out."
            )

    def _claim(self, lock: FolderLock) -> None:
        self.out.create()
        lock.acquire()
        self._require_same_settings()  # Another job may have been here since the first look.
        if not self.out.trajectories():
            self.out.write_manifest(self.manifest)

    def _plaquettes(self) -> dict[int, float]:
        """Those that the history has. They tell the chain's fields from others."""
        if not self.run.history.exists():
            return {}
        history = read_history(self.run.history)
        pairs = zip(history["trajectory"], history.get("plaquette", ()), strict=False)
        return {int(number): float(value) for number, value in pairs if math.isfinite(value)}

    def _done(self, plaquettes: Mapping[int, float]) -> list[int]:
        numbers = self.out.trajectories()
        for number in numbers:
            if not _fits(self.out.read(number).row["plaquette"], plaquettes.get(number)):
                raise InputError(
                    f"{self.out.file(number)} is of a field that is no longer in the chain: the "
                    "run went back and took another course. Remove that file and the later ones."
                )
        return numbers

    def _store(self, lock: FolderLock, result: FieldRecord) -> None:
        lock.confirm()
        self.out.write(result)
        self.say(f"{result.file}: plaquette {result.row['plaquette']:.6f}")


def _fits(plaquette: float, expected: float | None) -> bool:
    return expected is None or abs(plaquette - expected) <= _SAME_PLAQUETTE
