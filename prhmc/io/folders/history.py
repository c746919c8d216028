"""history.csv: a header and one row a trajectory. Only rank 0 touches it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from prhmc.errors import InputError
from prhmc.io.durable import sync_appended
from prhmc.io.folders.csvfile import Columns as Columns
from prhmc.io.folders.csvfile import CsvFile, alike, append_lines

_ESSENTIAL = [
    "thermalizing",
    "accepted",
    "exact",
    "violation",
    "delta_h",
    "correction",
    "p_accept",
    "seconds",
]
_ADDED_LATER = {"gauge_action"}  # A history from an earlier release goes on without these.


def read_history(path: Path) -> Columns:
    """Each column as an array, with NaN where nothing was measured. No row counts twice."""
    file = _read(path)
    if missing := [name for name in _ESSENTIAL if name not in file.names]:
        raise InputError(f"{path} lacks the column {missing[0]}.")
    return file.columns()


def count_rows(path: Path) -> int:
    return len({line.text.partition(",")[0] for line in _read(path).lines}) if path.exists() else 0


def _read(path: Path) -> CsvFile:
    try:
        file = CsvFile.read(path, key_length=1, gaps=True)
    except OSError as error:
        raise InputError(f"{path}: cannot read the history: {error.strerror}.") from None
    if file.names[:1] != ["trajectory"]:
        raise InputError(f"{path} is not a history of prhmc: its header is missing.")
    return file


@dataclass
class HistoryWriter:
    path: Path
    columns: Sequence[str]

    def rewind(self, trajectory: int, last_row: Mapping[str, float | None]) -> int:
        """Prepare the file for the rows after `trajectory`, whose own row must be `last_row`.

        Later rows were made after the checkpoint, and will be made again. They move to a file of
        their own, in case the checkpoints that they belong to went missing by mistake. Returns
        their number.
        """
        path, names = self.path, list(self.columns)
        file = _read(path) if path.exists() or trajectory else CsvFile(path, names, 1, [])
        if file.names != [name for name in names if name in file.names or name not in _ADDED_LATER]:
            found, header = ",".join(file.names), ",".join(names)
            raise InputError(f"{path} has the columns {found}, but this run has {header}.")
        self.columns = file.names
        kept, later = file.split(trajectory)
        table = kept.columns()
        if table["trajectory"].tolist() != list(range(1, trajectory + 1)) or not all(
            alike(column[-1], value)
            for name, column in table.items()
            if (value := last_row.get(name)) is not None
        ):
            raise InputError(
                f"{path} does not hold the trajectories 1 to {trajectory} that led to the "
                "checkpoint. Restore it, or start a new folder with that checkpoint as run.start."
            )
        kept.store(discarded=later)
        return len(later)

    def append(self, row: Mapping[str, float | None]) -> None:
        cells = ("" if row[name] is None else str(row[name]) for name in self.columns)
        append_lines(self.path, self.columns, [",".join(cells)])

    def sync(self) -> None:
        """Flush to the disk. The history must get there before the checkpoint that follows it."""
        sync_appended(self.path)
