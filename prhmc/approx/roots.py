"""All roots of a real polynomial, in high precision."""

import numpy as np

from prhmc.approx.algebra import Context, Number, Vector, evaluate
from prhmc.errors import RunError

_MAX_SWEEPS = 200
_LAST_STEP = 1e-15
_REAL = 1e-22


def roots(context: Context, p: Vector) -> Vector:
    """Return the roots of p, which must be simple and not zero, largest magnitude first.

    Real roots are real numbers, and the others come in exactly conjugate pairs.
    """
    if len(p) == 1:
        return []
    found = _aberth(context, p, _guesses(context, p))
    real = [z.real for z in found if abs(z.imag) <= _REAL * abs(z)]
    above = [z for z in found if z.imag > _REAL * abs(z)]
    if len(real) + 2 * len(above) != len(found):
        raise RunError("The complex roots of the approximation do not pair up. Try another degree.")
    return sorted(real + above + [z.conjugate() for z in above], key=abs, reverse=True)


def _guesses(context: Context, p: Vector) -> Vector:
    # In units of the roots' geometric mean, the coefficients fit into double precision.
    unit = context.root(abs(p[0] / p[-1]), len(p) - 1)
    rough = np.roots([float(c * unit**k / p[0]) for k, c in enumerate(p)][::-1])
    # Turn the guesses slightly, or a pair that ought to be complex could never leave the axis.
    return [unit * context.mpc(z) for z in (rough * (1 + 1e-9j)).tolist()]


def _aberth(context: Context, p: Vector, guesses: Vector) -> Vector:
    """Newton's method on p(z) / Π (z - other guesses), for each guess in turn."""
    slope = [k * c for k, c in enumerate(p)][1:]
    z = list(guesses)
    moving = set(range(len(z)))
    for _ in range(_MAX_SWEEPS):
        for i in sorted(moving):
            newton = evaluate(p, z[i]) / evaluate(slope, z[i])
            step = newton / (1 - newton * _repulsion(z, i))
            z[i] -= step
            # Convergence is at least quadratic, so the error is now far below this step.
            if abs(step) < _LAST_STEP * abs(z[i]):
                moving.remove(i)
        if not moving:
            return z
    raise RunError("The search for the approximation's roots did not converge. Try another degree.")


def _repulsion(z: Vector, i: int) -> Number:
    # This term only steers the iteration, so double precision will do.
    here = complex(z[i])
    return sum(1 / (here - other) for other in map(complex, z) if other != here)
