"""A rational function of the staggered kernel. Methods that take the operator are collective."""

import math

import numpy as np

from prhmc.approx import Rational
from prhmc.domain.sites import EVEN, ODD
from prhmc.domain.streams import Streams
from prhmc.kernels.jit import Complexes, Reals
from prhmc.operators.staggered import Dirac
from prhmc.solvers.cg import Solver


class RationalOfM:
    """r(M) = A Π (K + z_k) / Π (K + p_k) = a₀ + Σ a_k / (K + p_k), with M = K + m²."""

    def __init__(self, r: Rational, mass: float) -> None:
        rising = np.argsort(r.poles)[::-1]
        self.norm, self.constant = r.norm, r.constant
        self.zeros = np.sort(mass**2 - np.array(r.zeros, dtype=float))
        self.poles = mass**2 - np.array(r.poles, dtype=float)[rising]
        self.residues = np.array(r.residues, dtype=float)[rising]

    def apply(self, dirac: Dirac, source: Complexes, solver: Solver) -> Complexes:
        """r(M) source."""
        return solver.partial_fractions(dirac, self.constant, self.residues, self.poles, source)

    def heatbath(self, dirac: Dirac, rng: Streams, solver: Solver) -> Complexes:
        """An even field with the covariance r(M)⁻¹, exactly, however low the degree.

        As D is anti-Hermitian, g = A^(−1/2) Π (√p_k + D) / Π (√z_k + D) has g g† = 1/r. The field
        is the even part of g η, for Gaussian η on all sites.
        """
        space, factor = dirac.space, 1 / math.sqrt(self.norm)
        a, b = np.sqrt(self.poles), np.sqrt(self.zeros)
        even, hopped = space.gaussian(rng, EVEN), dirac.d_eo(space.gaussian(rng, ODD))
        if len(b) == 0:  # Conventional HMC: r = 1/M.
            return space.combine(factor * a.item(), even, factor, hopped)
        # Π (a + D)/(b + D) = 1 + Σ c/(b + D), and 1/(b + D) = (b − D)/(b² + K).
        c = np.array([np.prod(a - bk) / np.prod((b - bk)[b != bk]) for bk in b])
        from_even = solver.partial_fractions(dirac, 1.0, c * b, self.zeros, even)
        from_odd = solver.partial_fractions(dirac, 0.0, c, self.zeros, hopped)
        return space.combine(factor, from_even, -factor, from_odd)

    def derivative(
        self, dirac: Dirac, phi: Complexes, solver: Solver
    ) -> tuple[Reals, Complexes, Complexes]:
        """Weights w and stacks of fields Y, X such that δ(φ† r(M) φ) = Σ w Re Y† δD X."""
        # δ(φ† r φ) = −Σ a_k X_k† δK X_k with X_k = (K + p_k)⁻¹ φ, and K = D_oe† D_oe.
        even = solver.solve(dirac, self.poles, phi)
        odd = dirac.space.zeros(len(even))
        for x, y in zip(even, odd, strict=True):
            dirac.d_oe(x, out=y)
        return -2 * self.residues, odd, even
