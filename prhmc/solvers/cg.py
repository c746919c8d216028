"""Conjugate gradients for (K + shift) x = b, with any number of shifts for the price of one.

Plain CG is the case of one shift. The recurrences are Jegerlehner's, hep-lat/9612014.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import types
from numpy.typing import ArrayLike

from prhmc.domain.wire import global_sum, new_tally
from prhmc.errors import RunError
from prhmc.kernels.algebra import advance_shifts, tally_dot, tally_norms, update_residual
from prhmc.kernels.jit import (
    INT,
    INTEGERS,
    REAL,
    REALS,
    VECTORS,
    Complexes,
    Integers,
    Reals,
    kernel,
)
from prhmc.operators.staggered import HOP, Dirac, Hop, apply_hop


@dataclass
class Solver:
    """Solves to |residual| ≤ tolerance × |source|, and counts its iterations."""

    tolerance: float
    max_iterations: int
    iterations: int = 0

    def solve(self, dirac: Dirac, shifts: ArrayLike, source: Complexes) -> Complexes:
        """The stack of (K + shift)⁻¹ source, for positive shifts in rising order. Collective."""
        shifts, space = np.array(shifts, dtype=np.float64), dirac.space
        if not (shifts[0] > 0 and np.all(shifts[1:] >= shifts[:-1])):
            raise ValueError(f"The shifts {shifts} are not positive and rising.")
        # Start from zero: a guess from the last step would break reversibility.
        x, p, work = space.zeros(len(shifts)), space.zeros(len(shifts)), space.zeros(3)
        p[:] = work[0] = source
        iterations, residual = _iterate(
            dirac.to_even,
            dirac.to_odd,
            shifts,
            x,
            p,
            work,
            np.ones((4, len(shifts))),
            new_tally(),
            self.tolerance,
            self.max_iterations,
        )
        self.iterations += iterations
        if not math.isfinite(residual):
            raise RunError(
                f"The solver met a NaN or an infinity in iteration {iterations}. "
                "The fields are not finite: the step size may be far too large."
            )
        if residual > self.tolerance:
            raise RunError(
                f"The solver did not converge: after {iterations} iterations on K + {shifts[0]:.3g}"
                f" its relative residual is {residual:.2g}, above the tolerance of "
                f"{self.tolerance:g}. Raise solver.max_iterations."
            )
        return x

    def partial_fractions(
        self,
        dirac: Dirac,
        constant: float,
        residues: ArrayLike,
        shifts: ArrayLike,
        source: Complexes,
    ) -> Complexes:
        """[constant + Σ residue / (K + shift)] source. Collective."""
        result = dirac.space.combine(constant, source, 0.0, source)
        solutions = self.solve(dirac, shifts, source)
        for residue, solution in zip(np.asarray(residues), solutions, strict=True):
            dirac.space.combine(1.0, result, residue, solution, out=result)
        return result


@kernel(HOP, HOP, REALS, VECTORS, VECTORS, VECTORS, types.float64[:, ::1], INTEGERS, REAL, INT)
def _iterate(
    to_even: Hop,
    to_odd: Hop,
    shifts: Reals,
    x: Complexes,
    p: Complexes,
    work: Complexes,
    scalars: Reals,
    tally: Integers,
    tolerance: float,
    max_iterations: int,
) -> tuple[int, float]:
    """Run CG on the lowest shift. Returns the iterations and the relative residual.

    The residual of shift n is ζ_n r, with |ζ_n| ≤ 1 and falling with n. On entry x = 0, every p
    and r are the source, and the scalars are 1.
    """
    r, hopped, twice = work[0], work[1], work[2]
    alphas, betas, zetas, zeta_ratios = scalars[0], scalars[1], scalars[2], scalars[3]
    wire, blocks = to_even.stencil.wire, len(to_even.stencil.sites) // 8

    tally_dot(tally, r, r, blocks)
    source_norm = norm = global_sum(wire, tally)
    if source_norm == 0:
        return 0, 0.0
    active, iteration, alpha, beta = len(shifts), 0, 1.0, 0.0
    while math.sqrt(norm / source_norm) > tolerance and iteration < max_iterations:
        iteration += 1
        apply_hop(to_odd, hopped, p[0])
        apply_hop(to_even, twice, hopped)
        tally_norms(tally, hopped, shifts[0], p[0], blocks)  # p†(K + shift) p
        old_alpha, alpha = alpha, norm / global_sum(wire, tally)
        update_residual(tally, r, alpha, twice, -alpha * shifts[0], p[0], blocks)
        old_norm, norm = norm, global_sum(wire, tally)
        memory, beta = alpha * beta / old_alpha, norm / old_norm
        for n in range(active):
            ratio = 1 / (1 + alpha * (shifts[n] - shifts[0]) + memory * (1 - zeta_ratios[n]))
            alphas[n], betas[n] = alpha * ratio, beta * ratio * ratio
            zetas[n], zeta_ratios[n] = zetas[n] * ratio, ratio
        advance_shifts(x, p, r, alphas, betas, zetas, active, blocks)
        while active > 1 and zetas[active - 1] * math.sqrt(norm / source_norm) <= tolerance:
            active -= 1
    return iteration, math.sqrt(norm / source_norm)
