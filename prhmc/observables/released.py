"""Between samples and the history's columns or a CSV file's rows, in which the first kinds lie."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from prhmc.observables.measurement import Axes, Context, Measurement, Samples
from prhmc.statistics.series import Columns, Series, among, select

TableRows = list[dict[str, float]]


def column_names(measurement: Measurement, axes: Axes) -> dict[str, tuple[str, int]]:
    """The history's columns, each with its array and its place in that."""
    columns = measurement.in_csv.columns if measurement.in_csv else {}
    places = Samples(measurement, Context(), np.empty(0), axes, {}).places() if columns else []
    return {
        column.format(**place): (array, index)
        for index, place in enumerate(places)
        for array, column in columns.items()
    }


def as_columns(samples: Samples) -> dict[str, float]:
    """Those of one field, less what is unknown."""
    names = column_names(samples.measurement, samples.axes)
    values = {name: float(samples[array].flat[index]) for name, (array, index) in names.items()}
    return {name: value for name, value in values.items() if not math.isnan(value)}


def as_rows(samples: Samples) -> TableRows:
    """Those of one field: a row for each place along the axes."""
    arrays = samples.measurement.table_arrays
    entries = {array: samples[array].ravel().tolist() for array in arrays}
    return [
        place | {array: entries[array][index] for array in arrays}
        for index, place in enumerate(samples.places() if arrays else [])
    ]


def as_long_table(samples: Samples) -> Columns:
    """The rows of all its fields, as columns."""
    own, places = samples.measurement, samples.places()
    table = {"trajectory": np.repeat(samples.trajectories, len(places))}
    for label in own.labels:
        table[label] = np.tile([float(place[label]) for place in places], len(samples))
    return table | {array: samples[array].ravel() for array in own.table_arrays}


def from_columns(
    measurement: Measurement, context: Context, rows: Columns, table: Columns | None
) -> Iterator[Samples]:
    """From a history, with what the kind's table has for the same trajectories."""
    axes = _axes_in(measurement, rows)
    names = column_names(measurement, axes)
    found = [np.isfinite(rows[name]) for name in names if name in rows]
    if not (found and (known := np.logical_or.reduce(found)).any()):
        return
    rows = {name: rows[name] for name in ["trajectory", *names] if name in rows}
    rows = rows if known.all() else select(rows, known)
    trajectories = rows["trajectory"]
    shape, arrays = (len(trajectories), *map(len, axes)), {}
    for array in measurement.arrays:
        own = [rows.get(name) for name, (home, _) in names.items() if home == array]
        if own and all(column is not None for column in own):
            arrays[array] = (own[0] if len(own) == 1 else np.stack(own, 1)).reshape(shape)  # type: ignore[arg-type, union-attr]
        else:
            arrays[array] = np.broadcast_to(np.nan, shape)
    parts = list(from_rows(lambda _: measurement, context, table)) if table else []
    for array in measurement.in_csv.in_table if parts and measurement.in_csv else ():
        arrays[array] = np.full(shape, np.nan)
        for part in (part for part in parts if part.axes == axes):
            here, there = (
                among(trajectories, part.trajectories),
                among(part.trajectories, trajectories),
            )
            arrays[array][here] = part[array][there]
    yield Samples(measurement, context, trajectories, axes, arrays)


def _axes_in(measurement: Measurement, rows: Columns) -> Axes:
    """A column's name has at most one label, which is a whole number."""
    assert measurement.in_csv
    if not measurement.labels:
        return ()
    pattern = re.sub(r"\{\w+}", "([0-9]+)", next(iter(measurement.in_csv.columns.values())))
    return (tuple(sorted(int(hit[1]) for name in rows if (hit := re.fullmatch(pattern, name)))),)


def from_rows(
    in_force: Callable[[float], Measurement],
    context: Context,
    table: Columns,
    changes: Series | tuple[()] = (),
) -> Iterator[Samples]:
    """From a sorted table. Each stretch of fields with the same labels gives one part.

    The measurement that is `in_force` at a trajectory may change at those in `changes`. A field
    whose rows do not fill their axes gets NaN in the gaps.
    """
    numbers = table["trajectory"]
    if not len(numbers):
        return
    labels = in_force(numbers[0]).labels
    starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    counts = np.diff(starts, append=len(numbers))
    # A spreadsheet may have dropped the last digits of the earlier labels.
    places = [np.round(table[label], 9) for label in labels]
    before = np.maximum(np.arange(len(numbers)) - np.repeat(counts, counts), 0)
    moved = np.logical_or.reduce([place != place[before] for place in places] or [numbers < 0])
    new = np.logical_or.reduceat(moved, starts) | (np.diff(counts, prepend=-1) != 0)
    new |= np.diff(np.searchsorted(changes, numbers[starts], "right"), prepend=0) != 0
    edges = [*starts[new], len(numbers)]
    for first, end, count in zip(edges, edges[1:], counts[new], strict=False):
        own, part = in_force(numbers[first]), select(table, slice(first, end))
        grids = [np.unique(place[first : first + count], return_inverse=True) for place in places]
        axes = tuple(
            _axis(label, grid, own) for label, (grid, _) in zip(labels, grids, strict=True)
        )
        arrays = {
            name: _filled(column.reshape(-1, count), axes, [index for _, index in grids])
            for name, column in part.items()
            if name not in ("trajectory", *labels)
        }
        yield Samples(own, context, part["trajectory"][::count], axes, arrays)


def _axis(label: str, values: Series, measurement: Measurement) -> tuple[float, ...]:
    assert measurement.released
    return tuple((values if label in measurement.released.reals else values.astype(int)).tolist())


def _filled(entries: Series, axes: Axes, indices: list[Any]) -> Series:
    shape = len(entries), *map(len, axes)
    if entries.size == math.prod(shape):
        return entries.reshape(shape)
    array = np.full(shape, np.nan)
    array.transpose(*range(1, array.ndim), 0)[tuple(indices)] = entries.T
    return array


def as_table(rows: Sequence[Mapping[str, float]]) -> Columns:
    """With NaN where a row lacks a column."""
    names = dict.fromkeys(["trajectory", *(name for row in rows for name in row)])
    return {name: np.array([row.get(name, np.nan) for row in rows], float) for name in names}
