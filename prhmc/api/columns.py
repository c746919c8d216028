"""From a run's tables to pyerrors' observables. It needs no MPI."""

import difflib
import statistics
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from prhmc.errors import InputError, RunError
from prhmc.io.folders.csv_tables import COLUMNS
from prhmc.io.folders.history import Columns
from prhmc.statistics.series import Series, measured, quantities, select

if TYPE_CHECKING:
    from pyerrors import Obs

Samples = tuple[Series, Series]  # trajectories, and a value for each


def samples_of(
    name: str, rows: Columns, tables: Mapping[str, Columns], labels: Mapping[str, float]
) -> Samples:
    """A column of the history's `rows`, or of a table for the same trajectories.

    The labels choose among the several rows that a table has for one trajectory.
    """
    history = rows | quantities(rows)
    homes = {value: table for table in tables for value in _layout(table)[1]}
    if name in history:
        return measured(*_chosen(history, (), labels, name))
    if name not in homes:
        known = [*history, *homes]
        nearest = difflib.get_close_matches(name, known, n=1)
        hint = f"Did you mean {nearest[0]!r}?" if nearest else f"There are {', '.join(known)}."
        raise InputError(f"The run has no column {name!r}. {hint}")
    table = tables[homes[name]]
    table = select(table, np.isin(table["trajectory"], rows["trajectory"]))
    table, values = _chosen(table, _layout(homes[name])[0], labels, name)
    if len(bad := table["trajectory"][~np.isfinite(values)]):
        raise InputError(f"{name} is a NaN or an infinity at trajectory {bad[0]:.0f}.")
    return table["trajectory"], values


def _layout(table: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    return COLUMNS.get(table, ((), (table,)))


def _chosen(
    table: Columns, keys: tuple[str, ...], labels: Mapping[str, float], name: str
) -> tuple[Columns, Series]:
    for key in labels.keys() - keys:
        raise InputError(f"{name} has no label {key}. It has {' and '.join(keys) or 'none'}.")
    for key in keys:
        there = np.unique(table[key])
        if key not in labels and len(there) < 2:
            continue
        value = labels.get(key)
        hit = np.isclose(
            table[key], value if isinstance(value, int | float | np.number) else np.nan
        )
        if not hit.any():
            shown = [f"{each:g}" for each in there]
            choices = ", ".join(shown if len(shown) < 9 else [*shown[:3], "...", shown[-1]])
            raise InputError(f"For {name}, give {key} as one of {choices}.")
        table = select(table, hit)
    return table, table[name]


def own_samples(values: Mapping[Any, Any], rows: Columns) -> Samples:
    """Those of a dictionary by trajectory that belong to these rows."""
    try:
        trajectories = np.array([*values], float)
        numbers = np.array([*values.values()]).astype(float, casting="safe").reshape(len(values))
    except (ValueError, TypeError):
        raise InputError("The dictionary must give one real number for each trajectory.") from None
    if not np.isfinite(numbers).all():
        raise InputError("The dictionary holds a NaN or an infinity.")
    order = [k for k in np.argsort(trajectories) if trajectories[k] in rows["trajectory"]]
    return trajectories[order], numbers[order]


def observable(replicas: Mapping[str, Samples]) -> "Obs":
    """The mean of all the samples, with its error worked out."""
    try:
        from pyerrors import Obs
    except ImportError:
        raise RunError('Observables need pyerrors: install the extra "analysis".') from None
    replicas = {name: _evenly_spaced(*samples) for name, samples in replicas.items()}
    for name, (_, values) in replicas.items():
        if len(values) < 5:
            raise InputError(
                f"An error needs at least 5 samples after the thermalisation, and "
                f"{name.partition('|')[0]} has {len(values)}."
            )
    numbers = [trajectories.astype(int).tolist() for trajectories, _ in replicas.values()]
    gaps = sorted({int(np.diff(each).min()) for each in numbers})
    if any(gap % gaps[0] for gap in gaps):
        raise InputError(
            f"pyerrors cannot join streams whose samples are {gaps} trajectories apart. Use the "
            "obs of each run, or prhmc analyze."
        )
    mean = Obs([values for _, values in replicas.values()], list(replicas), idl=numbers)
    mean.gamma_method()
    return mean


def _evenly_spaced(trajectories: Series, values: Series) -> Samples:
    """One sample off the grid, as a job's last checkpoint may be, would spoil pyerrors' error."""
    if len(values) < 2:
        return trajectories, values
    gap = statistics.mode(np.diff(trajectories).tolist())
    on_grid = trajectories % gap == statistics.mode((trajectories % gap).tolist())
    if not on_grid.all():
        warnings.warn(
            f"{np.sum(~on_grid)} of {len(values)} samples are left out, because pyerrors needs "
            f"even spacing, and the others are {gap:.0f} trajectories apart.",
            stacklevel=2,
        )
    return trajectories[on_grid], values[on_grid]
