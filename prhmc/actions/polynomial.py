"""A polynomial of the staggered kernel. Methods that take the operator are collective.

Everything stays in the Chebyshev basis, so there are no roots to order and rounding errors stay
small at any degree. Each application of K counts as one iteration of the solver.
"""

from functools import lru_cache

import numpy as np
from scipy.fft import dct

from prhmc.actions.plan import safe_spectrum
from prhmc.actions.spectrum import TOLERANCE, Interval, spectrum_bounds, within
from prhmc.approx import Polynomial
from prhmc.domain.streams import Streams
from prhmc.errors import RunError
from prhmc.kernels.jit import Complexes, Reals
from prhmc.operators.staggered import Dirac
from prhmc.solvers.cg import Solver
from prhmc.solvers.chebyshev import clenshaw


class PolynomialOfM:
    """r(M) = Σ c_k T_k(t), where t maps the range of M = K + m² to [−1, 1]."""

    def __init__(self, r: Polynomial, mass: float) -> None:
        self.r, self.mass = r, mass
        self.range, self.coefficients = (r.lower, r.upper), np.array(r.coefficients)

    def apply(self, dirac: Dirac, source: Complexes, solver: Solver) -> Complexes:
        """r(M) source."""
        return self._series(dirac, self.coefficients, self.range, source, solver)

    def heatbath(self, dirac: Dirac, rng: Streams, solver: Solver) -> Complexes:
        """r(M)^(−1/2) η, which has the covariance r(M)⁻¹, by a series good to 1e-12."""
        interval = self.range
        low, high = spectrum_bounds(dirac, safe_spectrum(self.mass), interval, rng.sub("spectrum"))
        if not within((low, high), interval):  # The series must hold wherever the spectrum is.
            margin = 1 + 10 * TOLERANCE
            interval = min(interval[0], low / margin), max(interval[1], high * margin)
        series = _inverse_root(self.r, interval)
        return self._series(dirac, series, interval, dirac.space.gaussian(rng), solver)

    def derivative(
        self, dirac: Dirac, phi: Complexes, solver: Solver
    ) -> tuple[Reals, Complexes, Complexes]:
        """Weights w and stacks of fields Y, X such that δ(φ† r(M) φ) = Σ w Re Y† δD X."""
        # δ(φ† r φ) = Σ_(k<n) b_(k+1)† δt v_k, where b_n … b_1 are the terms of Clenshaw's
        # recurrence for r φ, v_0 = φ and v_k = 2 T_k φ. The same recurrence gives the v_k.
        n = len(self.coefficients) - 1
        for_v, for_b = np.zeros(n), self.coefficients[:0:-1].copy()
        for_v[0], for_v[2:3] = 1, -1
        slope, offset = self._map(self.range)
        even, odd = dirac.space.zeros(2 * n), dirac.space.zeros(2 * n)
        clenshaw(dirac.to_even, dirac.to_odd, slope, offset, for_v, phi, even[:n], odd[n:])
        clenshaw(dirac.to_even, dirac.to_odd, slope, offset, for_b, phi, even[n:], odd[:n])
        solver.iterations += 2 * n
        # b† δK v = (D b)† δD v + (δD b)† D v, and `odd` has each D b beside its v and so on.
        return np.full(2 * n, slope), odd, even

    def _map(self, interval: Interval) -> tuple[float, float]:
        """t = slope K + offset."""
        lower, upper = interval
        return 2 / (upper - lower), (2 * self.mass**2 - upper - lower) / (upper - lower)

    def _series(
        self, dirac: Dirac, c: Reals, interval: Interval, source: Complexes, solver: Solver
    ) -> Complexes:
        """Σ c_k T_k(t) source = (b_0 − b_2)/2, if Clenshaw's recurrence takes c_0 twice."""
        g = np.append(c[:0:-1], 2 * c[0])
        even, odd = dirac.space.zeros(3), dirac.space.zeros(3)
        clenshaw(dirac.to_even, dirac.to_odd, *self._map(interval), g, source, even, odd)
        solver.iterations += len(c) - 1
        return dirac.space.combine(0.5, even[(len(g) - 1) % 3], -0.5, even[len(g) % 3])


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
