"""Measuring stored fields into a folder of results. It changes no other file."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial
from pathlib import Path

from mpi4py import MPI

from prhmc.analysis.stored import verified
from prhmc.campaign.memory import bytes_to_measure, require_room
from prhmc.campaign.runs.continuation import other_physics
from prhmc.campaign.stopping import Lookout, Stopped
from prhmc.campaign.surveys.stored_fields import StoredFields
from prhmc.domain.grid import choose_grid, spell
from prhmc.domain.lattice import Lattice
from prhmc.domain.ranks import on_root
from prhmc.domain.rng import Rng
from prhmc.domain.sharing import require_shared_folder
from prhmc.errors import InputError, RunError
from prhmc.fields.gauge import GaugeField
from prhmc.io.folders.lock import FolderLock
from prhmc.io.folders.measured import FieldRecord, MeasuredFolder, MeasuredManifest, same_field
from prhmc.io.gauge.formats import read_gauge_file, restore_unitarity
from prhmc.measure.agenda import Reading, agenda_on
from prhmc.observables.measurement import Context
from prhmc.observables.released import as_table
from prhmc.parameters.keys import changes


@dataclass
class Survey:
    """One chain's fields, and their trajectories by what has become of them in this job.

    Its methods are collective, unless they say otherwise.
    """

    fields: StoredFields
    out: MeasuredFolder
    manifest: MeasuredManifest
    warn: Callable[[str], None]
    measured: list[int] = field(default_factory=list)
    unusable: list[int] = field(default_factory=list)
    remaining: list[int] = field(default_factory=list)

    def prepare(self, comm: MPI.Intracomm, grid: Sequence[int] | None) -> None:
        """Find what remains to do, or else refuse. It leaves no trace on disk."""
        _, size, measured_with, *_ = self.manifest
        self._grid = choose_grid(size, comm.size, grid)
        on_root(comm, self._require_same_settings)
        require_shared_folder(comm, self.out.path)
        need = partial(bytes_to_measure, measured_with, size, self._grid)
        self._has_room = require_room(comm, need, self.warn)
        self.remaining = sorted(self.fields.files.keys() - on_root(comm, self._done))

    def is_thermalizing(self, number: int) -> bool:
        """Not collective."""
        return bool(self.manifest.run and number <= self.manifest.run.run.warm_up)

    def measure(self, numbers: Sequence[int], lookout: Lookout, say: Callable[[str], None]) -> None:
        """Those of the remaining fields. It raises `Stopped` if it is asked to."""
        (run, size, measured_with, *_), comm = self.manifest, lookout.comm
        assert isinstance(comm, MPI.Intracomm)
        lock = FolderLock(self.out.lock)
        try:
            on_root(comm, partial(self._claim, lock))
            done = on_root(comm, self._done)  # Another job may have been here.
            with Lattice(size, comm, self._grid) as lattice:
                agenda = agenda_on(lattice, measured_with, has_room=self._has_room)
                for number in numbers:
                    self._look(lookout)
                    self.remaining.remove(number)
                    if number in done:
                        continue
                    if found := self._load(number, lattice):
                        # These are the random numbers with which a run would have measured.
                        rng = Rng(run.run.seed if run else 0, number).sub("measure")
                        reading = agenda.take(found[1], rng)
                        on_root(comm, partial(self._store, lock, number, found[0], reading))
                        self.measured.append(number)
                        say(f"{found[0]}: plaquette {reading.values['plaquette']:.6f}")
                    elif any(on_root(comm, path.exists) for path in self.fields.files[number]):
                        self.unusable.append(number)  # Else a running job has pruned it.
                    del found
        finally:
            lock.release()

    def _look(self, lookout: Lookout) -> None:
        lookout.look()
        if on_root(lookout.comm, self.out.stop_file.exists):
            raise Stopped(f"{self.out.stop_file} exists. Remove it to go on")

    def _load(self, number: int, lattice: Lattice) -> tuple[Path, GaugeField] | None:
        """The first of its files that holds the field."""
        for path in self.fields.files[number]:
            try:
                links = read_gauge_file(path, lattice, self.warn)
            except (InputError, RunError) as error:
                self.warn(str(error))
                continue
            restore_unitarity(links)
            if self._fits(number, links.plaquette()):
                return path, links
            self.warn(f"{path} is not this chain's field: the history has another plaquette.")
        return None

    # Only rank 0 does the rest.

    def _fits(self, number: int, plaquette: float) -> bool:
        return bool(same_field(plaquette, self.fields.plaquettes.get(number, plaquette)))

    def _require_same_settings(self) -> None:
        before, now = self.out.manifest(), self.manifest
        if not (before and self.out.trajectories()):
            return
        if before.run and now.run:
            found = other_physics(before.run, now.run)
        elif before.run or now.run:
            found = ["one is a run's folder, and the other a list of files"]
        else:
            found = [] if before.size == now.size else [f"{spell(before.size)} → {spell(now.size)}"]
        if found:
            raise InputError(
                f"{self.out.path} holds the measurements of another chain ({'; '.join(found)}). "
                "Name another folder with --out."
            )
        old, new = (each.measured_with.in_effect() for each in (before, now))
        if found := list(changes(old, new).values()):
            raise InputError(
                f"{self.out.path} holds measurements with other settings ({'; '.join(found[:6])}). "
                "Give the same options as before, or name another folder with --out."
            )

    def _done(self) -> set[int]:
        """Those that have their record, and all their arrays."""
        records = {number: self.out.read(number) for number in self.out.trajectories()}
        for number, record in records.items():
            if not self._fits(number, record.row["plaquette"]):
                raise InputError(
                    f"{self.out.file(number)} is of a field that is no longer in the chain: the "
                    "run went back and took another course. Remove that file and the later ones."
                )
            for path in self.fields.files.get(number, []):
                if record.digest != self.fields.digest(path):
                    raise InputError(
                        f"{path} is not the file of that name that {self.out.path} has measured. "
                        "Give each stream a folder of its own with --out."
                    )
        done, rows = set(records), as_table([record.row for record in records.values()])
        arrays = verified(self.out.arrays.read(Context()), rows, [])
        for title in self.manifest.measured_with.titles_in_hdf5:
            done &= {
                n for part in arrays if part.measurement.title == title for n in part.trajectories
            }
        return {int(number) for number in done}

    def _claim(self, lock: FolderLock) -> None:
        self.out.create()
        lock.acquire()
        self._require_same_settings()  # Another job may have been here since the first look.
        if not self.out.trajectories():
            self.out.write_manifest(self.manifest)

    def _store(self, lock: FolderLock, number: int, path: Path, reading: Reading) -> None:
        lock.confirm()
        for samples in reading.for_hdf5:
            self.out.arrays.append(samples)
        row: dict[str, float] = {"trajectory": number}
        row["thermalizing"] = int(self.is_thermalizing(number))
        row |= {column: value for column, value in reading.values.items() if value is not None}
        self.out.write(
            FieldRecord(self.fields.name(path), row, reading.csv_tables, self.fields.digest(path))
        )


def measure_all(
    surveys: Sequence[Survey],
    grid: Sequence[int] | None,
    lookout: Lookout,
    say: Callable[[str], None],
) -> None:
    """Each field that has no result yet. Bad input leaves no trace on disk. Collective.

    The averages leave out the thermalisation, so its fields come last.
    """
    assert isinstance(lookout.comm, MPI.Intracomm)
    for survey in surveys:
        survey.prepare(lookout.comm, grid)

    def left() -> int:
        return sum(len(survey.remaining) for survey in surveys)

    def with_time_left(text: str) -> None:
        seconds = round((time.monotonic() - start) / (total - left()) * left())
        say(f"{text}, about {timedelta(seconds=seconds)} left" if left() else text)

    total, start = left(), time.monotonic()
    done = sum(len(survey.fields.files) for survey in surveys) - total
    say(f"{done} field(s) are done, and {total} are to measure.")
    try:
        for late in False, True:
            for survey in surveys:
                if numbers := [n for n in survey.remaining if survey.is_thermalizing(n) == late]:
                    survey.measure(numbers, lookout, with_time_left)
    except Stopped as reason:
        say(f"Stopped, because {reason}.")
