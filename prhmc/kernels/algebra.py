"""Linear algebra on quark fields, fused so that each solver step sweeps memory once.

Sites are stored by 2⁴ blocks, of which a quark field has the eight sites of one parity. A block
never straddles two ranks. So a sum taken in a fixed order within each block, and exactly from
block to block, is the same on any layout. `blocks` is the number on this rank, without the halo.
"""

from prhmc.kernels.colour import COLOURS
from prhmc.kernels.exact import add_to_tally
from prhmc.kernels.jit import (
    INT,
    INTEGERS,
    REAL,
    REALS,
    VECTOR,
    VECTORS,
    Complexes,
    Integers,
    Reals,
    inline,
    kernel,
)
from prhmc.kernels.simd import LANES, Vector, fma, lane, load, splat, store

_BLOCK = 8 * COLOURS


@inline
def _total(v: Vector) -> float:
    low = (lane(v, 0) + lane(v, 4)) + (lane(v, 2) + lane(v, 6))
    return low + ((lane(v, 1) + lane(v, 5)) + (lane(v, 3) + lane(v, 7)))


@inline
def _block_dot(x: Complexes, y: Complexes, block: int) -> Vector:
    products = splat(0.0)
    for part in range(_BLOCK // LANES):
        at = _BLOCK * block + LANES * part
        products = fma(load(x, at), load(y, at), products)
    return products


@kernel(VECTOR, REAL, VECTOR, REAL, VECTOR, INT)
def combine(out: Complexes, a: float, x: Complexes, b: float, y: Complexes, blocks: int) -> None:
    """out = a x + b y. `out` may be x or y."""
    for at in range(0, _BLOCK * blocks, LANES):
        store(out, at, fma(splat(a), load(x, at), splat(b) * load(y, at)))


@kernel(INTEGERS, VECTOR, VECTOR, INT)
def tally_dot(tally: Integers, x: Complexes, y: Complexes, blocks: int) -> None:
    """Add Re x†y to the tally."""
    for block in range(blocks):
        add_to_tally(tally, _total(_block_dot(x, y, block)))


@kernel(INTEGERS, VECTOR, REAL, VECTOR, INT)
def tally_norms(tally: Integers, x: Complexes, weight: float, y: Complexes, blocks: int) -> None:
    """Add |x|² + weight |y|² to the tally."""
    for block in range(blocks):
        both = fma(splat(weight), _block_dot(y, y, block), _block_dot(x, x, block))
        add_to_tally(tally, _total(both))


@kernel(INTEGERS, VECTOR, REAL, VECTOR, REAL, VECTOR, INT)
def update_residual(
    tally: Integers, r: Complexes, a: float, x: Complexes, b: float, y: Complexes, blocks: int
) -> None:
    """r += a x + b y, and add the new |r|² to the tally."""
    for block in range(blocks):
        squares = splat(0.0)
        for part in range(_BLOCK // LANES):
            at = _BLOCK * block + LANES * part
            new = fma(splat(a), load(x, at), fma(splat(b), load(y, at), load(r, at)))
            store(r, at, new)
            squares = fma(new, new, squares)
        add_to_tally(tally, _total(squares))


@kernel(VECTORS, VECTORS, VECTOR, REALS, REALS, REALS, INT, INT)
def advance_shifts(
    x: Complexes,
    p: Complexes,
    r: Complexes,
    alpha: Reals,
    beta: Reals,
    zeta: Reals,
    active: int,
    blocks: int,
) -> None:
    """x += α p and then p = ζ r + β p, for each of the first `active` shifts."""
    stride = COLOURS * x.shape[1]
    for block in range(blocks):
        for n in range(active):
            a, b, z = splat(alpha[n]), splat(beta[n]), splat(zeta[n])
            for part in range(_BLOCK // LANES):
                in_r = _BLOCK * block + LANES * part
                at = n * stride + in_r
                direction = load(p, at)
                store(x, at, fma(a, direction, load(x, at)))
                store(p, at, fma(b, direction, z * load(r, in_r)))
