"""The inverse of D + m on all sites, from solves on the even ones.

Eliminating the odd sites from (D + m) x = b leaves

    (K + m²) x_e = m b_e − D_eo b_o,    m x_o = b_o − D_oe x_e.

For several masses the source is split into that of the lightest, m₀, and (m − m₀) b_e. Neither part
depends on m otherwise, so two multi-shift solves serve all the masses.
"""

import math
from typing import NamedTuple

from prhmc.fields.quark import unstack
from prhmc.kernels.jit import Field, Reals
from prhmc.operators.dirac import EvenOddDirac
from prhmc.solvers.solver import Batch, Later


class Halves(NamedTuple):
    """A quark field on all sites."""

    even: Field
    odd: Field


def propagate(batch: Batch[EvenOddDirac], masses: Reals, b: Halves) -> Later[list[Halves]]:
    """(D + m)⁻¹ b for each of some rising masses, to the solver's tolerance. Collective."""
    dirac, space, lightest = batch.dirac, batch.dirac.space, float(masses[0])
    norm = math.sqrt(space.dot(b.even, b.even) + space.dot(b.odd, b.odd))

    def solve(source: Field, weight: float) -> Later[Field]:
        """Its residual counts with this weight in that of D + m, and may be half of it."""
        error = 2 * weight * math.sqrt(space.dot(source, source))
        goal = min(0.1, batch.solver.tolerance * norm / error) if error else 0.1
        return batch.solve(masses**2, source, tolerance=goal)

    first = solve(space.combine(lightest, b.even, -1.0, dirac.d_eo(b.odd)), 1 / lightest)
    second = solve(b.even, 1.0) if masses[-1] > lightest else None

    def result() -> list[Halves]:
        evens = unstack(first())
        if second:
            parts = zip(masses, evens, unstack(second()), strict=True)
            evens = [space.combine(1.0, x, m - lightest, y) for m, x, y in parts]
        return [
            Halves(x, space.combine(1 / m, b.odd, -1 / m, dirac.d_oe(x)))
            for m, x in zip(masses, evens, strict=True)
        ]

    return result
