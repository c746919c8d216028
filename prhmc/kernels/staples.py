"""Staples: the two ways round a plaquette from x to x + μ. For use inside kernels.

The three sides may come from different fields. A side is a field around one block, as its row of a
stencil of `CORNERS` sees it, and which of the field's matrices to take.
"""

from typing import TypeAlias

import numpy as np

from prhmc.kernels.blocks import (
    MATRIX,
    Block,
    Span,
    hop_matrix,
    load_matrix,
    load_row,
    locate,
    ordered,
    skip,
    store,
)
from prhmc.kernels.colour import add_product, dagger, first_row
from prhmc.kernels.jit import Indices, inline, subroutine
from prhmc.kernels.simd import zero_like

# Column 5μ + ν is the block at +μ − ν, where _NONE stands for no step.
_NONE = 4
_STEPS = np.eye(5, 4, dtype=np.int64)
CORNERS = np.array([ahead - behind for ahead in _STEPS for behind in _STEPS])

Side: TypeAlias = tuple[tuple[Span, Indices], int]


@inline
def _matrix(side: Side, forward: int, back: int, parity: int) -> Block:
    (span, neighbours), which = side
    start = locate(span, neighbours[np.uint64(5 * forward + back)])
    return skip(start, parity * (span[3] >> 1) + MATRIX * which)


@subroutine
def _hop(out: Block, low: Block, high: Block, mu: int, parity: int) -> Block:
    low, high = ordered(low, high, mu, parity)
    store(out, 0, hop_matrix(low, high, 0, mu))
    return out


@inline
def here(side: Side, parity: int) -> Block:
    """The matrix at x."""
    return _matrix(side, _NONE, _NONE, parity)


@inline
def ahead(side: Side, parity: int, nu: int, out: Block) -> Block:
    """The matrix at x + ν, in `out`."""
    return _hop(out, here(side, 1 - parity), _matrix(side, nu, _NONE, 1 - parity), nu, parity)


@inline
def _behind(side: Side, parity: int, nu: int, forward: int, out: Block) -> Block:
    low, high = _matrix(side, forward, nu, 1 - parity), _matrix(side, forward, _NONE, 1 - parity)
    return _hop(out, low, high, nu, parity)


@inline
def behind(side: Side, parity: int, nu: int, out: Block) -> Block:
    """The matrix at x − ν, in `out`."""
    return _behind(side, parity, nu, _NONE, out)


@inline
def cleared(room: Block, slot: int) -> Block:
    """One matrix of the room, set to zero. The staples use those from 1 on."""
    store(room, slot, zero_like(load_matrix(room, slot)))
    return skip(room, MATRIX * slot)


@subroutine
def _add_abc_dagger(out: Block, a: Block, b: Block, c: Block, rows: int) -> None:
    for i in range(rows):  # A constant would make LLVM unroll the loop.
        row = load_row(a, i) @ load_matrix(b, 0)
        store(out, i, add_product(load_row(out, i), row, dagger(load_matrix(c, 0))))


@subroutine
def _add_a_dagger_bc(out: Block, a: Block, b: Block, c: Block, rows: int) -> None:
    for i in range(rows):
        row = first_row(dagger(load_matrix(skip(a, 2 * i), 0))) @ load_matrix(b, 0)
        store(out, i, add_product(load_row(out, i), row, load_matrix(c, 0)))


@inline
def add_upper_staple(
    out: Block, a: Side, b: Side, c: Side, parity: int, mu: int, nu: int, room: Block
) -> None:
    """out += a(x) b(x + ν) c†(x + μ)."""
    top = ahead(b, parity, nu, skip(room, MATRIX))
    _add_abc_dagger(out, here(a, parity), top, ahead(c, parity, mu, skip(room, 2 * MATRIX)), 3)


@inline
def add_lower_staple(
    out: Block, a: Side, b: Side, c: Side, parity: int, mu: int, nu: int, room: Block
) -> None:
    """out += a†(x − ν) b(x − ν) c(x + μ − ν)."""
    one, two, three = skip(room, MATRIX), skip(room, 2 * MATRIX), skip(room, 3 * MATRIX)
    low, high = _behind(c, 1 - parity, nu, _NONE, one), _behind(c, 1 - parity, nu, mu, two)
    _hop(three, low, high, mu, parity)
    _add_a_dagger_bc(out, behind(a, parity, nu, one), behind(b, parity, nu, two), three, 3)
