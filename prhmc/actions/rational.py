"""A rational function of the staggered kernel. Methods that take a batch are collective."""

import math

import numpy as np

from prhmc.approx import Rational
from prhmc.domain.rng import Rng
from prhmc.domain.sites import EVEN, ODD
from prhmc.kernels.jit import Field, Reals
from prhmc.operators.dirac import Bilinear, EvenOddDirac
from prhmc.solvers.quadrature import Form
from prhmc.solvers.solver import Batch, Later
from prhmc.solvers.tridiagonal import Tridiagonal


class RationalOfK:
    """r(x) = A Π (K + z_k) / Π (K + p_k) = a₀ + Σ a_k / (K + p_k).

    x is K + m², or its ratio to K + m′² for a heavier mass m′. A rational function of that ratio
    is one of K, of the same degree.
    """

    def __init__(self, r: Rational, mass: float, heavier: float | None) -> None:
        zeros, poles, residues = (np.array(v, dtype=float) for v in (r.zeros, r.poles, r.residues))
        self.norm, self.constant = r.norm, r.constant
        if heavier is None:
            zeros, poles = mass**2 - zeros, mass**2 - poles
        else:
            # x − c = (1 − c) (K + s) / (K + m′²), with the shift s = (m² − c m′²) / (1 − c).
            self.norm *= math.prod(1 - zeros) / math.prod(1 - poles)
            self.constant += math.fsum(residues / (1 - poles))
            residues = residues * (heavier**2 - mass**2) / (1 - poles) ** 2
            zeros, poles = ((mass**2 - c * heavier**2) / (1 - c) for c in (zeros, poles))
            zeros = np.append(zeros, [heavier**2] * (len(poles) - len(zeros)))
        rising = np.argsort(poles)
        self.zeros, self.poles, self.residues = np.sort(zeros), poles[rising], residues[rising]
        self.lowest_shift = float(self.poles[0])

    def apply(self, batch: Batch, source: Field) -> Later[Field]:
        """r source."""
        return batch.partial_fractions(self.constant, self.residues, self.poles, source)

    def projected(self, matrix: Tridiagonal, v: Reals) -> Reals:
        """The same in a Krylov space."""
        return matrix.partial_fractions(self.constant, self.residues, self.poles, v)

    def expectation(self, batch: Batch, phi: Field) -> Later[float]:
        """φ† r φ. With one pole a solve is faster, as it can be in single precision throughout."""
        if len(self.poles) == 1:
            pole = batch.simple_pole(float(self.residues[0]), self.lowest_shift, phi)
            return lambda: self.constant * batch.operator.space.dot(phi, phi) + pole()
        return batch.expectation(Form(self.projected, self.lowest_shift, phi))

    def sample(self, batch: Batch[EvenOddDirac], rng: Rng) -> Later[Field]:
        """An even field with the covariance 1/r, exactly, however low the degree.

        As D is anti-Hermitian, g = A^(−1/2) Π (√p_k + D) / Π (√z_k + D) has g g† = 1/r. The field
        is the even part of g η, for Gaussian η on all sites.
        """
        space, factor = batch.dirac.space, 1 / math.sqrt(self.norm)
        a, b = np.sqrt(self.poles), np.sqrt(self.zeros)
        even, hopped = space.gaussian(rng, EVEN), batch.dirac.d_eo(space.gaussian(rng, ODD))
        if len(b) == 0:  # Conventional HMC: r = 1/M.
            return lambda: space.combine(factor * a.item(), even, factor, hopped)
        # Π (a + D)/(b + D) = 1 + Σ c/(b + D), and 1/(b + D) = (b − D)/(b² + K).
        c = np.array([np.prod(a - bk) / np.prod((b - bk)[b != bk]) for bk in b])
        from_even = batch.partial_fractions(1.0, c * b, self.zeros, even)
        from_odd = batch.partial_fractions(0.0, c, self.zeros, hopped)
        return lambda: space.combine(factor, from_even(), -factor, from_odd())

    def derivative(
        self, batch: Batch[EvenOddDirac], phi: Field, tolerance: float | None = None
    ) -> Later[Bilinear]:
        """The bilinear that has the same first variation as φ† r φ."""
        # δ(φ† r φ) = −Σ a_k X_k† δK X_k with X_k = (K + p_k)⁻¹ φ, and K = D_oe† D_oe.
        # The larger shifts carry most of the force, and their accuracy costs no iterations.
        solutions = batch.solve(self.poles, phi, others=0.01, tolerance=tolerance)
        return lambda: Bilinear(-2 * self.residues, batch.dirac.d_oe(even := solutions()), even)
