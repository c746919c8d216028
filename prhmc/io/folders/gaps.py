"""What is missing from a run's measurements, by its own settings. Nothing here is collective."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from prhmc.io.folders.csvfile import Columns, CsvFile
from prhmc.io.folders.tears import looks_torn
from prhmc.io.runfile import validate
from prhmc.observables.measurement import Axes
from prhmc.parameters.survey import SurveyParameters, context_of
from prhmc.statistics.series import select

Numbers = NDArray[np.float64]  # of trajectories, in rising order

_SPANS_NAMED = 3
_GAPS_EXAMINED = 1000  # Each tear is one interrupted copy, so there are few.
_REMEDY = "Restore it from a copy, or measure the stored fields with `prhmc measure`."


@dataclass
class Due:
    """The trajectories at which a measurement was to be taken, and its rows for each."""

    trajectories: Numbers = field(default_factory=lambda: np.empty(0))
    rows: Numbers = field(default_factory=lambda: np.empty(0))
    axes: list[tuple[float, float, Axes]] = field(default_factory=list)  # from one to another


def due_by(settings: Sequence[dict[str, Any]], made: Numbers) -> tuple[dict[str, Due], ...]:
    """By the names of the CSV tables, and by the titles of the measurements in HDF5."""
    tables, arrays = dict[str, Due](), dict[str, Due]()
    edges = np.searchsorted(made, [entry["first_trajectory"] for entry in settings]).tolist()
    for entry, first, end in zip(settings, edges, [*edges[1:], len(made)], strict=False):
        if "flow_every" not in entry["parameters"].get("measure", {}):
            continue  # The release that wrote it had no tables.
        run, numbers = validate(entry["parameters"]), made[first:end]
        context = context_of(SurveyParameters.of(run), run.lattice.size, run)
        cheap = entry.get("warm_up") and entry["requested"]["run"]["thermalization"] == "auto"
        has_quarks = run.quarks and not cheap  # A cheap start leaves them out.
        for each in run.measure.measurements:
            if each.every and each.table_arrays and (has_quarks or not each.needs_quarks):
                home, name = (tables, each.in_csv.table) if each.in_csv else (arrays, each.title)
                due, now = home.setdefault(name, Due()), numbers[numbers % each.every == 0]
                rows = np.full(len(now), math.prod(map(len, axes := each.axes(context))))
                due.axes += [(now[0], now[-1], axes)] if len(now) else []
                due.trajectories, due.rows = (
                    np.append(due.trajectories, now),
                    np.append(due.rows, rows),
                )
    return tables, arrays


def with_last_field(due: Due, numbers: Numbers) -> Due:
    """Unless the settings tell, a table's last field should have the rows of the one before."""
    if not len(numbers) or np.any(due.trajectories >= numbers[-1]):
        return due
    last = int(np.searchsorted(numbers, numbers[-1]))
    rows = last and last - np.searchsorted(numbers, numbers[last - 1])
    return Due(np.append(due.trajectories, numbers[-1]), np.append(due.rows, rows), due.axes)


def without_tear(file: CsvFile, due: Due) -> CsvFile:
    """A last line without its end is torn for certain, if more should have followed it."""
    if (last := file.open_end) is None or file.torn is not None:
        return file
    later = _lacking(file.columns()["trajectory"], due)
    return file.without_open_end() if np.any(later >= last) else file


def without_strays(
    path: Path, table: Columns, labels: Sequence[str], due: Due, notes: list[str]
) -> Columns:
    """A row with a label that the settings do not have would look like a change of settings."""
    numbers = table["trajectory"]
    stray = np.zeros(len(numbers), bool)
    for first, last, axes in due.axes:
        rows = slice(*np.searchsorted(numbers, [first, last + 1]))
        for label, axis in zip(labels, axes, strict=True):
            # A spreadsheet may have rounded it.
            slack = np.diff(axis).min(initial=1) / 4
            edges = np.add.outer(axis, [-slack, slack]).ravel()
            stray[rows] |= np.searchsorted(edges, table[label][rows]) & 1 == 0
    if not stray.any():
        return table
    place = ", ".join(f"{name} = {table[name][stray][0]:.12g}" for name in ["trajectory", *labels])
    notes.append(
        f"{path} has {stray.sum()} row(s) that the run's settings do not ask for, the first with "
        f"{place}. They are left out. Mend them, or restore the file from a copy."
    )
    return select(table, ~stray)


def whole_fields(
    path: Path, table: Columns, labels: Sequence[str], due: Due, torn: int | None
) -> tuple[Columns, list[str]]:
    """The rows of the trajectories that have them all, and a note if there are others.

    `torn` is the trajectory in whose rows the file breaks off.
    """
    numbers, (name, column) = table["trajectory"], [*table.items()][-1]
    lacking, cut = _lacking(numbers, due), [] if torn is None else [float(torn)]
    # If a job has gone on after a tear, the torn number is the last before a gap.
    for row in np.unique(np.searchsorted(numbers, lacking))[:_GAPS_EXAMINED].tolist():
        if row and looks_torn(name, column, [table[label] for label in labels], row - 1):
            cut.append(numbers[row - 1])
    if not len(spoilt := np.union1d(lacking, cut)):
        return table, []
    fault = f"is torn at trajectory {min(cut):.0f}, and " if cut else ""
    note = f"{path} {fault}lacks rows of {spell_trajectories(spoilt, due.trajectories)}."
    whole = ~np.isin(numbers, spoilt)
    table = {name: column[whole] for name, column in table.items()}
    return table, [f"{note} Those fields are left out of its figures. {_REMEDY}"]


def absent_samples(path: Path, found: Numbers, due: Due) -> list[str]:
    """A note, if the files of a measurement in HDF5 lack any."""
    lacking = due.trajectories[~np.isin(due.trajectories, found)]
    if not len(lacking):
        return []
    return [f"{path} lacks {spell_trajectories(lacking, due.trajectories)}. {_REMEDY}"]


def absent_rows(path: Path, made: Numbers) -> list[str]:
    """A note, if a history has gaps."""
    if not (spans := spell_gaps(made)):
        return []
    return [
        f"{path} lacks the rows of trajectories {spans}. They are left out of all figures, and the "
        "run cannot go on until you restore the file."
    ]


def spell_gaps(made: Numbers) -> str:
    """The trajectories before the last that are not among these."""
    numbers = np.append(0, made)
    before = np.flatnonzero(np.diff(numbers) > 1)
    return _spell_spans(numbers[before] + 1, numbers[before + 1] - 1)


def spell_trajectories(some: Numbers, among: Numbers) -> str:
    """As spans of those that follow each other `among` all that were due."""
    breaks = np.flatnonzero(np.diff(np.searchsorted(among, some)) > 1)
    spans = _spell_spans(some[np.append(0, breaks + 1)], some[np.append(breaks, -1)])
    return f"trajectory {spans}" if len(some) == 1 else f"{len(some)} trajectories: {spans}"


def _spell_spans(firsts: Numbers, lasts: Numbers) -> str:
    named = zip(firsts[:_SPANS_NAMED], lasts, strict=False)
    spans = ", ".join(f"{a:.0f}" if a == b else f"{a:.0f} to {b:.0f}" for a, b in named)
    return spans + " and more" * (len(firsts) > _SPANS_NAMED)


def _lacking(numbers: Numbers, due: Due) -> Numbers:
    """The trajectories that have fewer rows among these than were due."""
    first, end = (np.searchsorted(numbers, due.trajectories, side) for side in ("left", "right"))
    return due.trajectories[end - first < due.rows]
