"""The text of a CSV file, as prhmc writes it or a spreadsheet saves it. Not collective.

A file is read in pieces, so that only its numbers are ever held whole. The *plain form* is the one
that prhmc writes: UTF-8, commas, decimal points, and a line feed after each row.
"""

import csv
import io
import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TextIO

from prhmc.errors import InputError
from prhmc.io.decoding import encoding_of

# A note in an unknown code page keeps its bytes.
VERBATIM = "surrogateescape"

_PIECE = 2**18  # characters. With their numbers they stay in the cache.
_TITLE_LINES = 20  # may come before the header
_SPELLINGS = {"true": "1", "false": "0", "na": "", "n/a": "", "#n/a": "", "null": ""}


class Line(NamedTuple):
    number: int
    cells: list[str]  # none if its quotes are amiss
    text: str  # as it stands in the file

    @property
    def ended(self) -> bool:
        """The last line may lack its end, from a spreadsheet or because it is torn."""
        return self.text.endswith("\n")

    @property
    def is_blank(self) -> bool:
        return not self.text.strip(',;"\t\n \x1a')


class CsvText:
    """An open file whose header has been read. That is the first line to name a trajectory."""

    def __init__(self, file: TextIO) -> None:
        self._file, self.separator, self.lines_read = file, ",", 0
        self.titles: list[str] = []  # the lines before the header
        self.header = Line(0, [], "")
        for text in itertools.islice(iter(file.readline, ""), _TITLE_LINES):
            self.separator = max(",;\t|", key=text.count)
            line = next(self.split(text, alone=True))
            if "trajectory" in map(column_name, line.cells):
                self.header = line
                break
            self.titles.append(text)

    @property
    def is_unborn(self) -> bool:
        """A job that is killed at once may leave part of a header, or zeros in its place."""
        text = "".join([*self.titles, self.header.text])
        return bool(re.fullmatch("[a-z0-9_,]*[\0\ufffd\udc80-\udcff]*", text))

    @property
    def has_plain_bytes(self) -> bool:
        """As far as it has been read."""
        return self._file.encoding == "utf-8" and self._file.newlines == "\n" and not self.titles

    def pieces(self) -> Iterator[str]:
        """Whole lines. The caller must `split` each piece, or add its lines to `lines_read`.

        A last line without its end comes alone, so that those before it can be read the fast way.
        """
        while piece := self._file.read(_PIECE):
            piece += "" if piece.endswith("\n") else self._file.readline()
            end = len(piece) if '"' in piece else piece.rfind("\n") + 1
            yield from filter(None, [piece[:end], piece[end:]])
            if not piece.endswith("\n"):  # What a running job adds now begins within a line.
                return

    def split(self, piece: str, alone: bool = False) -> Iterator[Line]:
        """A cell in quotes may hold line breaks, and go on beyond a piece that is not `alone`."""
        waiting, taken = deque(io.StringIO(piece)), list[str]()

        def take() -> str:
            taken.append(waiting.popleft() if waiting else "" if alone else self._file.readline())
            return taken[-1].replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")

        while waiting:
            texts = iter(take, "")
            try:
                reader = csv.reader(
                    texts, delimiter=self.separator, skipinitialspace=True, strict=True
                )
                cells = next(reader, [])
            except csv.Error:  # A stray quote spoils no other line.
                waiting.extendleft(filter(None, reversed(taken[1:])))
                cells, taken[1:] = [], []
            line = Line(self.lines_read + 1, cells, "".join(taken))
            self.lines_read += len(taken)
            taken.clear()
            yield line

    def lines(self) -> Iterator[Line]:
        """All that are left."""
        return itertools.chain.from_iterable(map(self.split, self.pieces()))

    def plain_number(self, cell: str, surely: bool) -> str:
        """Where no commas divide the cells, a comma is a decimal point.

        If the cell is `surely` meant as a number, other programs' spellings count too.
        """
        if surely:
            cell = "".join(cell.split()).replace("\N{MINUS SIGN}", "-")
            cell = _SPELLINGS.get(cell.lower(), cell)
        return cell if self.separator == "," else cell.replace(",", ".")


@contextmanager
def open_csv(path: Path, start: int = 0) -> Iterator[CsvText]:
    """After the header it goes on at the byte `start`, if one is given."""
    try:
        with path.open("rb") as raw:
            encoding = encoding_of(raw.peek(4))
            errors = VERBATIM if encoding.startswith("utf-8") else "replace"
            with io.TextIOWrapper(raw, encoding, errors) as file:
                text = CsvText(file)
                if start:
                    file.seek(start)
                yield text
    except OSError as error:
        raise InputError(f"{path}: cannot read the {path.stem}: {error.strerror}.") from None


def column_name(cell: str) -> str:
    return "_".join(cell.lower().lstrip("#").split())  # NumPy begins a header with #.


def plain_line(cells: Iterable[str]) -> str:
    return ",".join(map(_quoted, cells)) + "\n"


def _quoted(cell: str) -> str:
    return '"{}"'.format(cell.replace('"', '""')) if re.search('[,"\n]|^ ', cell) else cell
