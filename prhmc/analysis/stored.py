"""From what the files hold to samples, less those that are unsound."""

import bisect
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from prhmc.io.folders.csv_tables import OWN
from prhmc.io.folders.measured import same_field
from prhmc.observables.measurement import Context, Measurement, Samples
from prhmc.observables.registry import KINDS
from prhmc.observables.released import from_columns, from_rows
from prhmc.parameters.measure import MeasureTable
from prhmc.statistics.series import Columns, select, values_at

KeysInForce = Sequence[tuple[int, MeasureTable]]  # each with the trajectory from which it holds


def samples_in_csv(
    settings: KeysInForce, context: Context, rows: Columns, tables: dict[str, Columns]
) -> Iterator[Samples]:
    """The kinds in the history and in the CSV files, which do not say with which keys."""
    firsts = [first for first, _ in settings]

    def in_force(versions: Sequence[Measurement], trajectory: float) -> Measurement:
        return versions[max(0, bisect.bisect(firsts, trajectory) - 1)]

    in_csv = ([each for each in table.measurements if each.in_csv] for _, table in settings)
    for versions in zip(*in_csv, strict=True):
        newest = versions[-1]
        assert newest.released
        table = tables.get(newest.released.table)
        if newest.released.columns:
            yield from from_columns(newest, context, rows, table)
        elif table:
            yield from from_rows(partial(in_force, versions), context, table, np.array(firsts))


def finite_rows(table: Columns, name: str, notes: list[str]) -> Columns:
    """Without the fields that have a NaN or an infinity."""
    bad = table["trajectory"][~np.logical_and.reduce([np.isfinite(c) for c in table.values()])]
    if not len(bad):
        return table
    notes.append(
        f"{name.removeprefix(OWN)} is a NaN or an infinity at trajectory {bad[0]:.0f}. "
        f"{len(set(bad))} such field(s) are left out of its figures."
    )
    return select(table, ~np.isin(table["trajectory"], bad))


def verified(parts: Iterable[Samples], rows: Columns, notes: list[str]) -> list[Samples]:
    """Of the samples in HDF5, the last for each of the rows that is of that very field."""
    kept, seen, faults = [], dict[str, set[float]](), dict[tuple[str, str], int]()
    for part in reversed([*parts]):
        own, numbers = part.measurement, part.trajectories
        fits = same_field(part.plaquettes, values_at(rows, "plaquette", numbers))
        fits &= not part.context.size or part.axes == own.axes(part.context)
        # The first kinds leave NaN for what too few sources cannot tell.
        wrong = np.isinf if own.released else lambda x: ~np.isfinite(x)
        sound = ~np.any([wrong(a).reshape(len(part), -1).any(1) for a in part.arrays.values()], 0)
        for fault, passed in ("are of other fields", fits), ("have a NaN or an infinity", sound):
            faults[own.title, fault] = faults.get((own.title, fault), 0) + int(np.sum(~passed))
        known = seen.setdefault(own.title, set())
        good = np.flatnonzero(fits & sound & np.isin(numbers, rows["trajectory"]))
        last = {n: index for index in good if (n := float(numbers[index])) not in known}
        known.update(last)
        kept.append(part.select(np.array([last[number] for number in sorted(last)], int)))
    notes += [
        f"{count} sample(s) of {title} {fault}, and are left out."
        for (title, fault), count in faults.items()
        if count
    ]
    kept.reverse()
    return sorted(kept, key=lambda part: [*KINDS].index(part.measurement.kind))
