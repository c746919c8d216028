"""The CSV files of a run, as prhmc writes them or a spreadsheet saves them. Not collective.

Each row starts with its trajectory. The first few columns, its key, tell it from all other rows.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from prhmc.errors import InputError
from prhmc.io.decoding import decode_text
from prhmc.io.durable import as_text, naming, write_whole

Columns = dict[str, NDArray[np.float64]]


class Line(NamedTuple):
    number: int
    text: str  # with plain commas and decimal points
    values: list[float] | None  # None if it is damaged
    ended: bool  # The last line may lack its end, from a spreadsheet or because it is torn.


def alike(a: ArrayLike, b: ArrayLike) -> bool:
    """Whether numbers agree, apart from the digits that a spreadsheet drops."""
    return np.allclose(a, b, rtol=1e-8, atol=1e-9, equal_nan=True)


def append_lines(path: Path, names: Sequence[str], lines: Sequence[str]) -> None:
    """A new file gets its header first."""
    with naming(path), path.open("a") as file:
        file.write(as_text(lines if file.tell() else [",".join(names), *lines]))


@dataclass(frozen=True)
class CsvFile:
    """What a file held when it was read."""

    path: Path
    names: list[str]
    key_length: int
    lines: list[Line]

    @classmethod
    def read(cls, path: Path, key_length: int, gaps: bool) -> Self:
        """With `gaps`, a cell outside the key may be empty. It is then read as NaN."""
        header, *rest = _plain(path, decode_text(path.read_bytes())).split("\n")
        # A job that is killed at once may leave part of a header, or zeros in its place.
        unborn = not rest and re.fullmatch("[a-z0-9_,]*[\0\ufffd]*", header)
        names, lines = [] if unborn else header.split(","), []
        if twice := [name for name, count in Counter(names).items() if name and count > 1]:
            raise InputError(f"{path} has the column {twice[0][:40]!a} twice. Delete one.")
        for number, line in enumerate(rest, 2):
            values = _numbers(line, len(names), key_length if gaps else len(names))
            ended = number <= len(rest)
            # A torn line is still being written, or its job was killed.
            torn = not ended and (values is None or line.endswith(","))
            if line.strip(",") and not torn:
                lines.append(Line(number, line, values, ended))
        return cls(path, names, key_length, lines)

    def columns(self) -> Columns:
        """Each row once, in the order of the keys."""
        rows = [line.values or [] for line in self._distinct(self.lines)]
        table = np.reshape(rows, (-1, len(self.names))).T
        order = np.lexsort(table[: self.key_length][::-1])
        return dict(zip(self.names, table[:, order], strict=True))

    def split(self, trajectory: int) -> tuple[Self, list[str]]:
        """The rows up to this trajectory, which must be sound, and the lines that follow them."""
        kept, later = list[Line](), list[Line]()
        for line in self.lines:
            (kept if line.values and line.values[0] <= trajectory else later).append(line)
        amid = [
            line for line in later if kept and not line.values and line.number < kept[-1].number
        ]
        kept = sorted(self._distinct(amid + kept), key=lambda line: (line.values or [])[:1])
        return replace(self, lines=kept), [line.text for line in later if line.ended]

    def store(self, discarded: Sequence[str]) -> None:
        """Let the file hold just these rows, and move the discarded lines to one of their own."""
        if discarded:
            append_lines(self.path.with_suffix(".discarded.csv"), self.names, discarded)
        content = as_text([",".join(self.names), *(line.text for line in self.lines)]).encode()
        if not self.path.exists() or self.path.read_bytes() != content:
            write_whole(self.path, content)

    def _distinct(self, lines: Sequence[Line]) -> list[Line]:
        """Without repetitions. A trajectory that was made twice differs only in its seconds."""
        compared = np.array([name != "seconds" for name in self.names])
        seen: dict[tuple[float, ...], Line] = {}
        for line in lines:
            if line.values is None:
                raise InputError(
                    f"{self.path}: line {line.number} is not {len(self.names)} numbers, with a "
                    "whole one for the trajectory. Mend it."
                )
            first = seen.setdefault(tuple(line.values[: self.key_length]), line)
            if first is not line and not alike(*np.array([first.values, line.values])[:, compared]):
                raise InputError(
                    f"{self.path}: lines {first.number} and {line.number} give different values "
                    f"for trajectory {line.values[0]:.0f}. Delete the one that is not this chain's."
                )
        return list(seen.values())


def _plain(path: Path, text: str) -> str:
    """Where the header is divided by semicolons or tabs, a comma is a decimal point."""
    text = text.replace('"', "").replace(" ", "")
    header, _, body = text.partition("\n")
    if separator := next((each for each in ";\t" if each in header), None):
        if "," in body and "." in body:
            raise InputError(
                f"{path} has both points and commas in its numbers, so 1.105 could mean 1105. "
                "Save it without thousands separators."
            )
        text = text.replace(",", ".").replace(separator, ",")
    if text.partition("\n")[0].endswith(",") and body:  # A spreadsheet has added an empty column.
        text = re.sub(",$", "", text, flags=re.MULTILINE)
    return text


def _numbers(line: str, count: int, required: int) -> list[float] | None:
    cells = line.split(",")
    if len(cells) != count or not all(cells[:required]) or "_" in line:  # Python reads 1_0.
        return None
    try:
        values = [float(cell or "nan") for cell in cells]
    except ValueError:
        return None
    return values if values[0].is_integer() and 0 <= values[0] < 2**53 else None
