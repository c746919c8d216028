"""What an instruction can do to the tiles of a bundle. `machine.py` calls these by address.

Each takes the tile `out`, the tiles a, b and c, and the numbers x and y.
"""

import itertools
from typing import Any

from numba import types

from prhmc.kernels import maps
from prhmc.kernels.blocks import MATRIX, Block, load_matrix, on_stack, skip, store
from prhmc.kernels.bundles import (
    load_half,
    load_part,
    load_part_row,
    mix,
    part,
    parts,
    store_part,
)
from prhmc.kernels.colour import add_product, dagger, first_row, traceless_imaginary
from prhmc.kernels.jit import INT, REAL, REGISTER_BYTES, Either, call_kernel, inner_kernel, named

_DOUBLES = types.CPointer(types.float64)
_TILE = Either(_DOUBLES, types.CPointer(types.float32))
_operation = inner_kernel(_TILE, _TILE, _TILE, _TILE, REAL, REAL)
_MANY_REGISTERS = REGISTER_BYTES == 64


def _product(dagger_a: bool, dagger_b: bool, adding: bool) -> Any:
    """a b or a b + c, with a or b daggered. `out` may be c."""

    @_operation
    @named(f"product_{dagger_a:d}{dagger_b:d}{adding:d}")
    def product(out: Block, a: Block, b: Block, c: Block, _x: float, _y: float) -> None:
        for k in range(parts(out)):
            right = load_part(part(b, k), 0)
            for i in range(3):  # Row by row, so that the sums stay in registers.
                if not _MANY_REGISTERS:
                    right = load_part(part(b, k), 0)
                if dagger_a:
                    row = first_row(dagger(load_part(skip(part(a, k), 4 * i), 0)))
                else:
                    row = load_part_row(part(a, k), i)
                factor = dagger(right) if dagger_b else right
                if adding:
                    result = add_product(load_part_row(part(c, k), i), row, factor)
                else:
                    result = row @ factor
                store_part(part(out, k), i, result)

    return product


def _hop(mu: int) -> Any:
    """The tile that lies one site after a and one before b along μ."""

    @_operation
    @named(f"hop_{mu}")
    def hop(out: Block, a: Block, b: Block, _c: Block, _x: float, _y: float) -> None:
        mix(out, a, b, mu)

    return hop


@_operation
def _combine(out: Block, a: Block, b: Block, _c: Block, x: float, y: float) -> None:
    for k in range(parts(out)):
        store_part(part(out, k), 0, x * load_part(part(a, k), 0) + y * load_part(part(b, k), 0))


@_operation
def _dagger(out: Block, a: Block, _b: Block, _c: Block, _x: float, _y: float) -> None:
    for k in range(parts(out)):
        store_part(part(out, k), 0, dagger(load_part(part(a, k), 0)))


@inner_kernel(_DOUBLES, _TILE, _TILE, _TILE, REAL, REAL)
def _push(out: Block, a: Block, _b: Block, _c: Block, step: float, _y: float) -> None:
    """`out` is a link's momentum. It gains the step × the force of a = U G†."""
    for parity in range(2):
        momentum, room = skip(out, 4 * MATRIX * parity), on_stack(0.0, 144)
        store(room, 0, load_half(skip(a, parity), 0))
        force = traceless_imaginary(load_matrix(room, 0))
        store(momentum, 0, load_matrix(momentum, 0) + step * force)


@inner_kernel(_TILE, _TILE, _TILE, INT, REAL, REAL)
def apply_map(out: Block, a: Block, b: Block, function: int, accuracy: float, _y: float) -> None:
    """One of `MAPS`, whose address is given in place of c. They take one parity at a time."""
    room = on_stack(0.0, 288)
    for parity in range(2):
        store(room, 0, load_half(skip(a, parity), 0))
        store(room, 1, load_half(skip(b, parity), 0))
        call_kernel(function, (room, accuracy))
        store_part(skip(out, parity), 0, load_matrix(room, 0))


OPERATIONS = {
    **{
        f"a{'†' * i} b{'†' * j}{' + c' * k}": _product(i, j, k)
        for i, j, k in itertools.product((False, True), repeat=3)
    },
    **{f"hop {mu}": _hop(mu) for mu in range(4)},
    "combine": _combine,
    "dagger": _dagger,
    "push": _push,
}
MAPS = {
    "traceless": maps.traceless,
    "exponential": maps.exponential,
    "pull exponential": maps.pull_exponential,
    "unitary": maps.unitary,
    "pull unitary": maps.pull_unitary,
}
