"""Solves as operators, so that one solver can work on the results of another."""

import numpy as np
from numpy.typing import ArrayLike

from prhmc.fields.quark import stack
from prhmc.kernels.jit import Field
from prhmc.solvers.operator import Operator
from prhmc.solvers.solver import Solver


class PartialFractions(Operator):
    """constant + Σ residue / (K + shift), for rising shifts. It must not be negative on K.

    It is only as exact as its solver, and an outer solve cannot see that error. So give this solver
    the outer tolerance over the outer condition number.
    """

    def __init__(
        self, solver: Solver, of: Operator, constant: float, residues: ArrayLike, shifts: ArrayLike
    ) -> None:
        self.space, self._solver, self._of = of.space, solver, of
        residues, shifts = np.array([residues, shifts], dtype=np.float64)
        self._terms = constant, residues, shifts
        # A positive term may fall to zero. A negative one is lowest where K is.
        lowest = constant + np.sum(np.minimum(residues, 0) / (of.lower_bound + shifts))
        self.lower_bound = max(0.0, float(lowest))

    def apply(self, field: Field) -> Field:
        batch = self._solver.on(self._of)
        asked = [batch.partial_fractions(*self._terms, v) for v in self.space.unstack(field)]
        return stack([answer() for answer in asked])


def inverse(solver: Solver, of: Operator, shift: float = 0.0) -> Operator:
    """(K + shift)⁻¹."""
    return PartialFractions(solver, of, 0.0, [1.0], [shift])
