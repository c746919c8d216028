"""From the files of a folder to a dataset."""

import bisect
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from prhmc.analysis.dataset import Dataset
from prhmc.errors import InputError
from prhmc.io.folders.contents import RunContents, noting_damage, read_contents
from prhmc.io.folders.csv_tables import OWN
from prhmc.io.folders.measured import MeasuredFolder, same_field
from prhmc.io.folders.run import RunFolder
from prhmc.io.runfile import validate
from prhmc.observables.measurement import Context, Measurement, Samples
from prhmc.observables.released import as_table, from_columns, from_rows
from prhmc.parameters import Parameters
from prhmc.parameters.measure import MeasureTable
from prhmc.parameters.physics import physics
from prhmc.parameters.survey import SurveyParameters, context_of
from prhmc.statistics.series import Columns, select

OWN_PREFIX = "own."  # of the columns that `Chain.add_measurement` gave
AFTERWARDS = "measured"  # the name of results of `prhmc measure` that stand beside the run's own
Settings = Sequence[tuple[int, MeasureTable]]  # each with the trajectory from which it holds


def read_run_dataset(folder: RunFolder, forgiving: bool = False) -> Dataset:
    """With what `prhmc measure` has added. If it is `forgiving`, a damaged table is only noted."""
    return run_dataset(folder, read_contents(folder, forgiving), forgiving)


def run_dataset(folder: RunFolder, contents: RunContents, forgiving: bool = False) -> Dataset:
    """The same, from files that have been read already."""
    entries = [(e["first_trajectory"], validate(e["parameters"])) for e in contents.settings]
    parameters = entries[-1][1] if entries else None
    context, rows, notes = _context(parameters), contents.history, [*contents.notes]
    tables = {name: _finite(table, name, notes) for name, table in contents.tables.items()}
    settings = [(first, each.measure) for first, each in entries] or [(1, MeasureTable())]
    parts = [*_released(settings, context, rows, tables)]
    parts += [replace(part, context=context) for part in contents.arrays]
    with noting_damage(notes, forgiving):
        if parameters:
            parts += _afterwards(MeasuredFolder(folder.measured), parameters, rows, parts, notes)
    own = {name: _column(rows, table) for name, table in tables.items() if name.startswith(OWN)}
    rows = rows | {name.replace(OWN, OWN_PREFIX, 1): column for name, column in own.items()}
    return Dataset(rows, parts, notes).only(rows)


def read_measured_dataset(folder: MeasuredFolder) -> Dataset:
    """What `prhmc measure` has stored there."""
    manifest = folder.manifest()
    records = [folder.read(number) for number in folder.trajectories()] if manifest else []
    if not (manifest and records):
        raise InputError(f"{folder.path} has no measurements.")
    context = context_of(manifest.measured_with, manifest.size, manifest.run)
    rows, notes = as_table([record.row for record in records]), list[str]()
    tables = {}
    for name in dict.fromkeys(name for record in records for name in record.tables):
        lines = [
            {"trajectory": record.row["trajectory"]} | line
            for record in records
            for line in record.tables.get(name, [])
        ]
        tables[name] = _finite(as_table(lines), name, notes)
    parts = [*_released([(0, manifest.measured_with.measure)], context, rows, tables)]
    parts += _in_order([*folder.arrays.read(context)])
    return Dataset(rows, parts, notes).only(rows)


def dataset_of(rows: Columns, tables: dict[str, Columns], parameters: Parameters | None) -> Dataset:
    """From a history and some of the CSV files' tables that are in memory."""
    settings = [(1, parameters.measure if parameters else MeasureTable())]
    return Dataset(rows, [*_released(settings, _context(parameters), rows, tables)]).only(rows)


def _context(run: Parameters | None) -> Context:
    return context_of(SurveyParameters.of(run), run.lattice.size, run) if run else Context()


def _released(
    settings: Settings, context: Context, rows: Columns, tables: dict[str, Columns]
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
            parts = [*from_rows(partial(in_force, versions), context, table, np.array(firsts))]
            yield from parts[:-1] if _ends_torn(parts) else parts


def _ends_torn(parts: Sequence[Samples]) -> bool:
    """Whether the last field's rows are only the beginning of those that its keys ask for."""
    if len(parts) < 2 or len(parts[-1]) > 1 or parts[-1].measurement != parts[-2].measurement:
        return False
    last, before = parts[-1].places(), parts[-2].places()
    return last == before[: len(last)]


def _finite(table: Columns, name: str, notes: list[str]) -> Columns:
    """Without the fields that have a NaN or an infinity."""
    bad = table["trajectory"][~np.logical_and.reduce([np.isfinite(c) for c in table.values()])]
    if not len(bad):
        return table
    notes.append(
        f"{name.removeprefix(OWN)} is a NaN or an infinity at trajectory {bad[0]:.0f}. "
        f"{len(set(bad))} such field(s) are left out of its figures."
    )
    return select(table, ~np.isin(table["trajectory"], bad))


def _column(rows: Columns, table: Columns) -> np.ndarray:
    column = np.full(len(rows["trajectory"]), np.nan)
    _, here, there = np.intersect1d(rows["trajectory"], table["trajectory"], True, True)
    column[here] = table["value"][there]
    return column


def _in_order(parts: Sequence[Samples]) -> Iterator[Samples]:
    """Stored fields are measured in any order, and again after a kill."""
    for samples in Dataset({}, parts).samples:
        yield samples.select(np.unique(samples.trajectories, return_index=True)[1])


def _afterwards(
    folder: MeasuredFolder, run: Parameters, rows: Columns, own: Sequence[Samples], notes: list[str]
) -> list[Samples]:
    """The results in a run's folder of measurements that the run does not have itself."""
    if not (folder.exists() and folder.trajectories()):
        return []
    manifest, dataset = folder.manifest(), read_measured_dataset(folder)
    made_by = manifest and manifest.run
    if not made_by or (physics(made_by), made_by.run.seed) != (physics(run), run.run.seed):
        notes.append(f"{folder.path} is left out, because it is of another chain.")
        return []
    fields = dataset.rows["trajectory"]
    _, here, there = np.intersect1d(rows["trajectory"], fields, True, True)
    plaquettes = rows.get("plaquette", rows["trajectory"] * np.nan)[here]
    if len(stale := there[~same_field(plaquettes, dataset.rows["plaquette"][there])]):
        notes.append(
            f"{folder.file(int(fields[stale[0]]))} is of a field that is no longer in the chain, "
            f"so it is left out, with {len(stale) - 1} more. Remove them, and measure again."
        )
        dataset = dataset.only({"trajectory": np.delete(fields, stale)})
    notes += dataset.notes
    known, added = {part.measurement.title: part for part in own}, []
    for samples in dataset.samples:
        measurement, context = samples.measurement, samples.context
        twin = known.get(measurement.title)
        if twin and twin.definition == samples.definition:
            continue
        if twin or (measurement.needs_quarks and not (context.in_the_sea or context.quenched)):
            measurement = measurement.model_copy(update={"name": AFTERWARDS})
        added.append(replace(samples, measurement=measurement))
    return added
