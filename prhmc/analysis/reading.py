"""From the files of a run to a dataset."""

from dataclasses import replace

from prhmc.analysis.afterwards import with_afterwards
from prhmc.analysis.dataset import Dataset
from prhmc.analysis.stored import finite_rows, samples_in_csv, verified
from prhmc.io.folders.contents import RunContents, read_contents
from prhmc.io.folders.csv_tables import OWN
from prhmc.io.folders.measured import MeasuredFolder
from prhmc.io.folders.run import RunFolder
from prhmc.io.runfile import validate
from prhmc.observables.measurement import Context
from prhmc.parameters import Parameters
from prhmc.parameters.measure import MeasureTable
from prhmc.parameters.survey import SurveyParameters, context_of
from prhmc.statistics.series import Columns, values_at

OWN_PREFIX = "own."  # of the columns that `Chain.add_measurement` gave


def read_run_dataset(folder: RunFolder, forgiving: bool = False) -> Dataset:
    """With what `prhmc measure` has added. If it is `forgiving`, a damaged table is only noted."""
    return run_dataset(folder, read_contents(folder, forgiving))


def run_dataset(folder: RunFolder, contents: RunContents) -> Dataset:
    """The same, from files that have been read already."""
    entries = [(e["first_trajectory"], validate(e["parameters"])) for e in contents.settings]
    parameters = entries[-1][1] if entries else None
    context, rows, notes = _context(parameters), contents.history, [*contents.notes]
    tables = {name: finite_rows(table, name, notes) for name, table in contents.tables.items()}
    settings = [(first, each.measure) for first, each in entries] or [(1, MeasureTable())]
    parts = [*samples_in_csv(settings, context, rows, tables)]
    arrays = (replace(part, context=context) for part in contents.arrays if len(part))
    parts += verified(arrays, rows, notes)
    if parameters:
        parts = with_afterwards(parts, MeasuredFolder(folder.measured), parameters, rows, notes)
    own = {
        name: values_at(table, "value", rows["trajectory"])
        for name, table in tables.items()
        if name.startswith(OWN)
    }
    rows = rows | {name.replace(OWN, OWN_PREFIX, 1): column for name, column in own.items()}
    return Dataset(rows, parts, notes).only(rows)


def dataset_of(rows: Columns, tables: dict[str, Columns], parameters: Parameters | None) -> Dataset:
    """From a history and some of the CSV files' tables that are in memory."""
    settings = [(1, parameters.measure if parameters else MeasureTable())]
    return Dataset(rows, [*samples_in_csv(settings, _context(parameters), rows, tables)]).only(rows)


def _context(run: Parameters | None) -> Context:
    return context_of(SurveyParameters.of(run), run.lattice.size, run) if run else Context()
