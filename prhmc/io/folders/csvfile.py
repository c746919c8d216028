"""The CSV files of a run as rows: reading them, appending, and going back. Not collective."""

import csv
import itertools
import os
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from prhmc.errors import InputError
from prhmc.io.durable import naming, write_whole
from prhmc.io.folders.csvnumbers import CsvForm, CsvNumbers
from prhmc.io.folders.csvtext import VERBATIM, column_name, open_csv, plain_line
from prhmc.io.folders.tears import looks_torn
from prhmc.statistics.series import Columns as Columns

Cells = Mapping[str, float | None]


def alike(a: ArrayLike, b: ArrayLike) -> NDArray[np.bool_]:
    """Which numbers agree, apart from the digits that a spreadsheet drops."""
    return np.isclose(a, b, rtol=1e-8, atol=1e-9, equal_nan=True)


def append_rows(path: Path, names: Sequence[str], rows: Iterable[Cells]) -> None:
    """To a file in the plain form, under its own columns. A new file gets these `names`."""
    with naming(path), path.open("a+", encoding="utf-8", errors=VERBATIM) as file:
        file.seek(0)
        header = next(csv.reader(iter(file.readline, "")), None)
        places = [*map(column_name, header or names)]
        cells = ([row.get(name) for name in places] for row in rows)
        lines = [",".join("" if x is None else str(x) for x in row) + "\n" for row in cells]
        file.seek(0, os.SEEK_END)
        file.write("".join(lines if header else [plain_line(names), *lines]))


@dataclass(frozen=True)
class CsvFile:
    """The rows that a file held when it was read, or the first of them."""

    numbers: CsvNumbers
    rows: slice | NDArray[np.intp]  # picks each once, in the order of the keys
    until: float = np.inf  # the last trajectory that counts
    torn: int | None = None  # the trajectory in whose rows the file breaks off, if that counts

    @classmethod
    def read(
        cls, path: Path, form: CsvForm, until: float = np.inf, strict: bool = True, skipped: int = 0
    ) -> Self | None:
        """None if the file has not been begun.

        Unless it is `strict`, the lines that follow the rows up to `until` may hold anything. The
        rows in so many bytes of a file in the plain form are `skipped`.
        """
        with open_csv(path, skipped) as text:
            if text.is_unborn:
                return None
            numbers = CsvNumbers(path, form, text, path.stat().st_size - skipped)
        if (name := numbers.open_end) and form.owns(name):
            column, labels = numbers[name], [numbers[label] for label in form.key[1:]]
            if looks_torn(name, column, labels, len(column) - 1):
                numbers.break_off()
        keys = [numbers[name] for name in form.key]
        wanted, torn = keys[0] <= until, numbers.broken_off
        last_line = np.inf if strict else numbers.lines[wanted].max(initial=0)
        for line, fault in numbers.damaged.items():
            if line < last_line:
                raise InputError(
                    f"{path}: line {line} is not {len(numbers.names)} numbers: {fault}. Mend it, "
                    "or restore the file from a copy."
                )
        torn = torn if torn is not None and torn <= until else None
        return cls(numbers, _distinct(numbers, keys, wanted), until, torn)

    def columns(self) -> Columns:
        """Without the user's notes."""
        numbers, form = self.numbers, self.numbers.form
        places = {name: n for n, name in enumerate(numbers.names) if n not in numbers.notes}
        names = dict.fromkeys([*form.key, *filter(None, places)])
        return {name: numbers.columns[places[name]][self.rows] for name in names}

    @property
    def open_end(self) -> int | None:
        """The trajectory of a last row that lacks its line's end, if that counts."""
        is_open = self.numbers.open_end and self._trajectories[-1] <= self.until
        return int(self._trajectories[-1]) if is_open else None

    def without_open_end(self) -> Self:
        """For a caller who knows that the file went on, so that its last number is torn."""
        rows = np.arange(len(self._trajectories))[self.rows]
        return replace(self, rows=rows[rows != len(self._trajectories) - 1], torn=self.open_end)

    def store(self) -> int:
        """Let the file hold just these rows, in the plain form. Returns how many later ones it had.

        Those, and whatever else is no blank or repetition, move to a file of their own.
        """
        path, numbers, kept = self.numbers.path, self.numbers, self.numbers.lines[self.rows]
        later = numbers.lines[self._trajectories > self.until]
        gone = {*later.astype(int).tolist(), *numbers.damaged}
        end = 1 + len(kept)
        with naming(path):
            if end <= numbers.plain_lines and np.array_equal(kept, np.arange(2, end + 1)):
                if end < numbers.line_count:
                    self._truncate(end)
            else:
                self._rewrite(kept.astype(int).tolist(), gone)
        return len(later)

    @property
    def _trajectories(self) -> NDArray[np.float64]:
        return self.numbers["trajectory"]

    def _truncate(self, lines: int) -> None:
        """The usual case, which need not hold the file's text."""
        with self.numbers.path.open("r+b") as file:
            deque(itertools.islice(file, lines), maxlen=0)
            end, rest = file.tell(), [line.decode(errors=VERBATIM) for line in file]
            if rest:
                self._discard(rest)
                file.truncate(end)

    def _rewrite(self, kept: Sequence[int], gone: set[int]) -> None:
        numbers, texts = self.numbers, dict.fromkeys(kept, "")
        # A spreadsheet may add a column that has neither a name nor notes.
        places = [n for n, name in enumerate(numbers.names) if name or n in numbers.notes]
        with open_csv(numbers.path) as text:
            rest = [title for title in text.titles if title.strip()]
            for line in text.lines():
                cells = numbers.plain_cells(line)
                plain = plain_line(cells[place] for place in places)
                if line.number in texts:
                    texts[line.number] = plain
                elif line.number in gone or not (line.ended or line.is_blank):
                    is_sound = line.ended and line.number not in numbers.damaged
                    rest.append(plain if is_sound else line.text)
        self._discard(rest)
        header = plain_line(numbers.header[place] for place in places)
        write_whole(numbers.path, "".join([header, *texts.values()]).encode(errors=VERBATIM))

    def _discard(self, lines: Sequence[str]) -> None:
        """A line without an end is kept only if it will not be made again, and then is marked."""
        lost = self.torn is not None
        lines = [x if x.endswith("\n") else f"{x} (torn)\n" for x in lines if lost or x[-1] == "\n"]
        if lines:
            path = self.numbers.path.with_suffix(".discarded.csv")
            with naming(path), path.open("a", encoding="utf-8", errors=VERBATIM) as file:
                file.writelines(lines if file.tell() else [plain_line(self.numbers.header), *lines])


