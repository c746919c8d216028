"""Kernels on gauge links and their momenta. A block holds 4 × parity + μ as its slots."""

from prhmc.kernels.blocks import MATRIX, block, load_matrix, prefetch, skip, store
from prhmc.kernels.colour import exp_i, special_unitary
from prhmc.kernels.jit import FIELD, MATRICES, REAL, Complexes, Field, kernel


@kernel(FIELD, FIELD, REAL, FIELD)
def drift(out: Field, links: Field, step: float, momenta: Field) -> None:
    """out = exp(i step P) U. `out` may be the links or the momenta."""
    for index in range(len(links)):
        for slot in range(8):
            prefetch(skip(block(links, index), MATRIX * slot), 18)
            prefetch(skip(block(momenta, index), MATRIX * (slot + 1)), 18)
            rotation = exp_i(step * load_matrix(block(momenta, index), slot))
            store(block(out, index), slot, rotation @ load_matrix(block(links, index), slot))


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
