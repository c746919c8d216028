"""Time series, and tables of them with a column `trajectory`."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Series = NDArray[np.float64]
Rows = NDArray[np.float64]  # a series in each row
Columns = dict[str, Series]

# In a table of several streams, stream k has its trajectory t under the number t + k × this.
STREAM_STRIDE = 2**32
RARE_GAPS = 0.05  # So small a share of the gaps makes no spacing: they are pauses, or strays.

_MOST_DIRECT_LAGS = 600  # Beyond this a Fourier transform is faster.
_SHORT = 2048  # values. Such series are transformed together.


def select(table: Columns, wanted: NDArray[np.bool_] | slice) -> Columns:
    """Some of the rows."""
    return {name: column[wanted] for name, column in table.items()}


def among(trajectories: Series, others: Series) -> slice | NDArray[np.bool_]:
    """Which of some rising trajectories are also in others. A slice takes no time or memory."""
    if not len(others):
        return slice(0)
    first, end = np.searchsorted(trajectories, [others[0], others[-1] + 1]).tolist()
    if others[-1] - others[0] < len(others) or np.array_equal(trajectories[first:end], others):
        return slice(first, end)
    return np.isin(trajectories, others)


def values_at(table: Columns, name: str, trajectories: Series) -> Series:
    """A column's, with NaN where the table lacks the column or the row."""
    numbers = table["trajectory"]
    if name not in table or not len(numbers):
        return trajectories * np.nan
    places = np.minimum(np.searchsorted(numbers, trajectories), len(numbers) - 1)
    return np.where(numbers[places] == trajectories, table[name][places], np.nan)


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


def stream_slices(trajectories: Series) -> list[slice]:
    """The places of each stream that was `join`ed."""
    if trajectories[0] // STREAM_STRIDE == trajectories[-1] // STREAM_STRIDE:
        return [slice(0, len(trajectories))]
    ends = np.flatnonzero(np.diff(np.floor(trajectories / STREAM_STRIDE))) + 1
    return [slice(*pair) for pair in itertools.pairwise([0, *ends.tolist(), len(trajectories)])]


def lag_sums(rows: Rows, streams: Sequence[slice], lags: int) -> Rows:
    """For each row, Σ x[i] x[i + t] within the streams, for t = 0 … lags − 1."""
    longest = max(stream.stop - stream.start for stream in streams)
    if lags > _MOST_DIRECT_LAGS or longest <= max(_SHORT, lags**2):
        unit = 1 << max(0, (longest + lags).bit_length() - 3)  # Sizes of small primes are fast.
        size = -(-(longest + lags) // unit) * unit
        spectra = (np.fft.rfft(rows[:, stream], size) for stream in streams)
        return np.fft.irfft(sum(each.real**2 + each.imag**2 for each in spectra), size)[:, :lags]
    return np.array([sum(_direct_sums(row[stream], lags) for stream in streams) for row in rows])


def _direct_sums(x: Series, lags: int) -> Series:
    """In lines of `lags` values, a partner is in the same line or the next. Matrices are fast."""
    lines = x[: len(x) // lags * lags].reshape(-1, lags)
    last = np.pad(x[lines.size :], (0, lags - len(x) % lags))[None]
    same = lines.T @ lines + last.T @ last
    following = lines[:-1].T @ lines[1:] + (lines[-1:].T @ last if len(lines) else 0)
    places = np.arange(lags)[:, None]
    return np.asarray(np.hstack([same, following])[places, places + places.T].sum(axis=0))


def clock(trajectories: Series) -> Series:
    """The time that is covered up to and with each sample.

    Streams follow one another, and a rare pause counts only as much as a common gap.
    """
    gaps = np.diff(trajectories, prepend=-np.inf)
    gaps[[stream.start for stream in stream_slices(trajectories)]] = np.inf
    inner = gaps[gaps < np.inf]
    widest = np.quantile(inner, 1 - RARE_GAPS, method="lower") if len(inner) else 1.0
    return np.cumsum(np.minimum(gaps, widest))
