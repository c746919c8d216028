"""Telling a number that was cut off from one that is whole. Not collective."""

import math
import statistics
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_ROWS_COMPARED = 1000
_CHANCE_ZEROS = 4  # One whole number in 10⁵ ends in more zeros, which are not written.
_CLOCK_DIGITS = 9


def looks_torn(
    name: str, column: NDArray[np.float64], labels: Sequence[NDArray[np.float64]], row: int
) -> bool:
    """Whether the number in this row has lost digits or its exponent, by the rows before it.

    Ask only where there is cause for doubt, such as a last line without its end. Spreadsheets save
    those too, but they round all the numbers of a column alike.
    """
    before = slice(max(0, row - _ROWS_COMPARED), row)
    value, others = float(column[row]), column[before]
    if math.isnan(value):
        return not np.isnan(column[:row]).any()
    alike = np.isfinite(others)
    if not alike.any():
        return False
    usual = statistics.median(map(_digits, others[alike].tolist()))
    if _digits(value) + _CHANCE_ZEROS < (min(usual, _CLOCK_DIGITS) if name == "seconds" else usual):
        return True
    for label in labels:
        alike &= label[before] == label[row]
    # Only numbers below 10⁻⁴ are written with an exponent. With half of it they are 0.1 or more.
    return bool(alike.any() and np.abs(others[alike]).max() < 1e-3 and abs(value) >= 0.1)


def _digits(value: float) -> int:
    return len(repr(value).partition("e")[0].replace(".", "").strip("-0"))
