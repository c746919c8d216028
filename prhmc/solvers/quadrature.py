"""source† f(K) source by Gauss's quadrature in the Krylov space, which needs no solution vectors.

The error falls as the square of CG's residual, but has one sign and grows with the volume. So the
goal is an error of the tolerance in the whole sum, for terms of size 1, or else rounding error.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from prhmc.kernels.jit import Field, Reals
from prhmc.operators.dirac import EvenOddDirac
from prhmc.solvers.lanczos import MAX_STEPS, SOURCE, Lanczos
from prhmc.solvers.precision import eigenvalue_rounding
from prhmc.solvers.tridiagonal import Tridiagonal


class Form(NamedTuple):
    f: Callable[[Tridiagonal, Reals], Reals]  # applies the function to a vector of the space
    shift: float  # f is analytic above −shift
    source: Field
    size: float = 1.0  # of f. A small one reaches the same absolute error at a larger residual.


class Integral(NamedTuple):
    value: float
    iterations: int
    residual: float
    goal: float


def quadratures(
    dirac: EvenOddDirac, forms: Sequence[Form], tolerance: float, max_iterations: int, mixed: bool
) -> list[Integral]:
    """Evaluate them together. Collective."""
    error = max(1e-15, tolerance / (1.5 * dirac.space.lattice.volume))
    relative = np.minimum(1e-4, error / np.array([form.size for form in forms]))
    goals, limit = np.maximum(tolerance, np.sqrt(relative)), min(max_iterations, MAX_STEPS)
    sources = SOURCE.new(len(forms), shift=[form.shift for form in forms], goal=goals, until=limit)
    # Rounded links change only the part of the value that is still missing. That is the residual
    # squared, times up to 1/shift. The eigenvalues' changes have random signs, which repays a root.
    sensitivity = eigenvalue_rounding(sources["shift"]) / np.sqrt(np.minimum(1, sources["shift"]))
    sources["round_at"] = np.sqrt(relative / sensitivity) if mixed else -1
    lanczos = Lanczos(dirac, [form.source for form in forms], sources, 3, limit)
    found: dict[int, Integral] = {}
    for source in lanczos.due():
        n, steps, residual = source["number"], lanczos.steps, abs(source["residual"])
        unit, scale = (np.arange(steps) == 0) * 1.0, float(lanczos.norms[n]) ** 2
        value = scale * float(forms[n].f(lanczos.projection(n), unit)[0]) if steps else 0.0
        # Multiple poles converge a little later, so go on until the value has come to rest.
        if not (n in found and abs(value - found[n].value) <= error * max(scale, abs(value))):
            source["goal"], source["until"] = error, min(limit, steps + 2 + steps // 20)
        best = min(residual, found[n].residual) if n in found else residual
        found[n] = Integral(value, steps, best, float(goals[n]))
    return [found[n] for n in range(len(forms))]
