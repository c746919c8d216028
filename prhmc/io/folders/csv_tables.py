"""Measurements with several rows a trajectory, one CSV file a kind. Only rank 0 touches them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from prhmc.errors import InputError
from prhmc.io.durable import sync_appended
from prhmc.io.folders.csvfile import Columns, CsvFile, append_lines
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
    def _names(self) -> list[str]:
        labels, values = self.layout
        return ["trajectory", *labels, *values]

    def read(self) -> Columns:
        """Only the trajectories that the history had before this call are sure to be whole."""
        return self._file().columns()

    def empty(self) -> Columns:
        return {name: np.empty(0) for name in self._names}

    def rows_until(self, trajectory: int) -> int:
        """How many rows lead up to this trajectory. They must be sound, unlike later ones."""
        return len(self._file().split(trajectory)[0].lines)

    def append(self, trajectory: int, rows: Sequence[Mapping[str, float]]) -> None:
        lines = [",".join(map(str, [trajectory, *map(row.get, self._names[1:])])) for row in rows]
        append_lines(self.path, self._names, lines)

    def rewind(self, trajectory: int) -> None:
        """Move the rows after this trajectory, which will be made again, to a file of their own."""
        if self.path.exists():
            kept, later = self._file().split(trajectory)
            kept.store(discarded=later)

    def sync(self) -> None:
        if self.path.exists():
            sync_appended(self.path)

    def _file(self) -> CsvFile:
        key_length = 1 + len(self.layout[0])
        file = CsvFile.read(self.path, key_length, gaps=False) if self.path.exists() else None
        if not file or not file.names:
            return CsvFile(self.path, self._names, key_length, [])
        if file.names != self._names:
            raise InputError(f"{self.path} lacks the header {','.join(self._names)}. Move it away.")
        return file
