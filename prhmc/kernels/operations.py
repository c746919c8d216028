"""What an instruction can do to the tiles of a bundle. `machine.py` calls these by address.

Each takes the tile `out`, the tiles a, b and c, the numbers x and y, and an integer `which`.
"""

from typing import Any

from numba import types

from prhmc.kernels import maps
from prhmc.kernels.blocks import MATRIX, Block, loader, on_stack, skip, splitter, store
from prhmc.kernels.bundles import (
    SITES,
    load_part,
    load_part_row,
    mix,
    part,
    parts,
    store_part,
)
from prhmc.kernels.colour import (
    add_product,
    dagger,
    first_row,
    from_rows,
    last_row,
    second_row,
    traceless_imaginary,
)
from prhmc.kernels.exponential import hermitian
from prhmc.kernels.jit import (
    INT,
    REAL,
    REGISTER_BYTES,
    Either,
    call_kernel,
    entry_point,
    inline,
    inner_kernel,
    named,
)
from prhmc.kernels.simd import LANES, as_precise_as

_DOUBLES = types.CPointer(types.float64)
_TILE = Either(_DOUBLES, types.CPointer(types.float32))
_INPUTS = _TILE, _TILE, _TILE, REAL, REAL, INT
_MANY_REGISTERS = REGISTER_BYTES == 64
# A push or a map takes as many sites as fill a register in double precision, whatever the tile's.
_FEW = REGISTER_BYTES // 8
_load_few = loader(3, 3, 2, pitch=SITES, lanes=lambda _: _FEW)
_load_row, _load_back = (loader(rows, 3, 2, lanes=lambda _: _FEW) for rows in (1, 3))
_, _few = splitter(_FEW)


@inline
def _column(tile: Block, i: int) -> Any:
    """The i-th row of the tile's dagger."""
    return first_row(dagger(load_part(skip(tile, 4 * i), 0)))


def _product(dagger_a: bool, dagger_b: bool) -> Any:
    """a b + c, with a or b daggered. `out` may be c."""

    @inline
    @named(f"product_{dagger_a:d}{dagger_b:d}")
    def product(out: Block, a: Block, b: Block, c: Block) -> None:
        for k in range(parts(out)):
            kept = load_part(part(b, k), 0)
            for i in range(3):  # Row by row, so that the sums stay in registers.
                right = kept
                if not _MANY_REGISTERS:  # Then there is room for only a third of b.
                    again = load_part(part(b, k), 0)
                    right = from_rows(first_row(kept), second_row(again), last_row(again))
                row = _column(part(a, k), i) if dagger_a else load_part_row(part(a, k), i)
                factor = dagger(right) if dagger_b else right
                store_part(part(out, k), i, add_product(load_part_row(part(c, k), i), row, factor))

    return product


_plain, _right_daggered = _product(False, False), _product(False, True)
_left_daggered, _both_daggered = _product(True, False), _product(True, True)
_ARITHMETIC = "a b", "a b†", "a† b", "a† b†", "combine", "dagger", *(f"hop {n}" for n in range(4))


@inner_kernel(_TILE, *_INPUTS)
def _arithmetic(out: Block, a: Block, b: Block, c: Block, x: float, y: float, which: int) -> None:
    """One of `_ARITHMETIC`. A hop makes the tile that lies one site after a and one before b.

    They must be one kernel. Each kernel starts on a new page, so several would compete for the
    same places in the processor's cache of decoded instructions, and take twice as long.
    """
    if which == 0:
        _plain(out, a, b, c)
    elif which == 1:
        _right_daggered(out, a, b, c)
    elif which == 2:
        _left_daggered(out, a, b, c)
    elif which == 3:
        _both_daggered(out, a, b, c)
    elif which == 4:
        for k in range(parts(out)):
            for i in range(3):
                row = x * load_part_row(part(a, k), i) + y * load_part_row(part(b, k), i)
                store_part(part(out, k), i, row)
    elif which == 5:
        for k in range(parts(out)):
            for i in range(3):
                store_part(part(out, k), i, _column(part(a, k), i))
    elif which == 6:
        mix(out, a, b, 0)
    elif which == 7:
        mix(out, a, b, 1)
    elif which == 8:
        mix(out, a, b, 2)
    else:
        mix(out, a, b, 3)


@inner_kernel(_DOUBLES, *_INPUTS)
def _push(out: Block, a: Block, _b: Block, _c: Block, step: float, _y: float, _which: int) -> None:
    """`out` is a link's momentum. It gains the step × the force of a = U G†."""
    for parity in range(2):
        for k in range(LANES // _FEW):
            momentum = part(skip(out, 4 * MATRIX * parity), k)
            w = _load_few(_few(skip(a, parity), k), 0)
            force = hermitian(traceless_imaginary(as_precise_as(w, _load_row(momentum, 0))))
            store(momentum, 0, _load_row(momentum, 0) + step * first_row(force))
            store(momentum, 1, _load_row(momentum, 1) + step * second_row(force))
            store(momentum, 2, _load_row(momentum, 2) + step * last_row(force))


@inner_kernel(_TILE, *_INPUTS)
def _map(out: Block, a: Block, b: Block, _c: Block, accuracy: float, _y: float, which: int) -> None:
    """The one of `MAPS` that has this address."""
    room = on_stack(0.0, 288)
    for k in range(SITES // _FEW):
        store(room, 0, _load_few(_few(a, k), 0))
        store(room, 1, _load_few(_few(b, k), 0))
        call_kernel(which, (room, accuracy))
        store_part(_few(out, k), 0, _load_back(room, 0))


MAPS = {
    "traceless": maps.traceless,
    "exponential": maps.exponential,
    "pull exponential": maps.pull_exponential,
    "unitary": maps.unitary,
    "pull unitary": maps.pull_unitary,
}


def find_operation(name: str, single: bool = False) -> tuple[int, int]:
    """The address of its kernel, and the value of `which`."""
    if name in MAPS:
        return entry_point(_map, single), entry_point(MAPS[name])
    if name == "push":
        return entry_point(_push, single), 0
    return entry_point(_arithmetic, single), _ARITHMETIC.index(name)
