"""The files of a run folder. Nothing here is collective."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prhmc.errors import InputError
from prhmc.io.durable import write_whole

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

    def checkpoint(self, trajectory: int) -> Path:
        return self.path / "checkpoints" / f"{trajectory:06d}.h5"

    def checkpoints(self) -> list[int]:
        """The trajectories that have one, in order."""
        names = (path.stem for path in self.checkpoint(0).parent.glob("*.h5"))
        numbers = {int(name) for name in names if re.fullmatch("[0-9]{6,}", name)}
        return sorted(number for number in numbers if self.checkpoint(number).exists())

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
