"""The two ends of the spectrum, by Lanczos's method."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.linalg import eigh_tridiagonal

from prhmc.domain.ranks import on_root
from prhmc.domain.streams import Streams
from prhmc.domain.wire import global_sum, new_tally
from prhmc.errors import RunError
from prhmc.kernels.algebra import combine, tally_dot, tally_norms, update_residual
from prhmc.kernels.jit import (
    INT,
    INTEGERS,
    REAL,
    REALS,
    VECTORS,
    Complexes,
    Integers,
    Reals,
    kernel,
)
from prhmc.operators.staggered import HOP, Dirac, Hop, apply_hop

SMALLEST, LARGEST = 0, -1

# The lowest eigenvalues of a large lattice are dense, and take far longer than a solve.
_MAX_STEPS = 1_000_000


def extreme_eigenvalues(
    dirac: Dirac,
    shift: float,
    rng: Streams,
    tolerance: float,
    ends: Sequence[int] = (SMALLEST, LARGEST),
) -> list[float]:
    """The eigenvalues of K + shift at these ends, to a relative tolerance. Collective.

    The tolerance bounds the residual, so an isolated eigenvalue is far more accurate. The basis
    is not kept: its loss of orthogonality only repeats eigenvalues that have converged.
    """
    work = dirac.space.zeros(4)
    work[0] = dirac.space.gaussian(rng)
    diagonal, beside = np.empty(_MAX_STEPS), np.empty(_MAX_STEPS)
    extend = partial(_extend, dirac.to_even, dirac.to_odd, shift, work, diagonal, beside)
    found: dict[int, float] = {}
    steps = 0
    while missing := [end for end in ends if end not in found]:
        if steps == _MAX_STEPS:
            raise RunError(
                f"The extreme eigenvalues did not converge in {steps} Lanczos steps. "
                "Raise measure.eigenvalue_tolerance."
            )
        goal = min(_MAX_STEPS, steps + max(20, steps // 5))
        steps = extend(steps, goal, tolerance * shift, new_tally())
        if not math.isfinite(beside[steps - 1]):
            raise RunError("The eigenvalue solver met a NaN or an infinity in the links.")
        look = partial(_converged, diagonal[:steps], beside[:steps], missing, tolerance)
        found |= on_root(dirac.space.lattice.comm, look)
    return [found[end] for end in ends]


def _converged(
    diagonal: Reals, beside: Reals, ends: Sequence[int], tolerance: float
) -> dict[int, float]:
    """The Ritz values at those ends where the residual is small enough."""
    found = {}
    for end in ends:
        index = end % len(diagonal)
        values, vectors = eigh_tridiagonal(
            diagonal, beside[:-1], select="i", select_range=(index, index)
        )
        if abs(beside[-1] * vectors[-1, 0]) <= tolerance * values[0]:
            found[end] = float(values[0])
    return found


@kernel(HOP, HOP, REAL, VECTORS, REALS, REALS, INT, INT, REAL, INTEGERS)
def _extend(
    to_even: Hop,
    to_odd: Hop,
    shift: float,
    work: Complexes,
    diagonal: Reals,
    beside: Reals,
    first: int,
    last: int,
    negligible: float,
    tally: Integers,
) -> int:
    """Fill the tridiagonal matrix from row `first`, and return how many rows it then has.

    It ends before `last` if the Krylov space is used up. Basis vector k is in `work[k % 2]`.
    """
    hopped, twice = work[2], work[3]
    wire, blocks = to_even.stencil.wire, len(to_even.stencil.sites) // 8
    if first == 0:
        tally_dot(tally, work[0], work[0], blocks)
        norm = math.sqrt(global_sum(wire, tally))
    else:
        norm = beside[first - 1]
    for k in range(first, last):
        current, other = work[k % 2], work[(k + 1) % 2]
        combine(current, 1 / norm, current, 0.0, current, blocks)
        apply_hop(to_odd, hopped, current)
        apply_hop(to_even, twice, hopped)
        tally_norms(tally, hopped, shift, current, blocks)
        diagonal[k] = global_sum(wire, tally)
        combine(other, -norm, other, 0.0, other, blocks)
        update_residual(tally, other, -1.0, twice, shift - diagonal[k], current, blocks)
        beside[k] = norm = math.sqrt(global_sum(wire, tally))
        if not norm > negligible:
            return k + 1
    return last
