"""Measurements with several rows a trajectory, one CSV file a kind. Only rank 0 touches them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from prhmc.io.durable import sync_appended
from prhmc.io.folders.csvfile import Columns, CsvFile, append_rows
from prhmc.io.folders.csvnumbers import CsvForm
from prhmc.observables.registry import KINDS

# After `trajectory`: the columns that tell one trajectory's rows apart, and the measured ones.
COLUMNS = {
    kind.released.table: (kind.labels, kind.released.in_table)
    for kind in KINDS.values()
    if kind.released and kind.released.table
}
# A measurement of the user's has a table whose name is OWN and then its own, with a column `value`.
OWN, OWN_NAME = "own_", "[A-Za-z0-9_]{1,100}"
# Any column can be asked for by its name alone, so the user's must differ from these.
RESERVED = {"polyakov_abs", "exp_minus_dh", *COLUMNS}.union(*(v for _, v in COLUMNS.values()))


@dataclass(frozen=True)
class CsvTable:
    """Its file is made with the first rows."""

    path: Path

    @property
    def layout(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """As in `COLUMNS`."""
        return COLUMNS.get(self.path.stem, ((), ("value",)))

    @property
    def _form(self) -> CsvForm:
        labels, values = self.layout
        return CsvForm(key=("trajectory", *labels), required=values)

    @property
    def _names(self) -> tuple[str, ...]:
        return self._form.key + self._form.required

    def read(self) -> Columns:
        """All its rows. `read_contents` leaves out the fields that are not whole."""
        return self.own_columns(file) if (file := self.file()) else self.empty()

    def file(self, until: float = np.inf, strict: bool = True, skipped: int = 0) -> CsvFile | None:
        """As for `CsvFile.read`."""
        return (
            CsvFile.read(self.path, self._form, until, strict, skipped)
            if self.path.exists()
            else None
        )

    def own_columns(self, file: CsvFile) -> Columns:
        """In the order of its layout, and without the user's."""
        columns = file.columns()
        return {name: columns[name] for name in self._names}

    def empty(self) -> Columns:
        return {name: np.empty(0) for name in self._names}

    def append(self, trajectory: int, rows: Sequence[Mapping[str, float]]) -> None:
        append_rows(self.path, self._names, ({"trajectory": trajectory, **row} for row in rows))

    def sync(self) -> None:
        if self.path.exists():
            sync_appended(self.path)
