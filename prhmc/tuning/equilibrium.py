"""Where a series has stopped drifting."""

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
