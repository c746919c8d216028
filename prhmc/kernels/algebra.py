"""Linear algebra on fields.

A block never straddles two ranks. So a sum taken in a fixed order within each block, and exactly
from block to block, is the same on any layout.
"""

from numba import types

from prhmc.kernels.blocks import (
    COLOURS,
    Block,
    block,
    load_colours,
    load_real,
    prefetch,
    skip,
    store,
)
from prhmc.kernels.colour import Matrix
from prhmc.kernels.exact import add_to_tally
from prhmc.kernels.jit import (
    ANY_FIELD,
    ANY_FIELDS,
    FIELD,
    FINER,
    INT,
    INTEGERS,
    PRECISIONS,
    REAL,
    REALS,
    Either,
    Field,
    Integers,
    Reals,
    inline,
    inner_kernel,
    kernel,
)
from prhmc.kernels.simd import add_multiple, as_precise_as, total, zero_like


@kernel(ANY_FIELD, REAL, ANY_FIELD, REAL, ANY_FIELD)
def combine(out: Field, a: float, x: Field, b: float, y: Field) -> None:
    """out = a x + b y. `out` may be x or y."""
    for at in range(len(out) * out.shape[1]):
        store(block(out, 0), at, a * load_real(block(x, 0), at) + b * load_real(block(y, 0), at))


@kernel(FIELD, REALS, FIELD)
def add_weighted(out: Field, weights: Reals, stack: Field) -> None:
    """out += Σ_n weights[n] × vector n of a quark field."""
    spins = out.shape[1] // COLOURS
    for spin in range(spins):
        for index in range(len(out)):
            result = load_colours(block(out, index), spin)
            for n in range(len(weights)):
                result += weights[n] * load_colours(block(stack, index), n * spins + spin)
            store(block(out, index), spin, result)


@kernel(INTEGERS, ANY_FIELD, ANY_FIELD)
def tally_dot(tally: Integers, x: Field, y: Field) -> None:
    """Add Re x†y to the tally."""
    for index in range(len(x)):
        a, b = block(x, index), block(y, index)
        products = load_real(a, 0) * load_real(b, 0)
        for component in range(1, x.shape[1]):
            products += load_real(a, component) * load_real(b, component)
        add_to_tally(tally, total(products))


_BASIS = Either(*(ANY_FIELDS[size == 4] for size, _ in PRECISIONS))


WEIGHTS = types.float64[:, :, ::1]


@inline
def _weighted(own: Block, apart: int, start: int, ring: int, weights: Reals, count: int) -> Matrix:
    """Σ_j weights[j] × the colour vector in the field `start + j` of a ring."""
    sums = zero_like(load_colours(own, 0))
    for j in range(count):
        place = start + j if start + j < ring else start + j - ring
        sums = add_multiple(sums, load_colours(skip(own, apart * place), 0), weights[j])
    return sums


@inner_kernel(FINER, FINER, _BASIS, INT, WEIGHTS, INTEGERS, INTEGERS)
def add_from_basis(
    x: Field,
    p: Field,
    basis: Field,
    first: int,
    weights: Reals,
    counts: Integers,
    vectors: Integers,
) -> None:
    """x += c p + Σ_j c_j u_j, and then p = d p + Σ_j d_j u_j, for each of their vectors n.

    The `counts[n]` terms u_j are the vector `vectors[n]` of the fields from `basis[first]` on,
    whose index wraps round. `weights[n]` has the rows (c_0, c_1, …, c) and (d_0, d_1, …, d). The
    sums over j have the precision of the basis. If p has no blocks it is left out.
    """
    ring, apart = len(basis), basis.shape[1] * basis.shape[2]
    spins, start = x.shape[1] // (COLOURS * len(counts)), first % ring
    for spin in range(spins):
        for index in range(len(x)):
            for n in range(len(counts)):
                if counts[n] == 0:
                    continue
                slot, c, d = n * spins + spin, weights[n, 0], weights[n, 1]
                own = skip(block(basis[0], index), COLOURS * (vectors[n] * spins + spin))
                if n == 0 or vectors[n] != vectors[n - 1]:
                    for place in range(ring):
                        prefetch(skip(own, apart * place + basis.shape[2]), 6)
                prefetch(skip(block(x, index + 1), COLOURS * slot), 6)
                terms = _weighted(own, apart, start, ring, c, counts[n])
                old = load_colours(block(x, index), slot)
                new = old + as_precise_as(terms, old)
                if len(p):
                    prefetch(skip(block(p, index + 1), COLOURS * slot), 6)
                    new = add_multiple(new, load_colours(block(p, index), slot), c[-1])
                store(block(x, index), slot, new)
                if len(p):
                    terms = _weighted(own, apart, start, ring, d, counts[n])
                    old = load_colours(block(p, index), slot)
                    store(
                        block(p, index), slot, add_multiple(as_precise_as(terms, old), old, d[-1])
                    )
