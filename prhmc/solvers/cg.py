"""Conjugate gradients for (K + shift) x = b, with any number of shifts for the price of one.

All shifts share one Lanczos basis. Their solutions are brought up to date once for many basis
vectors, so they add little to the traffic with memory.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numba import types
from numpy.typing import ArrayLike

from prhmc.domain import storage
from prhmc.errors import RunError
from prhmc.kernels.algebra import add_weighted, advance_shifts
from prhmc.kernels.blocks import COLOURS
from prhmc.kernels.jit import ANY_FIELD, INT, INTEGERS, REAL, REALS, Field, Integers, Reals, kernel
from prhmc.operators.dirac import Dirac
from prhmc.solvers.lanczos import (
    KRYLOV,
    MAX_STEPS,
    Krylov,
    eliminate,
    extend,
    krylov_space,
    new_eliminations,
)
from prhmc.solvers.tridiagonal import Tridiagonal

BASIS = 16  # vectors that a solve keeps


@dataclass
class Solver:
    """Solves to |residual| ≤ tolerance × |source|, and counts its iterations.

    It works in the precision of the operator. All methods are collective.
    """

    tolerance: float
    max_iterations: int
    iterations: int = 0

    def solve(self, dirac: Dirac, shifts: ArrayLike, source: Field, alike: bool = False) -> Field:
        """The vectors (K + shift)⁻¹ source, for positive shifts in rising order.

        A large shift is left once it has converged, unless all must come from the same Krylov
        space `alike`.
        """
        shifts = np.array(shifts, dtype=np.float64)
        if not (shifts[0] > 0 and np.all(shifts[1:] >= shifts[:-1])):
            raise ValueError(f"The shifts {shifts} are not positive and rising.")
        goals = self.tolerance, min(1e-17, self.tolerance) if alike else self.tolerance
        x, steps, residual = multishift(dirac, shifts, source, goals, self.max_iterations)
        self._account(steps, shifts[0], residual, self.tolerance)
        return x

    def partial_fractions(
        self, dirac: Dirac, constant: float, residues: Reals, shifts: Reals, source: Field
    ) -> Field:
        """[constant + Σ residue / (K + shift)] source."""
        result = dirac.space.combine(constant, source, 0.0, source)
        # Errors that are all orthogonal to one space bias an action only in second order.
        add_weighted(result, residues, self.solve(dirac, shifts, source, alike=True))
        return result

    def expectation(
        self, dirac: Dirac, f: Callable[[Tridiagonal, Reals], Reals], shift: float, source: Field
    ) -> float:
        """source† f(K) source by Gauss's quadrature, for an f that is analytic above −shift.

        `f(T, v)` applies the function to a vector of the Krylov space. The error falls as the
        square of CG's residual, but has one sign and grows with the volume. So the goal is an
        error of the tolerance in the whole sum, for terms of size 1, or else rounding error.
        """
        error = max(1e-15, self.tolerance / (1.5 * dirac.space.lattice.volume))
        goal = max(self.tolerance, math.sqrt(error))
        limit = min(self.max_iterations, MAX_STEPS)
        krylov, (state,) = krylov_space(dirac, source, 3, limit), new_eliminations(1)

        def quadrature(steps: int) -> float:
            return float(f(krylov.projection(steps), (np.arange(steps) == 0) * 1.0)[0])

        steps = extend(krylov, 0, limit, shift, state, goal)
        self._account(steps, shift, abs(state[1]), goal)
        value = quadrature(steps) if steps else 0.0
        # Multiple poles converge a little later, so go on until the value has come to rest.
        while abs(state[1]) > error and steps < limit:
            before, old = steps, value
            steps = extend(krylov, steps, min(limit, steps + 2 + steps // 20), shift, state, error)
            self.iterations += steps - before
            value = quadrature(steps)
            if abs(value - old) <= error * max(1.0, abs(value)):
                break
        return float(krylov.betas[0]) ** 2 * value

    def _account(self, iterations: int, shift: float, residual: float, goal: float) -> None:
        self.iterations += iterations
        if not math.isfinite(residual):
            raise RunError(
                f"The solver met a NaN or an infinity in iteration {iterations}. "
                "The fields are not finite: the step size may be far too large."
            )
        if residual > goal:
            raise RunError(
                f"The solver did not converge: after {iterations} iterations on K + {shift:.3g}"
                f" its relative residual is {residual:.2g}, above the goal of {goal:.2g}. "
                "Raise solver.max_iterations."
            )


def multishift(
    dirac: Dirac, shifts: Reals, source: Field, goals: tuple[float, float], max_iterations: int
) -> tuple[Field, int, float]:
    """The solutions, the iterations and the largest relative residual. Collective.

    The goals are the residuals at which the lowest shift, and each of the others, is left.
    """
    count, krylov = len(shifts), krylov_space(dirac, source, BASIS, BASIS)
    # Start from zero: a guess from the last step would break reversibility.
    x, p = (storage.zeros(len(source), COLOURS * count, dtype=dirac.packed.dtype) for _ in "xp")
    work = new_eliminations(count + 1), np.empty((count, BASIS, 2)), np.empty(count, np.int64)
    steps = _iterate(krylov, shifts, x, p, *work, *goals, max_iterations)
    return x, steps, abs(work[0][0, 1])


_STATES, _FACTORS = types.float64[:, ::1], types.float64[:, :, ::1]


@kernel(KRYLOV, REALS, ANY_FIELD, ANY_FIELD, _STATES, _FACTORS, INTEGERS, REAL, REAL, INT)
def _iterate(
    krylov: Krylov,
    shifts: Reals,
    x: Field,
    p: Field,
    states: Reals,
    factors: Reals,
    counts: Integers,
    tolerance: float,
    for_others: float,
    max_iterations: int,
) -> int:
    """Run CG, and return the iterations. The last state leads, and belongs to the lowest shift."""
    betas, room, steps = krylov.betas, len(krylov.betas), 0
    while abs(states[0, 1]) > tolerance and steps < max_iterations:
        first, last = steps, min(max_iterations, steps + BASIS - 1)
        steps = extend(krylov, first, last, shifts[0], states[-1], tolerance)
        if first == 0:
            source_norm = betas[0]
        if steps == 0:  # The source is zero.
            states[0, 1] = 0.0
        for n in range(len(shifts)):
            counts[n], state = 0, states[n]
            for k in range(first, steps):
                if not abs(state[1]) > (for_others if n else tolerance):
                    break
                beta, old_pivot, residual = betas[k % room], state[0], source_norm * state[1]
                eliminate(krylov, k, shifts[n], state)
                factors[n, k - first, 0] = residual / (state[0] * beta)
                factors[n, k - first, 1] = -beta * beta / (old_pivot * betas[max(k - 1, 0) % room])
                counts[n] += 1
        advance_shifts(x, p, krylov.basis, first, factors, counts)
    return steps
