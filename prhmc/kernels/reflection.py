"""The parts of overrelaxation, which reflects a link U to V U† V.

V is any matrix in SU(3) that depends only on the staples. The reflection is then its own inverse
and keeps the Haar measure. It keeps the action nearly, if V is near the link of least action (de
Forcrand and Jahn, hep-lat/0503041). Each link has a *reserve* of energy that pays the difference.
"""

import math

from numba import types

from prhmc.kernels.blocks import Block, skip
from prhmc.kernels.bundles import load_half, load_part, part, parts, store_part
from prhmc.kernels.colour import cofactors, real_inner, special_unitary
from prhmc.kernels.jit import INT, REAL, TABLE, Reals, inner_kernel, kernel
from prhmc.kernels.simd import root

_TILE = types.CPointer(types.float64)


@inner_kernel(_TILE, _TILE, _TILE, _TILE, REAL, REAL, INT)
def near_su3(out: Block, a: Block, _b: Block, _c: Block, _x: float, _y: float, _n: int) -> None:
    """A matrix in SU(3) that is close to a multiple of a. For a = 0 it is a NaN.

    A matrix in SU(3) equals its `cofactors`. Nearby, they err by as much the other way in the
    singular values, and by twice as much in the phase. Two averages take off one error each.
    """
    for step in range(2):
        for k in range(parts(out)):
            m = load_part(part(out if step else a, k), 0)
            weight = math.sqrt(3) / (1 + step) / root(real_inner(m, m))
            store_part(part(out, k), 0, m + weight * cofactors(m))
    for k in range(2):  # Eight lanes at once, so that several roots and divisions are under way.
        store_part(skip(out, k), 0, special_unitary(load_half(skip(out, k), 0)))


@kernel(TABLE)
def make_exponential(numbers: Reals) -> None:
    """Turn uniform numbers into such with the density exp(−x)."""
    for row in range(len(numbers)):
        for column in range(numbers.shape[1]):
            numbers[row, column] = -math.log(1 - numbers[row, column])
