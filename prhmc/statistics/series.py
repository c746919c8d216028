"""Time series, and tables of them with a column `trajectory`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Series = NDArray[np.float64]
Columns = dict[str, Series]

# In a table of several streams, stream k has its trajectory t under the number t + k × this.
STREAM_STRIDE = 2**32


def select(table: Columns, wanted: NDArray[np.bool_] | slice) -> Columns:
    """Some of the rows."""
    return {name: column[wanted] for name, column in table.items()}


def join(tables: Sequence[Columns]) -> Columns:
    """One table from those of several streams. The Γ method tells them apart by their numbers."""
    parts = [
        table | {"trajectory": table["trajectory"] + k * STREAM_STRIDE}
        for k, table in enumerate(tables)
    ]
    names = dict.fromkeys(name for table in tables for name in table)
    return {
        name: np.concatenate([part.get(name, part["trajectory"] * np.nan) for part in parts])
        for name in names
    }


def measured(rows: Columns, column: Series) -> tuple[Series, Series]:
    """The trajectories on which a column has a value, and those values."""
    known = np.isfinite(column)
    return rows["trajectory"][known], column[known]
