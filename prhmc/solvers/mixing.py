"""Where a solve uses single precision, which halves the bytes to read and the time of arithmetic.

An operator that has a `rounding` uses it in one of two ways, whichever is cheaper.

- The solve is in single precision throughout, and renews its residual (see `cg`). Any higher shifts
  are then finished one by one, so this suits few of them.
- It begins in double precision, and rounds its links and its basis for the later steps. These add
  less and less to the solution, so their errors count less and less (Simoncini and Szyld, 2003).

A force's links are in single precision from the start, and so is all of a loose solve on them.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from prhmc.kernels.jit import Field
from prhmc.solvers.cg import System
from prhmc.solvers.operator import Operator

# Shares of the tolerance for the recurrence and for rounding errors. They add up in quadrature.
_RECURRENCE, _ROUNDING = 0.9, 0.4
_IN_FORCES = 0.25  # of the latter, because all rounding errors spoil the reversibility
_COARSEST = 0.03  # Where rounding leaves a larger residual, it also spoils the convergence.
_SMALL_BOX = 15  # the dimension times the mass


class Mixture(NamedTuple):
    """The arguments for `multishift`."""

    systems: Sequence[System]
    dtype: np.dtype[Any] = np.dtype(np.float64)
    renewing: bool = False


def mixture(operator: Operator, systems: Sequence[System]) -> Mixture:
    """The cheapest that should leave true residuals within the goals. Collective."""
    assert operator.rounding
    ends = [_ROUNDING * s.goal / operator.rounding.residual(s.shifts[0]) for s in systems]
    dtype, in_force = np.dtype(np.float64), operator.dtype == np.float32
    if in_force and min(ends) >= 1:
        dtype, ends = operator.dtype, [-1.0] * len(ends)
    elif in_force:
        ends = [_IN_FORCES * end for end in ends]
    elif not all(_fits_single(operator, system.source) for system in systems):
        ends = [-1.0] * len(ends)
    tighter = [
        s._replace(goal=_RECURRENCE * s.goal, others_goal=_RECURRENCE * s.others_goal, round_at=end)
        for s, end in zip(systems, ends, strict=True)
    ]
    return Mixture(tighter, dtype, min(ends) > 0 and _renewing_pays(operator, systems))


def _fits_single(operator: Operator, source: Field) -> bool:
    """Its squares, and those of its residuals, must lie within the range. Collective."""
    square = operator.space.dot(source, source)
    return square == 0 or 1e-20 < square < 1e20


def _renewing_pays(operator: Operator, systems: Sequence[System]) -> bool:
    """Steps in double precision cost about as much extra as finishing the lowest shift would."""
    assert operator.rounding
    if any(operator.rounding.residual(system.shifts[0]) > _COARSEST for system in systems):
        return False
    masses = [[math.sqrt(operator.lower_bound + shift) for shift in s.shifts] for s in systems]
    # In a small box CG finds the few low modes and is then fast. Rounding makes it lose them.
    if operator.space.dimension * min(each[0] for each in masses) < _SMALL_BOX:
        return False
    return sum(1 / m for each in masses for m in each[1:]) < sum(1 / each[0] for each in masses)
