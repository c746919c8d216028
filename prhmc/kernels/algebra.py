"""Linear algebra on fields.

A block never straddles two ranks. So a sum taken in a fixed order within each block, and exactly
from block to block, is the same on any layout.
"""

from numba import types

from prhmc.kernels.blocks import COLOURS, block, load_colours, load_real, prefetch, skip, store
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
    inner_kernel,
    kernel,
)
from prhmc.kernels.simd import as_precise_as, total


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


@inner_kernel(FIELD, REALS, INTEGERS, ANY_FIELD)
def add_to_each(out: Field, weights: Reals, vectors: Integers, field: Field) -> None:
    """Colour vector n of `out` += weights[n] × colour vector `vectors[n]` of the field."""
    for index in range(len(out)):
        for n in range(len(weights)):
            if weights[n] != 0:
                old = load_colours(block(out, index), n)
                term = as_precise_as(load_colours(block(field, index), vectors[n]), old)
                store(block(out, index), n, old + weights[n] * term)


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


@inner_kernel(FINER, FINER, _BASIS, INT, types.float64[:, :, ::1], INTEGERS, INTEGERS)
def advance_shifts(
    x: Field,
    p: Field,
    basis: Field,
    first: int,
    factors: Reals,
    counts: Integers,
    vectors: Integers,
) -> None:
    """p = u + β p and then x += α p, for each shift n and `counts[n]` basis vectors u in turn.

    These are the vector `vectors[n]` of the fields from `basis[first]` on, whose index wraps round.
    `factors[n, j]` is (α, β) for the j-th of them.
    """
    start, apart = first % len(basis), basis.shape[1] * basis.shape[2]
    spins = x.shape[1] // (COLOURS * len(counts))
    for spin in range(spins):
        for index in range(len(x)):
            for n in range(len(counts)):
                if counts[n] == 0:
                    continue
                slot = n * spins + spin
                solution = load_colours(block(x, index), slot)
                direction = load_colours(block(p, index), slot)
                prefetch(skip(block(x, index + 1), COLOURS * slot), 6)
                prefetch(skip(block(p, index + 1), COLOURS * slot), 6)
                own = skip(block(basis[0], index), COLOURS * (vectors[n] * spins + spin))
                is_first = n == 0 or vectors[n] != vectors[n - 1]  # of its source's shifts
                for j in range(counts[n]):
                    place = start + j if start + j < len(basis) else start + j - len(basis)
                    u = skip(own, apart * place)
                    if is_first:
                        prefetch(skip(u, basis.shape[2]), 6)
                    newest = as_precise_as(load_colours(u, 0), direction)
                    direction = newest + factors[n, j, 1] * direction
                    solution += factors[n, j, 0] * direction
                store(block(x, index), slot, solution)
                store(block(p, index), slot, direction)
