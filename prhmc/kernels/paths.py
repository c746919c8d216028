"""Staples and products of fields that are laid out like links, for all four directions at once.

Directions are given as turns: for the matrix μ of the result, the turn n is the direction
(μ + n) mod 4. Each field comes with its halo for the stencil of `CORNERS`.
"""

from typing import NamedTuple

from numba import types

from prhmc.kernels.blocks import (
    MATRIX,
    Block,
    block,
    load_matrix,
    load_row,
    scratch,
    skip,
    store,
    with_halo,
)
from prhmc.kernels.colour import add_product, dagger
from prhmc.kernels.jit import (
    FIELD,
    INDICES,
    INT,
    NEIGHBOURS,
    REAL,
    Field,
    Indices,
    inline,
    kernel,
    subroutine,
)
from prhmc.kernels.staples import (
    Side,
    add_lower_staple,
    add_upper_staple,
    ahead,
    behind,
    cleared,
    here,
)

_PAIR = types.UniTuple(FIELD, 2)
Pair = tuple[Field, Field]  # a field and its halo


class Pick(NamedTuple):
    """The matrix `turn` of a field, `step` sites away along the turn `axis`, perhaps daggered."""

    turn: int = 0
    axis: int = 0
    step: int = 0  # −1, 0 or 1
    dagger: int = 0


_PICK = types.UniTuple(INT, 4)


@subroutine
def _add_scaled(out: Block, slot: int, factor: float, m: Block) -> None:
    store(out, slot, load_matrix(out, slot) + factor * load_matrix(m, 0))


@kernel(FIELD, REAL, _PAIR, _PAIR, _PAIR, INT, INDICES, NEIGHBOURS)
def add_staples(
    out: Field, factor: float, a: Pair, b: Pair, c: Pair, turn: int, order: Indices, table: Indices
) -> None:
    """out_μ += factor × both staples that go out along ν on a, along μ on b, and back on c."""
    room = scratch()
    for k in range(len(order)):
        first, second, third = (
            (with_halo(*a), table[k]),
            (with_halo(*b), table[k]),
            (with_halo(*c), table[k]),
        )
        for slot in range(8):
            parity, mu, nu = slot >> 2, slot & 3, (slot + turn) & 3
            staples = cleared(room, 0)
            add_upper_staple(staples, (first, nu), (second, mu), (third, nu), parity, mu, nu, room)
            add_lower_staple(staples, (first, nu), (second, mu), (third, nu), parity, mu, nu, room)
            _add_scaled(block(out, order[k]), slot, factor, staples)


@subroutine
def _daggered(out: Block, m: Block) -> Block:
    store(out, 0, dagger(load_matrix(m, 0)))
    return out


@inline
def _picked(side: Side, pick: tuple[int, ...], parity: int, mu: int, out: Block) -> Block:
    _, axis, step, daggered = pick
    if step == 0:
        m = here(side, parity)
    elif step > 0:
        m = ahead(side, parity, (mu + axis) & 3, out)
    else:
        m = behind(side, parity, (mu + axis) & 3, out)
    return _daggered(out, m) if daggered else m


@kernel(FIELD, INT, REAL, _PAIR, _PICK, _PAIR, _PICK, INDICES, NEIGHBOURS)
def add_products(
    out: Field,
    turn: int,
    factor: float,
    a: Pair,
    of_a: tuple[int, ...],
    b: Pair,
    of_b: tuple[int, ...],
    order: Indices,
    table: Indices,
) -> None:
    """The matrix `turn` of out += factor × a × b, each as its `Pick` says. An empty a is 1."""
    room = scratch()
    for k in range(len(order)):
        first, second = (with_halo(*a), table[k]), (with_halo(*b), table[k])
        for slot in range(8):
            parity, mu = slot >> 2, slot & 3
            target = skip(block(out, order[k]), MATRIX * (4 * parity + ((mu + turn) & 3)))
            right = _picked((second, (mu + of_b[0]) & 3), of_b, parity, mu, room)
            if len(a[0]) == 0:
                _add_scaled(target, 0, factor, right)
                continue
            left = _picked((first, (mu + of_a[0]) & 3), of_a, parity, mu, skip(room, MATRIX))
            _add_product(target, factor, left, right, 3)


@subroutine
def _add_product(out: Block, factor: float, a: Block, b: Block, rows: int) -> None:
    for i in range(rows):
        store(out, i, add_product(load_row(out, i), factor * load_row(a, i), load_matrix(b, 0)))
