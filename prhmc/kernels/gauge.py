"""Kernels on gauge links and their momenta. A block holds 4 × parity + μ as its slots.

Those that look at neighbours work on rows `first` to `last` of a stencil: row k is the block
`order[k]`, and `neighbours[k]` lists the blocks at `CORNERS` from it.
"""

from prhmc.kernels.blocks import (
    MATRIX,
    Block,
    block,
    load_matrix,
    scratch,
    skip,
    store,
    with_halo,
)
from prhmc.kernels.colour import (
    dagger,
    exp_i,
    real_inner,
    special_unitary,
    traceless_imaginary,
)
from prhmc.kernels.jit import (
    FIELD,
    MATRICES,
    PART,
    REAL,
    REALS,
    Complexes,
    Field,
    Indices,
    Reals,
    kernel,
    subroutine,
)
from prhmc.kernels.simd import total
from prhmc.kernels.staples import add_lower_staple, add_upper_staple, cleared, here


@subroutine
def _push(momenta: Block, slot: int, step: float, links: Block, slope: Block) -> None:
    force = traceless_imaginary(load_matrix(links, slot) @ dagger(load_matrix(slope, 0)))
    store(momenta, slot, load_matrix(momenta, slot) + step * force)


@kernel(FIELD, REAL, FIELD, FIELD)
def push_by_slopes(momenta: Field, step: float, links: Field, slopes: Field) -> None:
    """Add step × force to the momenta, for an action with δS = Σ Re tr(δU† slope)."""
    for index in range(len(links)):
        for slot in range(8):
            slope = skip(block(slopes, index), MATRIX * slot)
            _push(block(momenta, index), slot, step, block(links, index), slope)


@kernel(REALS, FIELD, *PART)
def plaquettes(
    out: Reals,
    links: Field,
    halo: Field,
    order: Indices,
    neighbours: Indices,
    first: int,
    last: int,
) -> None:
    """The sum of Re tr U_p / 3 over the plaquettes of each block."""
    room = scratch()
    for k in range(first, last):
        u, traces = (with_halo(links, halo), neighbours[k]), 0.0
        for slot in range(8):
            parity, mu = slot >> 2, slot & 3
            staples = cleared(room, 0)
            for nu in range(mu):
                add_upper_staple(staples, (u, nu), (u, mu), (u, nu), parity, mu, nu, room)
            traces += total(
                real_inner(load_matrix(here((u, mu), parity), 0), load_matrix(staples, 0))
            )
        out[order[k]] = traces / 3


@kernel(FIELD, REAL, FIELD, *PART)
def push_by_plaquettes(
    momenta: Field,
    step: float,
    links: Field,
    halo: Field,
    order: Indices,
    neighbours: Indices,
    first: int,
    last: int,
) -> None:
    """Add step × the force of S = −Σ Re tr U_p / 3 to the momenta."""
    room = scratch()
    for k in range(first, last):
        u = with_halo(links, halo), neighbours[k]
        for slot in range(8):
            parity, mu = slot >> 2, slot & 3
            staples = cleared(room, 0)
            for turn in range(1, 4):
                nu = (mu + turn) & 3
                add_upper_staple(staples, (u, nu), (u, mu), (u, nu), parity, mu, nu, room)
                add_lower_staple(staples, (u, nu), (u, mu), (u, nu), parity, mu, nu, room)
            _push(block(momenta, order[k]), slot, -step / 3, block(links, order[k]), staples)


@kernel(FIELD, FIELD, REAL, FIELD)
def drift(out: Field, links: Field, step: float, momenta: Field) -> None:
    """out = exp(i step P) U. `out` may be the links or the momenta."""
    for index in range(len(links)):
        for slot in range(8):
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
