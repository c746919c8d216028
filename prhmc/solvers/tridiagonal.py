"""K as Lanczos's method projects it. Every rank holds the same small matrix."""

from dataclasses import dataclass

import numpy as np

from prhmc.kernels.jit import REALS, Reals, kernel


@dataclass(frozen=True)
class Tridiagonal:
    diagonal: Reals
    beside: Reals

    def times(self, shift: float, v: Reals) -> Reals:
        """(T + shift) v."""
        result = (self.diagonal + shift) * v
        result[1:] += self.beside * v[:-1]
        result[:-1] += self.beside * v[1:]
        return result

    def partial_fractions(self, constant: float, residues: Reals, shifts: Reals, v: Reals) -> Reals:
        """[constant + Σ residue / (T + shift)] v."""
        result, work = constant * v, np.empty((2, len(v)))
        _add_solutions(result, self.diagonal, self.beside, residues, shifts, v, *work)
        return result

    def chebyshev_series(self, c: Reals, slope: float, offset: float, v: Reals) -> Reals:
        """Σ c_k T_k(t) v, with Chebyshev's polynomials of t = slope T + offset."""
        last, before = np.zeros((2, len(v)))
        _clenshaw(slope * self.diagonal + offset, slope * self.beside, c, v, last, before)
        return last if len(c) % 2 == 0 else before


@kernel(REALS, REALS, REALS, REALS, REALS, REALS, REALS, REALS)
def _add_solutions(
    out: Reals,
    diagonal: Reals,
    beside: Reals,
    residues: Reals,
    shifts: Reals,
    v: Reals,
    pivots: Reals,
    y: Reals,
) -> None:
    """Gauss's elimination. The matrices are positive, so no rows need to change places."""
    for n in range(len(shifts)):
        pivots[0], y[0] = diagonal[0] + shifts[n], v[0]
        for k in range(1, len(v)):
            ratio = beside[k - 1] / pivots[k - 1]
            pivots[k] = diagonal[k] + shifts[n] - ratio * beside[k - 1]
            y[k] = v[k] - ratio * y[k - 1]
        carried = 0.0
        for k in range(len(v) - 1, -1, -1):
            x = (y[k] - carried) / pivots[k]
            out[k] += residues[n] * x
            carried = beside[k - 1] * x if k else 0.0


@kernel(REALS, REALS, REALS, REALS, REALS, REALS)
def _clenshaw(diagonal: Reals, beside: Reals, c: Reals, v: Reals, last: Reals, new: Reals) -> None:
    """The terms of the recurrence go to `new` and `last` in turn. The final one is the sum."""
    for n in range(len(c) - 1, -1, -1):
        for k in range(len(v)):
            product = diagonal[k] * last[k] + (beside[k - 1] * last[k - 1] if k else 0.0)
            product += beside[k] * last[k + 1] if k < len(beside) else 0.0
            new[k] = c[n] * v[k] + (2 if n else 1) * product - new[k]
        last, new = new, last
