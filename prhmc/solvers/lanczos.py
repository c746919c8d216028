"""The two ends of the spectrum, by Lanczos's method."""

import math

import numpy as np
from scipy.linalg import eigh_tridiagonal

from prhmc.domain.ranks import on_root
from prhmc.domain.streams import Streams
from prhmc.errors import RunError
from prhmc.operators.staggered import Dirac

# The lowest eigenvalues of a large lattice are dense, and take far longer than a solve.
_MAX_STEPS = 1_000_000


def extreme_eigenvalues(
    dirac: Dirac, shift: float, rng: Streams, tolerance: float
) -> tuple[float, float]:
    """The smallest and largest eigenvalue of K + shift, to a relative tolerance. Collective.

    The tolerance bounds the residual, so an isolated eigenvalue is far more accurate. The basis
    is not kept: its loss of orthogonality only repeats eigenvalues that have converged.
    """
    space = dirac.space
    previous, current = space.zeros(), space.gaussian(rng)
    norm = math.sqrt(space.dot(current, current))
    diagonal: list[float] = []
    beside: list[float] = []
    found: dict[int, float] = {}
    next_look = 10
    for step in range(1, _MAX_STEPS + 1):
        space.combine(1 / norm, current, 0.0, current, out=current)
        following = dirac.shifted(shift, current)
        space.combine(1.0, following, -norm, previous, out=following)
        diagonal.append(space.dot(current, following))
        space.combine(1.0, following, -diagonal[-1], current, out=following)
        norm = math.sqrt(space.dot(following, following))
        if not math.isfinite(norm):
            raise RunError("The eigenvalue solver met a NaN or an infinity in the links.")
        beside.append(norm)
        previous, current = current, following
        if step >= next_look or norm <= tolerance * shift:
            next_look = step + max(10, step // 10)
            ends = on_root(space.lattice.comm, lambda: _converged(diagonal, beside, tolerance))
            found = ends | found
            if len(found) == 2:
                return found[0], found[-1]
    raise RunError(
        f"The extreme eigenvalues did not converge in {_MAX_STEPS} Lanczos steps. "
        "Raise measure.eigenvalue_tolerance."
    )


def _converged(diagonal: list[float], beside: list[float], tolerance: float) -> dict[int, float]:
    """Those of the first (0) and last (−1) Ritz values whose residual is small enough."""
    ends = {}
    for end in 0, -1:
        index = end % len(diagonal)
        values, vectors = eigh_tridiagonal(
            np.array(diagonal), np.array(beside[:-1]), select="i", select_range=(index, index)
        )
        if abs(beside[-1] * vectors[-1, 0]) <= tolerance * values[0]:
            ends[end] = float(values[0])
    return ends
