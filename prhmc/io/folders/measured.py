"""The folder that `prhmc measure DIR` fills. docs/files.md describes it. Nothing is collective.

Each field's results are one file, which appears whole or not at all and never changes. Its arrays
are stored before that, and count only once the file is there.
"""

import json
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from prhmc.errors import InputError
from prhmc.io.durable import write_whole
from prhmc.io.folders.arrays import ArrayFolder
from prhmc.io.folders.job import JobFolder
from prhmc.io.folders.jsonfile import reading_json, write_json
from prhmc.io.folders.ladder import Rung, read_rung, write_rung
from prhmc.io.runfile import validate
from prhmc.io.versions import storable, version_for
from prhmc.parameters import Parameters
from prhmc.parameters.survey import SurveyParameters

FORMAT_VERSION = 2  # the newest. It allows fields without a run, and arrays.
_SAME_PLAQUETTE = 1e-6  # An export may be in single precision.


class MeasuredManifest(NamedTuple):
    run: Parameters | None  # those that made the fields, unless another code did
    size: tuple[int, ...]
    measured_with: SurveyParameters
    varied: dict[str, Any]  # the run's values, if it belongs to a scan
    rung: Rung | None = None  # the run's, if it exchanges fields with others


@dataclass(frozen=True)
class FieldRecord:
    """Of one field."""

    file: str  # that held it, within the run folder. Of another code's file only the name
    row: dict[str, float]  # with the columns of a history
    tables: dict[str, list[dict[str, float]]]
    digest: str = ""  # tells another code's file from others of its name


class MeasuredFolder(JobFolder):
    @property
    def _manifest(self) -> Path:
        return self.path / "measurements.json"

    @property
    def arrays(self) -> ArrayFolder:
        return ArrayFolder(self.path / "arrays")

    def exists(self) -> bool:
        return self._manifest.is_file()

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
                    "measurements. Restore that, or name another folder with --out."
                )
            return None
        rung, remedy = read_rung(self.path), "Restore it, or name another folder with --out."
        with reading_json(self._manifest, FORMAT_VERSION, remedy) as stored:
            used, run = stored["measured_with"], stored["run"]
            survey = SurveyParameters(**{key: used[key] for key in SurveyParameters.model_fields})
            size, varied = tuple(used["lattice"]["size"]), dict(stored.get("varied", {}))
            return MeasuredManifest(run and validate(run), size, survey, varied, rung)

    def create(self, inside: str = "") -> None:
        try:
            super().create(inside)
        except InputError as error:
            raise InputError(f"{error} Name another with --out.") from None

    def write_manifest(self, manifest: MeasuredManifest) -> None:
        """In the oldest format that can hold it, so that older releases open what they can."""
        run, survey = manifest.run and storable(manifest.run, 3), manifest.measured_with
        used = {"lattice": {"size": manifest.size}} | ({"gauge": run["gauge"]} if run else {})
        keys = storable(survey, 3)
        tables = {"run": run, "measured_with": used | keys}
        tables |= {"varied": manifest.varied} if manifest.varied else {}
        in_csv = all(each.in_csv for each in survey.measure.measurements)
        old = run and in_csv and version_for({"requested": run, "parameters": keys}) <= 3
        write_json(self._manifest, 1 if old else FORMAT_VERSION, tables)
        if manifest.rung:
            write_rung(self.path, manifest.rung)

    def read(self, trajectory: int) -> FieldRecord:
        remedy = "Remove it, and it will be measured again."
        with reading_json(self.file(trajectory), None, remedy) as stored:
            result = FieldRecord(
                stored["file"], stored["row"], stored["tables"], stored.get("digest", "")
            )
            rows = [result.row, *(row for table in result.tables.values() for row in table)]
            numbers = all(type(value) in (int, float) for row in rows for value in row.values())
            whole = {"thermalizing", "plaquette"} <= result.row.keys()
            if not (numbers and whole and result.row["trajectory"] == trajectory):
                raise ValueError
            return result

    def write(self, result: FieldRecord) -> None:
        path = self.file(int(result.row["trajectory"]))
        content = {key: value for key, value in asdict(result).items() if value != ""}
        write_whole(path, f"{json.dumps(content)}\n".encode())


def same_field(plaquette: Any, other: Any) -> Any:
    """Whether these may be the plaquettes of one field. A NaN says nothing."""
    return ~(np.abs(plaquette - other) > _SAME_PLAQUETTE)
