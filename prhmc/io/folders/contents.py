"""All that a run has measured, read once and checked against its settings. Not collective."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from prhmc.errors import InputError
from prhmc.io.folders.csvfile import Columns, CsvFile
from prhmc.io.folders.gaps import (
    Due,
    absent_rows,
    absent_samples,
    due_by,
    whole_fields,
    with_last_field,
    without_strays,
    without_tear,
)
from prhmc.io.folders.history import read_history, require_sound_flags
from prhmc.io.folders.run import RunFolder
from prhmc.observables.measurement import Context, Samples


@dataclass
class RunContents:
    """It has only whole fields, and none that follows the history's last row."""

    settings: list[dict[str, Any]]  # the entries of run.json
    history: Columns
    tables: dict[str, Columns] = field(default_factory=dict)
    arrays: list[Samples] = field(default_factory=list)  # Their context is left empty.
    notes: list[str] = field(default_factory=list)  # on what is torn or missing


def read_contents(folder: RunFolder, forgiving: bool = False) -> RunContents:
    """The folder may be in use. If it is `forgiving`, a table that cannot be read is only noted."""
    # A job writes a trajectory's tables, then its row, and then its checkpoint. Read the other way.
    settings, checkpoints = folder.settings(), folder.checkpoints()
    history = read_history(folder.history)
    require_sound_flags(folder.history, history)
    contents = RunContents(
        settings, history, notes=absent_rows(folder.history, history["trajectory"])
    )
    last = int(history["trajectory"].max(initial=0))
    if checkpoints and checkpoints[-1] > last:
        contents.notes.append(folder.describe_mismatch(last))
    add_measurements(contents, folder, forgiving)
    return contents


def add_measurements(
    contents: RunContents,
    folder: RunFolder,
    forgiving: bool = False,
    before_rewind: bool = False,
    skipped: Mapping[Path, int] = {},
) -> dict[str, CsvFile]:
    """Those of its history's trajectories. Returns the files behind the tables.

    `before_rewind`, later lines may hold anything. So many bytes of some files are `skipped`.
    """
    made, files = contents.history["trajectory"], {}
    last, (in_tables, in_arrays) = made.max(initial=0), due_by(contents.settings, made)
    for name, table in folder.all_tables().items():
        with noting_damage(contents.notes, forgiving):
            due, columns, torn = in_tables.get(name, Due()), table.empty(), None
            if file := table.file(last, not before_rewind, skipped.get(table.path, 0)):
                due = with_last_field(due, file.columns()["trajectory"])
                files[name] = file = without_tear(file, due)
                columns, torn = table.own_columns(file), file.torn
                columns = without_strays(table.path, columns, table.layout[0], due, contents.notes)
            columns, notes = whole_fields(table.path, columns, table.layout[0], due, torn)
            contents.tables[name] = columns
            contents.notes += notes
    with noting_damage(contents.notes, forgiving):
        parts = [*folder.arrays.read(Context())]
        contents.arrays = [part.select(part.trajectories <= last) for part in parts]
        for title, due in in_arrays.items():
            found = [part.trajectories for part in parts if part.measurement.title == title]
            path = folder.arrays.path / title
            contents.notes += absent_samples(path, np.concatenate([[], *found]), due)
    return files


def table_lengths(folder: RunFolder) -> dict[Path, int]:
    """In bytes."""
    paths = (table.path for table in folder.all_tables().values())
    return {path: path.stat().st_size for path in paths if path.exists()}


def read_on(
    contents: RunContents, folder: RunFolder, history: Columns, lengths: Mapping[Path, int]
) -> None:
    """Bring them up to the `history` of the folder's own job. Its tables had these lengths."""
    made = history["trajectory"][len(contents.history["trajectory"]) :]
    new = RunContents(folder.settings(), {"trajectory": made})
    contents.settings, contents.history = new.settings, history
    if len(made):
        add_measurements(new, folder, forgiving=True, skipped=lengths)
        contents.arrays = new.arrays
        for name, table in new.tables.items():
            contents.tables[name] = {
                key: np.append(contents.tables.get(name, {}).get(key, []), column)
                for key, column in table.items()
            }


@contextmanager
def noting_damage(notes: list[str], forgiving: bool) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not forgiving:
            raise
        notes.append(f"Some measurements were not judged. {error}")
