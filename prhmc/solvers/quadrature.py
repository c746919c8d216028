"""source† f(K) source by Gauss's quadrature in the Krylov space, which needs no solution vectors.

The error falls as the square of CG's residual, but has one sign and grows with the volume. So the
goal is an error of the tolerance in the whole sum, for terms of size 1, or else rounding error.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from prhmc.kernels.jit import Field, Reals
from prhmc.solvers.lanczos import MAX_STEPS, SOURCE, Lanczos
from prhmc.solvers.operator import Operator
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
    operator: Operator, forms: Sequence[Form], tolerance: float, max_iterations: int, mixed: bool
) -> list[Integral]:
    """Evaluate them together. Collective."""
    error = max(1e-15, tolerance / operator.space.dimension)
    relative = np.minimum(1e-4, error / np.array([form.size for form in forms]))
    goals, limit = np.maximum(tolerance, np.sqrt(relative)), min(max_iterations, MAX_STEPS)
    shifts = np.array([form.shift for form in forms], dtype=np.float64)
    sources = SOURCE.new(len(forms), shift=shifts, goal=goals, until=limit, round_at=-1)
    if mixed and operator.rounding:
        # Rounded links change only the part of the value that is still missing: the residual
        # squared, times up to 1/λ_min. The eigenvalues' changes have random signs, which repays a
        # root.
        lowest = np.minimum(1, operator.lower_bound + shifts)
        sensitivity = operator.rounding.eigenvalues(shifts) / np.sqrt(lowest)
        sources["round_at"] = np.sqrt(relative / sensitivity)
    lanczos = Lanczos(operator, [form.source for form in forms], sources, 3, limit)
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
