"""A polynomial of the staggered kernel. Methods that take a batch of solves are collective.

Everything stays in the Chebyshev basis, so there are no roots to order and rounding errors stay
small at any degree. Each application of K counts as one iteration of the solver.
"""

from functools import lru_cache

import numpy as np
from scipy.fft import dct

from prhmc.actions.spectrum import TOLERANCE, Interval, spectrum_bounds, within
from prhmc.approx import Polynomial
from prhmc.domain import storage
from prhmc.domain.rng import Rng
from prhmc.errors import RunError
from prhmc.fields.quark import stack
from prhmc.kernels.jit import Field, Reals
from prhmc.operators.clenshaw import clenshaw
from prhmc.operators.dirac import Bilinear, EvenOddDirac
from prhmc.solvers.solver import Batch, Later, Solver
from prhmc.solvers.tridiagonal import Tridiagonal


class PolynomialOfK:
    """r(M) = Σ c_k T_k(t), where t maps the range of M = K + m² to [−1, 1]."""

    def __init__(self, r: Polynomial, mass: float, largest_k: float) -> None:
        self.safe_range = mass**2, mass**2 + largest_k
        self.r, self.mass, self.lowest_shift = r, mass, mass**2
        self.range, self.coefficients = (r.lower, r.upper), np.array(r.coefficients)

    def apply(self, batch: Batch[EvenOddDirac], source: Field) -> Later[Field]:
        """r(M) source."""
        return lambda: self._series(batch, self.coefficients, self.range, source)

    def projected(self, matrix: Tridiagonal, v: Reals) -> Reals:
        """The same in a Krylov space."""
        return matrix.chebyshev_series(self.coefficients, *self._map(self.range), v)

    def expectation(self, batch: Batch[EvenOddDirac], phi: Field) -> Later[float]:
        """φ† r(M) φ."""
        return lambda: batch.dirac.space.dot(phi, self.apply(batch, phi)())

    def sample(self, batch: Batch[EvenOddDirac], rng: Rng) -> Later[Field]:
        """r(M)^(−1/2) η, which has the covariance r(M)⁻¹, by a series good to 1e-12."""
        dirac, interval = batch.dirac, self.range
        low, high = spectrum_bounds(dirac, self.safe_range, interval, rng.sub("spectrum"))
        if not within((low, high), interval):  # The series must hold wherever the spectrum is.
            margin = 1 + 10 * TOLERANCE
            interval = min(interval[0], low / margin), max(interval[1], high * margin)
        series = _inverse_root(self.r, interval)
        return lambda: self._series(batch, series, interval, dirac.space.gaussian(rng))

    def derivative(
        self, batch: Batch[EvenOddDirac], phi: Field, tolerance: float | None = None
    ) -> Later[Bilinear]:
        """The bilinear that has the same first variation as φ† r(M) φ."""
        return lambda: self._derivative(batch.dirac, phi, batch.solver)

    def _derivative(self, dirac: EvenOddDirac, phi: Field, solver: Solver) -> Bilinear:
        # δ(φ† r φ) = Σ_(k<n) b_(k+1)† δt v_k, where b_n … b_1 are the terms of Clenshaw's
        # recurrence for r φ, v_0 = φ and v_k = 2 T_k φ. The same recurrence gives the v_k.
        n = len(self.coefficients) - 1
        for_v, for_b = np.zeros(n), self.coefficients[:0:-1].copy()
        for_v[0], for_v[2:3] = 1, -1
        slope, offset = self._map(self.range)
        phi = storage.copy(phi, dirac.dtype)
        even, odd = (storage.empty(2 * n, *phi.shape[:2], dtype=phi.dtype) for _ in range(2))
        clenshaw(dirac, slope, offset, for_v, phi, even[:n], odd[n:])
        clenshaw(dirac, slope, offset, for_b, phi, even[n:], odd[:n])
        solver.iterations += 2 * n
        # b† δK v = (D b)† δD v + (δD b)† D v, and `odd` has each D b beside its v and so on.
        odd = stack(odd)
        return Bilinear(np.full(2 * n, slope), odd, stack(even))

    def _map(self, interval: Interval) -> tuple[float, float]:
        """t = slope K + offset."""
        lower, upper = interval
        return 2 / (upper - lower), (2 * self.mass**2 - upper - lower) / (upper - lower)

    def _series(
        self, batch: Batch[EvenOddDirac], c: Reals, interval: Interval, source: Field
    ) -> Field:
        """Σ c_k T_k(t) source = (b_0 − b_2)/2, if Clenshaw's recurrence takes c_0 twice."""
        g = np.append(c[:0:-1], 2 * c[0])
        even, odd = storage.zeros(2, 3, *source.shape[:2])
        clenshaw(batch.dirac, *self._map(interval), g, source, even, odd)
        batch.solver.iterations += len(c) - 1
        return batch.dirac.space.combine(0.5, even[(len(g) - 1) % 3], -0.5, even[len(g) % 3])


@lru_cache(maxsize=64)
def _inverse_root(r: Polynomial, interval: Interval) -> Reals:
    """The Chebyshev coefficients of r^(−1/2) on an interval, down to 1e-14 of the first."""
    lower, upper = interval
    for points in (2**power for power in range(9, 21)):
        t = np.cos(np.pi * (np.arange(points) + 0.5) / points)
        values = r(lower + (upper - lower) * (1 + t) / 2)
        if not np.all(values > 0):
            break
        c = dct(1 / np.sqrt(values)) / points
        c[0] /= 2
        terms = np.flatnonzero(np.abs(c) > 1e-14 * c[0])[-1] + 1
        if terms < points / 2:
            return c[:terms]
    raise RunError(
        f"The polynomial for [{r.lower:.6g}, {r.upper:.6g}] is not positive on the spectrum of M, "
        f"which needs [{lower:.6g}, {upper:.6g}]. Widen spectrum, or leave it out for safe bounds."
    )
