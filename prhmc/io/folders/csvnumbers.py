"""The numbers in a CSV file, in one pass and in the order of its lines. Not collective."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from prhmc.errors import InputError
from prhmc.io.folders.csvtext import CsvText, Line, column_name, plain_line
from prhmc.io.folders.decimals import plain_rows

_LARGE_BLOCK = 31 * 2**20  # bytes. From 32 MiB on it would not count.


@dataclass(frozen=True)
class CsvForm:
    """What a kind of file holds. Its columns may come in any order, and among the user's own."""

    key: tuple[str, ...]  # The columns that tell a row from all others. `trajectory` is first.
    required: tuple[str, ...]  # the other columns that it must have
    optional: str = ""  # a pattern for those that it may have
    gaps: bool = False  # whether a cell outside the key may be empty

    def owns(self, name: str) -> bool:
        """Whether text in this column is damage. In any other it is a note."""
        return name in self.key + self.required or bool(name and re.fullmatch(self.optional, name))


class CsvNumbers:
    """It reads the rest of the text, about `size` bytes, when it is made."""

    def __init__(self, path: Path, form: CsvForm, text: CsvText, size: int) -> None:
        self.path, self.form, self._text = path, form, text
        self.names = _checked_names(path, form, text)
        self.notes: set[int] = set()  # the places of the columns that hold text
        self.damaged: dict[int, str] = {}  # by the line's number: what is wrong with it
        self.broken_off: int | None = None  # the trajectory of a last line that is no whole row
        self.open_end: str | None = None  # the column in which a last row without an end stops
        self.plain_lines = math.inf  # how many of the first lines are in the plain form
        self._owned = [form.owns(name) for name in self.names]
        filled = form.key if form.gaps else form.key + form.required
        self._filled = [self.names.index(name) for name in filled]
        self._least_cells = 1 + max(place for place, owned in enumerate(self._owned) if owned)
        self._decimal_marks: set[str] = set()
        *self.columns, self.lines = self._read(size)  # `lines` has each row's line number.
        self.line_count = text.lines_read
        if text.header.text != plain_line(self.header) or not text.has_plain_bytes:
            self.plain_lines = 0

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        return self.columns[self.names.index(name)]

    def break_off(self) -> None:
        """Take the last row, whose line has no end, for torn."""
        self.broken_off, self.open_end = int(self["trajectory"][-1]), None
        *self.columns, self.lines = (column[:-1] for column in [*self.columns, self.lines])

    @property
    def header(self) -> list[str]:
        """In the plain form. The user's columns keep their spelling."""
        cells = zip(self.names, self._text.header.cells, self._owned, strict=True)
        return [name if owned else cell for name, cell, owned in cells]

    def plain_cells(self, line: Line) -> list[str]:
        """Those of a sound row, one for each column."""
        cells = (line.cells + [""] * len(self.names))[: len(self.names)]
        return [
            cell if place in self.notes else self._text.plain_number(cell, self._owned[place])
            for place, cell in enumerate(cells)
        ]

    def _read(self, size: int) -> list[NDArray[np.float64]]:
        # The C library gives freed memory back to the system, until it has freed so large a block.
        # Each piece, and each step of the analysis, would then wait for fresh pages.
        np.empty(min(size // 8, _LARGE_BLOCK), np.uint8)
        table, count = [np.empty(0)] * (len(self.names) + 1), 0
        for piece in self._text.pieces():
            columns = self._plain_columns(piece) or [*self._any_rows(piece).T]
            end = count + len(columns[0])
            # Room that is never touched costs no memory.
            room = 2 * end if count else max(end, 5 * end * size // (4 * len(piece)))
            for place, column in enumerate(table):
                if end > len(column):
                    table[place] = np.empty(room)
                    table[place][:count] = column[:count]
                table[place][count:end] = columns[place]
            count = end
        return [column[:count] for column in table]

    def _plain_columns(self, piece: str) -> list[NDArray[np.float64]] | None:
        """The fast way, for a piece with nothing unusual."""
        rows = plain_rows(piece, len(self.names)) if self._text.separator == "," else None
        if rows is None or not np.isfinite(rows[:, self._filled]).all():
            return None
        counts = rows[:, self._filled[0]]
        if not np.all((counts == np.floor(counts)) & (counts >= 0) & (counts < 2**53)):
            return None
        numbers = self._text.lines_read + 1 + np.arange(len(rows), dtype=float)
        self._text.lines_read += len(rows)
        return [*rows.T, numbers]

    def _any_rows(self, piece: str) -> NDArray[np.float64]:
        rows = []
        for line in self._text.split(piece):
            row = None if line.is_blank else self._row(line)
            if isinstance(row, list):
                rows.append([*row, line.number])
                if not line.ended:
                    self.open_end = self.names[: len(line.cells)][-1]
            elif row and line.ended:
                self.damaged[line.number] = row
            elif row:  # It is still being written, or is torn.
                whole_cells = dict(zip(self.names, line.cells[:-1], strict=False))
                if re.fullmatch("[0-9]{1,15}", number := whole_cells.get("trajectory", "")):
                    self.broken_off = int(number)
            if line.number <= self.plain_lines and not (
                isinstance(row, list) and line.text == plain_line(self.plain_cells(line))
            ):
                self.plain_lines = line.number - 1
        return np.reshape(rows, (-1, len(self.names) + 1))

    def _row(self, line: Line) -> list[float] | str:
        """Its numbers, or what is wrong with it."""
        cells, width = line.cells, len(self.names)
        if len(cells) < self._least_cells or any(map(str.strip, cells[width:])):
            return f"it has {len(cells)} cell(s)" if cells else "its quotes do not match"
        row, notes = [math.nan] * width, set[int]()
        for place, cell in enumerate(cells[:width]):
            number = self._text.plain_number(cell, self._owned[place]).strip()
            try:
                row[place] = float(number.replace("_", "?") or "nan")  # Python would read 1_0.
            except ValueError:
                if self._owned[place]:
                    return f"its {self.names[place]} is {cell[:40]!a}"
                notes.add(place)
            if self._owned[place] and self._text.separator != ",":
                self._note_decimal_marks(cell, line)
            if not number and place in self._filled:
                return f"its {self.names[place]} is empty"
        count = row[self._filled[0]]
        if not (count.is_integer() and 0 <= count < 2**53):
            return f"its trajectory is {count:g}, which is no count"
        for label in self.form.key[1:]:
            if not math.isfinite(value := row[self.names.index(label)]):
                return f"its {label} is {value}"
        self.notes |= notes
        return row

    def _note_decimal_marks(self, cell: str, line: Line) -> None:
        self._decimal_marks.update(mark for mark in ",." if mark in cell)
        if len(self._decimal_marks) > 1:
            raise InputError(
                f"{self.path} has both points and commas in its numbers by line {line.number}, so "
                "1.105 could mean 1105. Save it without thousands separators."
            )


def _checked_names(path: Path, form: CsvForm, text: CsvText) -> list[str]:
    names, needed = [*map(column_name, text.header.cells)], form.key + form.required
    if not names:
        raise InputError(
            f"{path}: its header is missing. Restore the first line, which names the columns "
            f"{','.join(needed)}{' and more' * bool(form.optional)}."
        )
    if twice := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f"{path} has the column {twice[0][:40]!a} twice. Delete one.")
    if missing := [name for name in needed if name not in names]:
        raise InputError(f"{path} lacks the column {missing[0]}. Restore it from a copy.")
    return names
