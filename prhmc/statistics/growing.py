"""Columns that grow at their end."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from prhmc.statistics.series import Columns


class GrowingColumns:
    """They keep room to spare, so a new row or a look at all rows copies nothing."""

    def __init__(self, names: Sequence[str] = ()) -> None:
        """Unless they are given, the first rows name the columns."""
        self._columns = {name: np.empty(0) for name in names}
        self.length = 0

    def append(self, row: Mapping[str, float | None]) -> None:
        self.extend({name: [math.nan if x is None else x] for name, x in row.items()})

    def extend(self, rows: Mapping[str, ArrayLike]) -> None:
        self.absorb(dict(rows))

    def absorb(self, rows: dict[str, ArrayLike] | Columns) -> None:
        """The same, but it takes each column out of `rows`, so that only one is held twice."""
        self._columns = self._columns or {name: np.empty(0) for name in rows}
        end = self.length + np.size(rows["trajectory"])
        for name, column in self._columns.items():
            if end > len(column):
                self._columns[name] = np.empty(end + end // 8 + 64)
                self._columns[name][: self.length] = column[: self.length]
            self._columns[name][self.length : end] = rows.pop(name, math.nan)
        self.length = end

    def columns(self) -> Columns:
        return {name: column[: self.length] for name, column in self._columns.items()}
