"""The files of a run folder. Nothing here is collective."""

import itertools
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prhmc.errors import InputError
from prhmc.io.durable import draft_of, write_whole

FORMAT_VERSION = 1  # of run.json, history.csv and the names in the folder


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def history(self) -> Path:
        return self.path / "history.csv"

    @property
    def _manifest(self) -> Path:
        return self.path / "run.json"

    @property
    def lock(self) -> Path:
        return self.path / ".lock"

    @property
    def stop_file(self) -> Path:
        return self.path / "STOP"

    def export(self, trajectory: int, format: str) -> Path:
        return self.path / "configs" / f"{trajectory:06d}.{'h5' if format == 'hdf5' else format}"

    def checkpoint(self, trajectory: int) -> Path:
        return self.path / "checkpoints" / f"{trajectory:06d}.h5"

    def checkpoints(self) -> list[int]:
        """The trajectories that have one, in order."""
        names = (path.stem for path in self.checkpoint(0).parent.glob("*.h5"))
        numbers = {int(name) for name in names if re.fullmatch("[0-9]{6,}", name)}
        return sorted(number for number in numbers if self.checkpoint(number).exists())

    def set_aside(self, trajectory: int) -> str:
        """Give a checkpoint a name that no run will open or overwrite, and return that name."""
        path = self.checkpoint(trajectory)
        names = (f"{path.name}.damaged{f'-{n}' if n > 1 else ''}" for n in itertools.count(1))
        return path.rename(next(p for p in map(path.with_name, names) if not p.exists())).name

    def damaged(self) -> list[Path]:
        return sorted(self.checkpoint(0).parent.glob("*.damaged*"))

    def remove_drafts(self) -> None:
        """Clear away the files that a killed job was writing."""
        for example in self.checkpoint(0), self.export(0, "hdf5"):
            for draft in example.parent.glob(draft_of(Path("[0-9]*")).name):
                draft.unlink()

    def in_use(self) -> bool:
        """Whether a run has been here."""
        return self.history.exists() or self.checkpoint(0).parent.is_dir()

    def create(self) -> None:
        try:
            self.checkpoint(0).parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.path}: cannot make the folder: {error.strerror}.") from None

    def settings(self) -> list[dict[str, Any]]:
        """The settings that the chain has had, each in force from its `first_trajectory` on."""
        if not self._manifest.exists():
            return []
        try:
            manifest = json.loads(self._manifest.read_bytes())
            newer, settings = manifest["format_version"] > FORMAT_VERSION, manifest["settings"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self._manifest} is damaged, or is not from prhmc.") from None
        if newer:
            raise InputError(f"{self.path} is from a newer prhmc than this one. Upgrade prhmc.")
        return settings

    def record_settings(self, first_trajectory: int, records: dict[str, Any]) -> None:
        """Note the settings that hold from this trajectory on, unless they held already."""
        settings = [old for old in self.settings() if old["first_trajectory"] < first_trajectory]
        if not settings or any(settings[-1].get(name) != records[name] for name in records):
            settings.append({"first_trajectory": first_trajectory, **records})
        manifest = {"format_version": FORMAT_VERSION, "settings": settings}
        write_whole(self._manifest, json.dumps(manifest, indent=1).encode() + b"\n")
