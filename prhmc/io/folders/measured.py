"""The folder that `prhmc measure DIR` fills. docs/files.md describes it. Nothing is collective.

Each field's results are one file, which appears whole or not at all and is never written again.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from prhmc.errors import DamagedFile, InputError
from prhmc.io.durable import write_whole
from prhmc.io.folders.job import JobFolder
from prhmc.io.runfile import validate
from prhmc.parameters import Parameters

FORMAT_VERSION = 1


class MeasuredManifest(NamedTuple):
    run: Parameters  # those that made the fields
    measured_with: Parameters


@dataclass(frozen=True)
class FieldRecord:
    """Of one field."""

    file: str  # that held it, within the run folder
    row: dict[str, float]  # with the columns of a history
    tables: dict[str, list[dict[str, float]]]


class MeasuredFolder(JobFolder):
    @property
    def _manifest(self) -> Path:
        return self.path / "measurements.json"

    def file(self, trajectory: int) -> Path:
        return self.path / f"{trajectory:06d}.json"

    def trajectories(self) -> list[int]:
        """Those that have been measured, in order."""
        names = (path.stem for path in self.path.glob("*.json"))
        return sorted(int(name) for name in names if re.fullmatch("[0-9]{6}|[1-9][0-9]{6,}", name))

    def manifest(self) -> MeasuredManifest | None:
        """None if the folder is still free."""
        if not self._manifest.exists():
            if self.path.is_file() or any(self.path.glob("[!.]*")):
                raise InputError(
                    f"{self.path} is in use, but has no {self._manifest.name} to say that it holds "
                    "measurements. Name another folder with --out."
                )
            return None
        with _reading(self._manifest, "Restore it, or name another folder with --out") as stored:
            if stored["format_version"] <= FORMAT_VERSION:
                return MeasuredManifest(
                    *(validate(stored[name]) for name in MeasuredManifest._fields)
                )
        raise InputError(f"{self.path} is from a newer prhmc than this one. Upgrade prhmc.")

    def create(self, inside: str = "") -> None:
        try:
            super().create(inside)
        except InputError as error:
            raise InputError(f"{error} Name another with --out.") from None

    def write_manifest(self, manifest: MeasuredManifest) -> None:
        tables = {name: p.model_dump(mode="json") for name, p in manifest._asdict().items()}
        content = json.dumps({"format_version": FORMAT_VERSION, **tables}, indent=1)
        write_whole(self._manifest, f"{content}\n".encode())

    def read(self, trajectory: int) -> FieldRecord:
        with _reading(self.file(trajectory), "Remove it, and it will be measured again") as stored:
            result = FieldRecord(stored["file"], stored["row"], stored["tables"])
            if result.row["trajectory"] != trajectory:
                raise ValueError
            return result

    def write(self, result: FieldRecord) -> None:
        path = self.file(int(result.row["trajectory"]))
        write_whole(path, f"{json.dumps(asdict(result))}\n".encode())


@contextmanager
def _reading(path: Path, remedy: str) -> Iterator[Any]:
    try:
        yield json.loads(path.read_bytes())
    except (ValueError, KeyError, TypeError):
        raise DamagedFile(f"{path} is damaged. {remedy}.") from None
