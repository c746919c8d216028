"""The time series that a history holds."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from prhmc.io.folders.history import Columns

Series = NDArray[np.float64]

# In a table of several streams, stream k has its trajectory t under the number t + k × this.
STREAM_STRIDE = 2**32

_BOOKKEEPING = re.compile(r"trajectory|thermalizing|accepted|exact|violation|correction|.*_pow\d")
_OBSERVABLES = re.compile(r"plaquette|polyakov_(re|abs)|condensate_\d+")


def quantities(rows: Columns) -> Columns:
    """The columns worth averaging that were measured at least once, and some that follow."""
    series = {}
    for name, column in rows.items():
        if not _BOOKKEEPING.fullmatch(name):
            series[name] = column
        if name == "polyakov_im":
            series["polyakov_abs"] = np.hypot(rows["polyakov_re"], column)
    # For the noisy rule it is R = exp(−δH) Ĉ that has the mean 1.
    factor = np.exp(np.minimum(-rows["delta_h"], 100))
    series["exp_minus_dh"] = factor * np.nan_to_num(rows["correction"], nan=1.0)
    return {name: column for name, column in series.items() if np.isfinite(column).any()}


def observables(rows: Columns) -> Columns:
    """The quantities that describe the state of the system."""
    return {name: c for name, c in quantities(rows).items() if _OBSERVABLES.fullmatch(name)}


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
