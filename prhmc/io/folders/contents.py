"""All that a run has measured, read once and checked against its settings. Not collective."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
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
    without_tear,
)
from prhmc.io.folders.history import read_history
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
    files: dict[str, CsvFile] = field(default_factory=dict)  # behind the tables


def read_contents(folder: RunFolder, forgiving: bool = False) -> RunContents:
    """The folder may be in use. If it is `forgiving`, a table that cannot be read is only noted."""
    # A job writes a trajectory's tables, then its row, and then its checkpoint. Read the other way.
    settings, checkpoints = folder.settings(), folder.checkpoints()
    history = read_history(folder.history)
    contents = RunContents(
        settings, history, notes=absent_rows(folder.history, history["trajectory"])
    )
    last = int(history["trajectory"].max(initial=0))
    if checkpoints and checkpoints[-1] > last:
        contents.notes.append(folder.describe_mismatch(last))
    add_measurements(contents, folder, forgiving)
    return contents


def add_measurements(
    contents: RunContents, folder: RunFolder, forgiving: bool = False, before_rewind: bool = False
) -> None:
    """Those of its history's trajectories. `before_rewind`, later lines may hold anything."""

    @contextmanager
    def attempt() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if not forgiving:
                raise
            contents.notes.append(f"Some measurements were not judged. {error}")

    made = contents.history["trajectory"]
    last, (in_tables, in_arrays) = made.max(initial=0), due_by(contents.settings, made)
    for name, table in folder.all_tables().items():
        with attempt():
            due, columns, torn = in_tables.get(name, Due()), table.empty(), None
            if file := table.file(until=last, strict=not before_rewind):
                contents.files[name] = file = without_tear(file, due)
                columns, torn = table.own_columns(file), file.torn
            contents.tables[name], notes = whole_fields(
                table.path, columns, table.layout[0], due, torn
            )
            contents.notes += notes
    with attempt():
        parts = [*folder.arrays.read(Context())]
        contents.arrays = [part.select(part.trajectories <= last) for part in parts]
        for title, due in in_arrays.items():
            found = [part.trajectories for part in parts if part.measurement.title == title]
            path = folder.arrays.path / title
            contents.notes += absent_samples(path, np.concatenate([[], *found]), due)