def _distinct(
    numbers: CsvNumbers, keys: Sequence[NDArray[np.float64]], wanted: NDArray[np.bool_]
) -> slice | NDArray[np.intp]:
    """The wanted rows in order, without repetitions. A slice spares a copy of the columns."""
    count = int(wanted.sum())
    if wanted[:count].all() and _rises([key[:count] for key in keys]).all():
        return slice(count)
    rows = np.flatnonzero(wanted)
    rows = rows[np.lexsort([key[rows] for key in reversed(keys)])]
    is_new = np.append(True, _rises([key[rows] for key in keys]))
    first, again = rows[is_new][np.cumsum(is_new) - 1][~is_new], rows[~is_new]
    for name, column in zip(numbers.names, numbers.columns, strict=True):
        # A trajectory that was made twice differs only in its seconds.
        same = alike(column[first], column[again]) | (name == "seconds")
        if numbers.form.owns(name) and not same.all():
            one, other = first[~same][0], again[~same][0]
            raise InputError(
                f"{numbers.path}: lines {numbers.lines[one]:.0f} and {numbers.lines[other]:.0f} "
                f"give different values for trajectory {keys[0][one]:.0f}. Delete the one that is "
                "not this chain's."
            )
    return rows[is_new]


def _rises(keys: Sequence[NDArray[np.float64]]) -> NDArray[np.bool_]:
    """For each row but the first, whether its key comes after that of the row before."""
    rises = keys[-1][1:] > keys[-1][:-1]
    for key in reversed(keys[:-1]):
        rises = (key[1:] > key[:-1]) | ((key[1:] == key[:-1]) & rises)
    return rises
