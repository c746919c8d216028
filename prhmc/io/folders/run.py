"""The files of a run folder. Nothing here is collective."""

import itertools
import re
from pathlib import Path
from typing import Any

from prhmc.errors import DamagedFile, InputError
from prhmc.io.durable import draft_of
from prhmc.io.folders.arrays import ArrayFolder
from prhmc.io.folders.csv_tables import COLUMNS, OWN, OWN_NAME, CsvTable
from prhmc.io.folders.history import history_reaches
from prhmc.io.folders.job import JobFolder
from prhmc.io.folders.jsonfile import reading_json, write_json
from prhmc.io.runfile import validate, write_run_file
from prhmc.io.versions import FORMAT_VERSION, version_for
from prhmc.parameters import Parameters

_TUNED = "The settings that the warm-up chose. Give a new chain a seed of its own."


class RunFolder(JobFolder):
    @property
    def history(self) -> Path:
        return self.path / "history.csv"

    @property
    def tables(self) -> dict[str, CsvTable]:
        return {name: self.table(name) for name in COLUMNS}

    def table(self, name: str) -> CsvTable:
        return CsvTable(self.path / f"{name}.csv")

    def all_tables(self) -> dict[str, CsvTable]:
        """With those of the user's own measurements."""
        names = sorted(path.stem for path in self.path.glob(f"{OWN}*.csv"))
        return self.tables | {n: self.table(n) for n in names if re.fullmatch(OWN + OWN_NAME, n)}

    @property
    def arrays(self) -> ArrayFolder:
        return ArrayFolder(self.path / "arrays")

    @property
    def measured(self) -> Path:
        """Where `prhmc measure` puts its results, unless it is told otherwise."""
        return self.path / "measurements"

    @property
    def _manifest(self) -> Path:
        return self.path / "run.json"

    @property
    def tuned(self) -> Path:
        return self.path / "tuned.toml"

    def export(self, trajectory: int, format: str) -> Path:
        return self.path / "configs" / f"{trajectory:06d}.{'h5' if format == 'hdf5' else format}"

    def checkpoint(self, trajectory: int) -> Path:
        return self.path / "checkpoints" / f"{trajectory:06d}.h5"

    def checkpoints(self) -> list[int]:
        """The trajectories that have one, in order."""
        names = (path.stem for path in self.checkpoint(0).parent.glob("*.h5"))
        numbers = {int(name) for name in names if re.fullmatch("[0-9]{6,}", name)}
        return sorted(number for number in numbers if self.checkpoint(number).exists())

    def stored_fields(self) -> dict[int, list[Path]]:
        """The files of each trajectory. A checkpoint comes first, as it has all the digits."""
        files = {number: [self.checkpoint(number)] for number in self.checkpoints()}
        for path in sorted(self.export(0, "hdf5").parent.glob("*")):
            if name := re.fullmatch(r"([0-9]{6,})\.\w+", path.name):
                files.setdefault(int(name[1]), []).append(path)
        return dict(sorted(files.items()))

    def has_reached(self, goal: int) -> bool:
        """Whether a checkpoint and the history have got so far. It opens no checkpoint."""
        if max(self.checkpoints(), default=-1) < goal:
            return False
        try:
            return history_reaches(self.history, goal) == goal
        except InputError:
            return False

    def way_back(self, reach: int) -> int | None:
        """The checkpoint to go on from, if just the newest lies beyond the history's last row.

        A copy of a running job's folder is like that. If more is lost, the user must decide.
        """
        checkpoints = self.checkpoints()
        ahead = [number for number in checkpoints if number > reach]
        return checkpoints[-2] if len(ahead) == 1 < len(checkpoints) else None

    def describe_mismatch(self, reach: int) -> str:
        """For a history that ends at `reach`, before the newest checkpoint."""
        checkpoints = self.checkpoints()
        end = (
            f"it ends at {reach}, as in an unfinished copy"
            if self.history.exists()
            else "it is missing"
        )
        if (back := self.way_back(reach)) is not None:
            remedy = f"Restore it, or let the run go on from the checkpoint of {back}."
        elif reached := [number for number in checkpoints if number <= reach]:
            remedy = (
                f"Restore it, or move the checkpoints after {reached[-1]} away to go on from there."
            )
        else:
            remedy = "Restore it, or start a new folder with that checkpoint as run.start."
        return (
            f"{self.history} does not hold the trajectories 1 to {checkpoints[-1]} that led to the "
            f"newest checkpoint: {end}. {remedy}"
        )

    def set_aside(self, trajectory: int, why: str = "damaged") -> str:
        """Give a checkpoint a name that no run will open or overwrite, and return that name."""
        path = self.checkpoint(trajectory)
        names = (f"{path.name}.{why}{f'-{n}' if n > 1 else ''}" for n in itertools.count(1))
        return path.rename(next(p for p in map(path.with_name, names) if not p.exists())).name

    def checkpoints_aside(self) -> list[Path]:
        folder = self.checkpoint(0).parent
        return sorted([*folder.glob("*.damaged*"), *folder.glob("*.ahead*")])

    def remove_drafts(self) -> None:
        """Clear away the files that a killed job was writing."""
        for example in self.checkpoint(0), self.export(0, "hdf5"):
            for draft in example.parent.glob(draft_of(Path("[0-9]*")).name):
                draft.unlink()

    def discard_exports(self, after: int) -> None:
        """Move away those that follow a trajectory: the chain may take another course this time."""
        aside = self.path / "configs.discarded"
        for path in list(self.export(0, "hdf5").parent.glob("[0-9]*.*")):
            name = re.fullmatch(r"([0-9]{6,})\.(h5|nersc|ildg|milc|milc\.info)", path.name)
            if name and int(name[1]) > after:
                aside.mkdir(exist_ok=True)
                path.replace(aside / path.name)

    def in_use(self) -> bool:
        """Whether a run has been here."""
        return self.history.exists() or self.checkpoint(0).parent.is_dir()

    def create(self, inside: str = "checkpoints") -> None:
        super().create(inside)

    def settings(self) -> list[dict[str, Any]]:
        """The settings that the chain has had, each in force from its `first_trajectory` on."""
        if not self._manifest.exists():
            return []
        remedy = "The next `prhmc run` will write it anew."
        with reading_json(self._manifest, FORMAT_VERSION, remedy) as manifest:
            for entry in manifest["settings"]:
                int(entry["first_trajectory"]), entry["parameters"]["lattice"]["size"]
                validate(entry["requested"])
            return manifest["settings"]

    def parameters(self) -> Parameters | None:
        """The settings in force, with every automatic choice written out."""
        settings = self.settings()
        return validate(settings[-1]["parameters"]) if settings else None

    def readable_settings(self) -> list[dict[str, Any]]:
        """The same, or none if their file is damaged: a run needs only its checkpoints."""
        try:
            return self.settings()
        except DamagedFile:
            return []

    def record_tuned(self, parameters: Parameters) -> None:
        """Write what the warm-up has chosen as a run file. One of the user's own is moved aside."""
        if self.tuned.exists() and _TUNED.encode() not in self.tuned.read_bytes():
            self.tuned.replace(self.tuned.with_suffix(".toml.before"))
        write_run_file(self.tuned, parameters, _TUNED)

    def record_settings(self, first_trajectory: int, records: dict[str, Any]) -> bool:
        """Note the settings that hold from this trajectory on, unless they held already.

        Returns whether they end a warm-up.
        """
        known = self.readable_settings()
        if not known and self._manifest.exists():
            self._manifest.replace(self._manifest.with_suffix(".json.damaged"))
        settings = [old for old in known if old["first_trajectory"] < first_trajectory]
        # A warm-up has one entry, however its settings change. Its state is for checkpoints.
        records = records | {"warm_up": bool(records.get("warm_up"))}
        names = ["requested", "warm_up"] if records["warm_up"] else records
        ends = bool(settings and settings[-1].get("warm_up")) and not records["warm_up"]
        if not settings or any(settings[-1].get(name) != records[name] for name in names):
            settings.append({"first_trajectory": first_trajectory, **records})
        write_json(self._manifest, max(map(version_for, settings)), {"settings": settings})
        return ends
