"""From rows of decimal numbers to arrays, with the bits that `float` gives. Not collective.

Calling `float` on each cell of a long history takes many seconds. So a compiled loop reads a cell's
digits as a whole number, and scales that by a power of ten. It leaves to `float` only the cells of
which it is not sure. The libraries in benchmarks/speed.md take 1.4 to 2.2 times as long.
"""

import math
import re
from collections.abc import Iterator
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.typing import NDArray

from prhmc.kernels.scalars import Scalar, ScalarLoop, repeat

_NUMBER = re.compile(r"[-+]?(nan|inf|([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?)")
_COMMA, _MINUS, _PLUS, _POINT, _ZERO, _E, _LINE_END = b",-+.0e\n"
_UNSURE = math.inf  # of either sign. No number that the loop reads is so large.
_FULL = 10**18  # Below this, one more digit still fits into 64 bits.
_IN_EACH_BYTE = 0x0101010101010101
_POWERS = range(-128, 128)
_UPPER_BITS = -(1 << 27)  # keeps 26 of a float's 53, so that a product of two is exact
_DOUBT = 2.0**-72  # well above the relative error of the sums in `_scaled`


def plain_rows(piece: str, width: int) -> NDArray[np.float64] | None:
    """Those of whole lines that hold only numbers and commas. An empty cell gives NaN."""
    if not piece.endswith("\n"):  # That and the padding keep the loop within the text.
        return None
    text = np.frombuffer(piece.encode("ascii", "replace") + bytes(8), np.uint8)
    loop, powers, cells = *_prepared(), np.empty(len(piece))
    if not (count := loop(text, len(piece), width, powers, cells)):
        return None
    if unsure := np.flatnonzero(np.isinf(cells[:count])).tolist():
        words = piece.replace("\n", ",").split(",")
        for cell in unsure:
            if not _NUMBER.fullmatch(words[cell]):
                return None
            cells[cell] = float(words[cell])
    return cells[:count].reshape(-1, width)


@cache
def _prepared() -> tuple[ScalarLoop, NDArray[np.float64]]:
    """The loop, and each power of ten as its upper bits and the rest."""
    powers = [Fraction(10) ** power for power in _POWERS]
    upper = (np.array(powers, float).view(np.int64) & _UPPER_BITS).view(float)
    lower = [float(p - Fraction(u)) for p, u in zip(powers, upper.tolist(), strict=True)]
    return ScalarLoop(_read), np.column_stack([upper, lower])


def _read(text: Scalar, length: Scalar, width: Scalar, powers: Scalar, cells: Scalar) -> Scalar:
    """Fill the cells, and give their number. That is 0 if any line has another width."""

    def next_cell(at: Scalar, count: Scalar, row_end: Scalar, sound: Scalar) -> list[Scalar]:
        stop, value = _number(at, powers)
        (end,) = repeat(_is_within_cell, lambda at: [at + 1], stop)
        cells[count] = end.equals(at).choose(math.nan, end.equals(stop).choose(value, _UNSURE))
        is_last = row_end.equals(count + 1)
        sound &= is_last.equals(end.byte().equals(_LINE_END))
        return [end + 1, count + 1, row_end + is_last * width, sound]

    start = text, text.like(0), width, text.like(1)
    _, count, _, sound = repeat(lambda at, *_: [at < text + length], next_cell, *start)
    return count * sound


def _is_within_cell(at: Scalar) -> Iterator[Scalar]:
    return (at.byte().differs(border) for border in (_COMMA, _LINE_END))


def _number(at: Scalar, powers: Scalar) -> tuple[Scalar, Scalar]:
    """Where a number such as -1.25e-07 stops, and its value."""
    is_negative = at.byte().equals(_MINUS)
    first = at + is_negative
    point, whole = _digits(first, at.like(0))
    decimals = point + point.byte().equals(_POINT)
    letter, whole = _digits(*_eights(decimals, whole))

    has_exponent = letter.byte().equals(_E)
    sign = (letter + has_exponent).byte()
    signed = letter + has_exponent + (has_exponent & (sign.equals(_MINUS) | sign.equals(_PLUS)))
    stop, exponent = _digits(signed, at.like(0))

    row = decimals - letter + exponent * sign.equals(_MINUS).choose(-1, 1) - _POWERS.start
    is_sure = (first < point) & has_exponent.equals(signed < stop) & (row < len(_POWERS))
    row *= is_sure
    value = _scaled(whole, powers[row * 2], powers[row * 2 + 1])
    return stop, is_sure.choose(value * is_negative.choose(-1.0, 1.0), _UNSURE)


def _digits(at: Scalar, whole: Scalar) -> list[Scalar]:
    """Append the digits at an address to a whole number, while they fit. Also gives their end."""

    def can_append(at: Scalar, whole: Scalar) -> Iterator[Scalar]:
        yield at.byte() - _ZERO < 10
        yield whole < _FULL

    return repeat(can_append, lambda at, n: [at + 1, n * 10 + (at.byte() - _ZERO)], at, whole)


def _eights(at: Scalar, whole: Scalar) -> list[Scalar]:
    """The same, but faster, for as many as come in groups of eight."""

    def can_append(at: Scalar, whole: Scalar) -> Iterator[Scalar]:
        digits = at.word() - _ZERO * _IN_EACH_BYTE
        yield ((digits | digits + (128 - 10) * _IN_EACH_BYTE) & 128 * _IN_EACH_BYTE).equals(0)
        yield whole < _FULL // 10**7

    def append(at: Scalar, whole: Scalar) -> list[Scalar]:
        # Neighbours join into numbers of two digits, then of four, and then of eight.
        parts = at.word() - _ZERO * _IN_EACH_BYTE
        for n, mask in (1, 0x00FF00FF00FF00FF), (2, 0x0000FFFF0000FFFF), (4, 0xFFFFFFFF):
            parts = (parts * 10**n + (parts >> 8 * n)) & mask
        return [at + 8, whole * 10**8 + parts]

    return repeat(can_append, append, at, whole)


def _scaled(whole: Scalar, upper: Scalar, lower: Scalar) -> Scalar:
    """The float nearest to whole × (upper + lower), unless that is almost halfway between two.

    The whole number is split too. The upper parts have an exact product, and the rest is small.
    """
    leading = whole.to_real().masked(_UPPER_BITS)
    product = leading * upper
    rest = (whole - leading.to_whole()).to_real(signed=True) * upper + whole.to_real() * lower
    high, low = (product + (rest + product * doubt) for doubt in (_DOUBT, -_DOUBT))
    return high.equals(low).choose(high, _UNSURE)
