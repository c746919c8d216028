"""Measurements with several rows a trajectory, one CSV file a kind. Only rank 0 touches them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from prhmc.errors import InputError
from prhmc.io.durable import as_text, naming, sync_appended, write_whole
from prhmc.io.history import Columns

# Every table starts with the column `trajectory`.
COLUMNS = {
    "flow": ("time", "energy", "topological_charge"),
    "pion": ("quark", "t", "correlator"),
    "susceptibility": ("quark", "connected"),
}


@dataclass(frozen=True)
class Table:
    """Its file is made with the first rows."""

    path: Path

    @property
    def _names(self) -> list[str]:
        return ["trajectory", *COLUMNS[self.path.stem]]

    def read(self) -> Columns:
        values = [self._numbers(n, line) for n, line in enumerate(self._lines(), 2)]
        return dict(zip(self._names, np.reshape(values, (-1, len(self._names))).T, strict=True))

    def rows_until(self, trajectory: int) -> int:
        """How many lines lead up to this trajectory. They must be sound, unlike later ones."""
        return self._count_until(trajectory, self._lines())

    def _count_until(self, trajectory: int, lines: Sequence[str]) -> int:
        kept, damage = 0, None
        for count, line in enumerate(lines, 1):
            try:
                wanted = self._numbers(count + 1, line)[0] <= trajectory
            except InputError as error:
                damage = damage or error
                continue
            if wanted and damage:
                raise damage
            kept = count if wanted else kept
        return kept

    def append(self, trajectory: int, rows: Sequence[Mapping[str, float]]) -> None:
        lines = [",".join(map(str, [trajectory, *map(row.get, self._names[1:])])) for row in rows]
        self._add(self.path, lines)

    def rewind(self, trajectory: int) -> None:
        """Move the rows after this trajectory, which will be made again, to a file of their own."""
        if not self.path.exists():
            return
        lines = self._lines()
        kept = self._count_until(trajectory, lines)
        if lines[kept:]:
            self._add(self.path.with_suffix(".discarded.csv"), lines[kept:])
        content = as_text([",".join(self._names), *lines[:kept]]).encode()
        if self.path.read_bytes() != content:
            write_whole(self.path, content)

    def sync(self) -> None:
        if self.path.exists():
            sync_appended(self.path)

    def _add(self, path: Path, lines: Sequence[str]) -> None:
        with naming(path), path.open("a") as file:
            header = [] if file.tell() else [",".join(self._names)]
            file.write(as_text([*header, *lines]))

    def _lines(self) -> list[str]:
        """A last line without its end is still being written, or its job was killed."""
        if not self.path.exists():
            return []
        lines = self.path.read_text(encoding="utf-8-sig", errors="replace").split("\n")[:-1]
        if lines and lines[0].split(",") != self._names:
            raise InputError(f"{self.path} lacks the header {','.join(self._names)}. Move it away.")
        return lines[1:]

    def _numbers(self, number: int, line: str) -> list[float]:
        try:
            return [float(cell) for _, cell in zip(self._names, line.split(","), strict=True)]
        except ValueError:
            count = len(self._names)
            raise InputError(
                f"{self.path}: line {number} is not {count} numbers. Mend or delete it."
            ) from None
