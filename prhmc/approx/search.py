"""The lowest degree at which the best approximation reaches a given error."""

import math
from collections.abc import Callable

from prhmc.approx.remez import Minimax


def lowest_solution(
    solve: Callable[[int], Minimax], error: float, guess: float, rate: float, highest: int
) -> Minimax | None:
    """Return the solution of lowest degree that reaches the error, or None if `highest` fails.

    The best error falls with the degree, so a success just above a failure is the lowest. Each
    trial aims at that boundary, assuming that ln(error) falls by `rate` a degree until two
    trials give a better slope. A good guess needs only those two trials.
    """
    fails, works = -1, highest + 1
    best = None
    last = None
    while works - fails > 1:
        degree = min(max(math.ceil(guess), fails + 1), works - 1)
        solution = solve(degree)
        if solution.error <= error:
            works, best = degree, solution
        else:
            fails = degree
        # artanh(E) is half the logarithm of the swing (1 + E)/(1 - E). Unlike E it does not
        # level off at low degree, which would mislead the secant.
        excess = math.log(math.atanh(min(solution.error, 1 - 1e-16)) / math.atanh(error))
        if last is not None and (slope := (last[1] - excess) / (degree - last[0])) > 0:
            rate = slope
        last = degree, excess
        guess = degree + excess / rate
    return best
