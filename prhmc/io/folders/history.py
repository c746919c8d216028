"""history.csv: a header and one row a trajectory. Only rank 0 touches it."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from prhmc.errors import InputError
from prhmc.io.durable import sync_appended, write_whole
from prhmc.io.folders.csvfile import Cells, CsvFile, alike, append_rows
from prhmc.io.folders.csvfile import Columns as Columns
from prhmc.io.folders.csvnumbers import CsvForm
from prhmc.io.folders.csvtext import plain_line
from prhmc.io.folders.gaps import spell_gaps
from prhmc.statistics.series import STREAM_STRIDE

_FORM = CsvForm(
    key=("trajectory",),
    required=("thermalizing", "accepted", "exact", "violation", "seconds"),
    optional="delta_h|correction|p_accept|cg_iterations|gauge_action|plaquette|polyakov_(re|im)|"
    "lambda_(min|max)|condensate_[0-9]+(_pow[234])?|walker|swap_delta_s|swapped",
    gaps=True,
)
_ADDED_LATER = {"gauge_action"}  # A history from an earlier release goes on without these.
_ALLOWED = {  # the least and the greatest of these whole numbers
    "trajectory": (1, STREAM_STRIDE - 1),
    "violation": (-1, 1),
    **dict.fromkeys(["thermalizing", "accepted", "exact"], (0, 1)),
}
_LONGEST_ROW = 2**13  # bytes


def read_history(path: Path) -> Columns:
    """Each column as an array, with NaN where nothing was measured. No row counts twice."""
    return _read(path).columns()


def require_sound_flags(path: Path, history: Columns) -> None:
    """They decide what is averaged and whether it is exact, so none can be guessed."""
    for name, (least, greatest) in _ALLOWED.items():
        column = history[name]
        if (wrong := column != np.clip(np.rint(column), least, greatest)).any():
            value, number = column[wrong][0], history["trajectory"][wrong][0]
            raise InputError(
                f"{path}: in the row of trajectory {number:.0f}, {name} is "
                f"{'empty' if np.isnan(value) else f'{value:.12g}'}, and no whole number from "
                f"{least} to {greatest}. Mend it, or restore the file from a copy."
            )


def history_reaches(path: Path, trajectory: int) -> int:
    """This trajectory, or the last of the history if that ends earlier.

    It reads only the end of a file that is as a job has left it.
    """
    if not path.exists():
        return 0
    with path.open("rb") as file:
        is_plain = file.readline(_LONGEST_ROW).startswith(b"trajectory,")
        file.seek(max(0, file.seek(0, os.SEEK_END) - _LONGEST_ROW))
        rows = re.findall(rb"(?<=\n)([0-9]{1,15}),.*\n", file.read())
    if is_plain and rows and int(rows[-1]) >= trajectory:
        return trajectory
    found = CsvFile.read(path, _FORM, trajectory, strict=False)
    return int(found.columns()["trajectory"].max(initial=0)) if found else 0


def _read(path: Path, until: float = np.inf) -> CsvFile:
    if not (file := CsvFile.read(path, _FORM, until, strict=until == np.inf)):
        raise InputError(
            f"{path} is not a history of prhmc: its header is missing. Restore it from a copy."
        )
    return file


@dataclass(frozen=True)
class HistoryWriter:
    path: Path
    columns: Sequence[str]

    def leading_to(self, trajectory: int, last_row: Cells) -> CsvFile | None:
        """The rows up to `trajectory`, whose own must be `last_row`. It changes nothing."""
        path = self.path
        if not trajectory and not (path.exists() and CsvFile.read(path, _FORM, 0, strict=False)):
            return None
        file = _read(path, until=trajectory)
        table = file.columns()
        lacking = [name for name in self.columns if name not in {*table, *_ADDED_LATER}]
        if lacking or any(_FORM.owns(name) and name not in self.columns for name in table):
            found, header = ascii(",".join(table))[1:-1], ",".join(self.columns)
            raise InputError(
                f"{path} has the columns {found}, but this run has {header}. Restore the file from "
                "a copy, or start a new folder with the newest checkpoint as run.start."
            )
        require_sound_flags(path, table)
        if not np.array_equal(table["trajectory"], np.arange(1, trajectory + 1)) or not all(
            alike(column[-1], value)
            for name, column in table.items()
            if (value := last_row.get(name)) is not None
        ):
            gaps = spell_gaps(table["trajectory"])
            raise InputError(
                f"{path} does not hold the trajectories 1 to {trajectory} that led to the "
                f"checkpoint{gaps and ': it lacks '}{gaps}. Restore it, or start a new folder with "
                "that checkpoint as run.start."
            )
        return file

    def begin(self) -> None:
        """Write just the header, in place of whatever a job that was killed at once has left."""
        write_whole(self.path, plain_line(self.columns).encode())

    def append(self, row: Cells) -> None:
        append_rows(self.path, self.columns, [row])

    def sync(self) -> None:
        """Flush to the disk. The history must get there before the checkpoint that follows it."""
        sync_appended(self.path)
