"""Where a series has stopped drifting."""

import math
import statistics
from collections.abc import Sequence
from itertools import accumulate


def start_of_equilibrium(series: Sequence[float]) -> int:
    """How many values to drop so that the rest has the smallest naive error of its mean.

    Dropping a transient lowers that error, and dropping sound values raises it. This is White's
    marginal standard error rule. It keeps at least a fifth, and drops all that it may of a series
    that is still drifting.
    """
    rest = [value - series[-1] for value in reversed(series)]
    sums, squares = list(accumulate(rest)), list(accumulate(x * x for x in rest))

    def error(kept: int) -> float:
        return (squares[kept - 1] - sums[kept - 1] ** 2 / kept) / kept**2

    fewest = min(len(rest), max(5, len(rest) // 5))
    return len(rest) - min(range(len(rest), fewest - 1, -1), key=error)


def has_trend(series: Sequence[float]) -> bool:
    """Whether a straight line through it changes by more than twice the scatter about that line."""
    if len(series) < 3:
        return True
    slope, offset = statistics.linear_regression(range(len(series)), series)
    squares = ((x - offset - slope * n) ** 2 for n, x in enumerate(series))
    scatter = math.sqrt(statistics.fmean(squares))
    return abs(slope) * len(series) > 2 * scatter
