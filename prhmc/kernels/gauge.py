"""Kernels on gauge links and their momenta. A block holds 4 × parity + μ as its slots."""

from prhmc.kernels.blocks import (
    MATRIX,
    block,
    load_matrix,
    loader,
    on_stack,
    prefetch,
    register_lanes,
    skip,
    splitter,
    store,
)
from prhmc.kernels.colour import special_unitary
from prhmc.kernels.exponential import (
    by_rows,
    exp_coefficients,
    exp_i,
    hermitian,
    polynomial,
    squared_norm,
)
from prhmc.kernels.jit import FIELD, MATRICES, REAL, Complexes, Field, kernel
from prhmc.kernels.simd import LANES, largest

_parts, _part = splitter(LANES)
_load_part, _load_row = (loader(n, 3, 2, lanes=register_lanes(LANES)) for n in (3, 1))


@kernel(FIELD, FIELD, REAL, FIELD)
def drift(out: Field, links: Field, step: float, momenta: Field) -> None:
    """out = exp(i step P) U. `out` may be the links or the momenta."""
    rows = on_stack(0.0, 384)
    for index in range(len(links)):
        to, u, p = block(out, index), block(links, index), block(momenta, index)
        # The series is a long chain of dependent steps. In a loop of their own, several overlap.
        size = 0.0
        for slot in range(8):
            prefetch(skip(u, MATRIX * slot), 18)
            q = hermitian(step * load_matrix(p, slot))
            store(rows, slot, exp_coefficients(q))
            size = max(size, largest(squared_norm(q)))
        for turn in range(8 * _parts(u)):
            slot, k = divmod(turn, _parts(u))
            for half in range(k, 2, _parts(u)):
                prefetch(skip(p, MATRIX * (slot + 8) + 9 * half), 9)
            angle = step * _load_part(_part(p, k), slot)
            if size <= 1:
                rotation = polynomial(_load_row(_part(rows, k), slot), angle)
                store(_part(to, k), slot, by_rows(rotation, _load_part(_part(u, k), slot)))
            else:
                store(_part(to, k), slot, by_rows(exp_i(angle), _load_part(_part(u, k), slot)))


@kernel(FIELD)
def reunitarise(links: Field) -> None:
    """Project every link to SU(3)."""
    for index in range(len(links)):
        for slot in range(8):
            start = block(links, index)
            store(start, slot, special_unitary(load_matrix(start, slot)))


@kernel(MATRICES, MATRICES)
def multiply_from_right(product: Complexes, factors: Complexes) -> None:
    """product ← product × factors, for two plain lists of matrices."""
    for n in range(len(product)):
        for i in range(3):
            a, b, c = product[n, i, 0], product[n, i, 1], product[n, i, 2]
            for j in range(3):
                product[n, i, j] = (
                    a * factors[n, 0, j] + b * factors[n, 1, j] + c * factors[n, 2, j]
                )
