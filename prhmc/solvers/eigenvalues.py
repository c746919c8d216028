"""The two ends of the spectrum."""

import math
from collections.abc import Sequence
from functools import partial

from scipy.linalg import eigh_tridiagonal

from prhmc.domain.ranks import on_root
from prhmc.domain.rng import Rng
from prhmc.errors import RunError
from prhmc.solvers.lanczos import MAX_STEPS, SOURCE, Lanczos
from prhmc.solvers.operator import Operator
from prhmc.solvers.sketch import NOT_FINITE
from prhmc.solvers.tridiagonal import Tridiagonal

SMALLEST, LARGEST = 0, -1


def extreme_eigenvalues(
    operator: Operator,
    shift: float,
    rng: Rng,
    tolerance: float,
    ends: Sequence[int] = (SMALLEST, LARGEST),
) -> list[float]:
    """The eigenvalues of K + shift at these ends, to a relative tolerance. Collective.

    The tolerance bounds the residual, so an isolated eigenvalue is far more accurate. The basis
    is not kept: its loss of orthogonality only repeats eigenvalues that have converged.
    """
    # A sudden fall of the residual means that the Krylov space is used up.
    sources = SOURCE.new(1, shift=shift, goal=1e-14, until=20, round_at=-1)
    if operator.rounding and (change := operator.rounding.eigenvalues(shift)) <= tolerance / 2:
        operator, tolerance = operator.rounded, tolerance - change
    lanczos = Lanczos(operator, [operator.space.gaussian(rng)], sources, 3, MAX_STEPS)
    found: dict[int, float] = {}
    for source in lanczos.due():
        steps, missing = lanczos.steps, [end for end in ends if end not in found]
        if not math.isfinite(last := lanczos.betas[0, steps]):
            raise RunError(NOT_FINITE)
        look = partial(_converged, lanczos.projection(0), last, shift, missing, tolerance)
        found |= on_root(operator.space.lattice.comm, look)
        if all(end in found for end in ends):
            return [found[end] for end in ends]
        source["pivot"], source["residual"] = math.inf, 1
        source["until"] = min(MAX_STEPS, steps + max(20, steps // 5))
    raise RunError(
        f"The extreme eigenvalues did not converge in {lanczos.steps} Lanczos steps. "
        "Raise measure.eigenvalue_tolerance."
    )


def _converged(
    matrix: Tridiagonal, last: float, shift: float, ends: Sequence[int], tolerance: float
) -> dict[int, float]:
    """The Ritz values at those ends where the residual is small enough."""
    found = {}
    for end in ends:
        index = end % len(matrix.diagonal)
        values, vectors = eigh_tridiagonal(
            matrix.diagonal + shift, matrix.beside, select="i", select_range=(index, index)
        )
        if abs(last * vectors[-1, 0]) <= tolerance * values[0]:
            found[end] = float(values[0])
    return found
