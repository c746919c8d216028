"""history.csv: a header and one row a trajectory. Only rank 0 touches it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from prhmc.errors import InputError
from prhmc.io.durable import as_text, naming, sync_appended, write_whole

Columns = dict[str, NDArray[np.float64]]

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


def read_history(path: Path) -> Columns:
    """Each column as an array, with NaN where nothing was measured."""
    return _parse(path, *_whole_lines(path))


def _parse(path: Path, header: str, *rows: str) -> Columns:
    names = header.split(",")
    if missing := [name for name in _ESSENTIAL if name not in names]:
        raise InputError(f"{path} lacks the column {missing[0]}.")
    table = np.empty((len(rows), len(names)))
    for index, row in enumerate(rows):
        try:
            cells = zip(names, row.split(","), strict=True)
            table[index] = [float(cell or "nan") for _, cell in cells]
        except ValueError:
            raise InputError(f"{path}: line {index + 2} is not {len(names)} numbers.") from None
    return dict(zip(names, table.T, strict=True))


def count_rows(path: Path) -> int:
    return len(_whole_lines(path)) - 1 if path.exists() else 0


def _whole_lines(path: Path) -> list[str]:
    """A last line without its end is still being written, or its job was killed."""
    try:
        lines = path.read_text(encoding="utf-8-sig", errors="replace").split("\n")[:-1]
    except OSError as error:
        raise InputError(f"{path}: cannot read the history: {error.strerror}.") from None
    if not lines or not lines[0].startswith("trajectory,"):
        raise InputError(f"{path} is not a history of prhmc: its header is missing.")
    return lines


@dataclass(frozen=True)
class HistoryWriter:
    path: Path
    columns: Sequence[str]

    def rewind(self, trajectory: int, last_row: Mapping[str, float | None]) -> int:
        """Prepare the file for the rows after `trajectory`, whose own row must be `last_row`.

        Later rows were made after the checkpoint, and will be made again. They move to a file of
        their own, in case the checkpoints that they belong to went missing by mistake. Returns
        their number.
        """
        path, header = self.path, ",".join(self.columns)
        found, *rows = _whole_lines(path) if path.exists() or trajectory else [header]
        if found != header:
            raise InputError(f"{path} has the columns {found}, but this run has {header}.")
        kept, later = rows[:trajectory], rows[trajectory:]
        table = _parse(path, header, *kept)
        if table["trajectory"].tolist() != list(range(1, trajectory + 1)) or any(
            value is not None and table[name][-1] != value for name, value in last_row.items()
        ):
            raise InputError(
                f"{path} does not hold the trajectories 1 to {trajectory} that led to the "
                "checkpoint. Restore it, or start a new folder with that checkpoint as run.start."
            )
        if later:
            with path.with_suffix(".discarded.csv").open("a") as discarded:
                discarded.write(as_text(later if discarded.tell() else [header, *later]))
        content = as_text([header, *kept]).encode()
        if not path.exists() or path.read_bytes() != content:
            write_whole(path, content)
        return len(later)

    def append(self, row: Mapping[str, float | None]) -> None:
        with naming(self.path), self.path.open("a") as file:
            cells = ("" if row[name] is None else str(row[name]) for name in self.columns)
            file.write(",".join(cells) + "\n")

    def sync(self) -> None:
        """Flush to the disk. The history must get there before the checkpoint that follows it."""
        sync_appended(self.path)
