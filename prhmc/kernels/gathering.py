"""Operations on links that lie in plain rows, one row for each site. They are called by address.

Each makes a tile from the links in any sixteen `rows`, where the link in row 0 is at `start`.
"""

import itertools
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from prhmc.kernels.blocks import MATRIX, Block, register_lanes
from prhmc.kernels.bundles import SITES, load_part, load_part_row, part, parts, store_part
from prhmc.kernels.colour import add_product
from prhmc.kernels.jit import INT, REGISTER_BYTES, inner_kernel, named
from prhmc.kernels.simd import TileType, join, shuffle

ROW_BYTES = 4 * 8 * MATRIX
_LANES = register_lanes(SITES)(types.float64)
_MANY_REGISTERS = REGISTER_BYTES == 64
_TILE = types.CPointer(types.float64)
_operation = inner_kernel(_TILE, INT, types.CPointer(types.int32), _TILE, _TILE)


def _joined(builder: Any, vectors: list[Any]) -> Any:
    if len(vectors) == 1:
        return vectors[0]
    half = len(vectors) // 2
    a, b = _joined(builder, vectors[:half]), _joined(builder, vectors[half:])
    return shuffle(builder, a, b, range(2 * a.type.count))


def _gatherer(daggered: bool) -> Any:
    """Make gather(start, rows, k, i): the i-th row of U or U†, for the k-th part of a tile."""
    tile, entry = TileType(types.float64, (1, 3, 2), _LANES), ir.VectorType(ir.DoubleType(), 2)
    reals = [lane - lane % 2 + _LANES * (lane % 2) for lane in range(_LANES)]

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        (start, rows, k, i), number = values, values[0].type
        rows = builder.gep(rows, [builder.mul(k, number(_LANES))])
        start = builder.add(start, builder.mul(i, number(16 if daggered else 48)))
        firsts = []
        for lane in range(_LANES):
            row = builder.load(builder.gep(rows, [number(lane)]))
            row.set_metadata("invariant.load", builder.module.add_metadata([]))
            offset = builder.mul(builder.sext(row, number), number(ROW_BYTES))
            firsts.append(builder.inttoptr(builder.add(start, offset), entry.as_pointer()))
        vectors: list[Any] = []
        for j in (0, 3, 6) if daggered else (0, 1, 2):
            entries = [builder.load(builder.gep(first, [number(j)]), align=8) for first in firsts]
            even, odd = _joined(builder, entries[::2]), _joined(builder, entries[1::2])
            real, imaginary = (shuffle(builder, even, odd, [n + m for n in reals]) for m in (0, 1))
            vectors += real, builder.fneg(imaginary) if daggered else imaginary
        return join(builder, vectors)

    return intrinsic(lambda _context, start, rows, k, i: (tile(INT, rows, INT, INT), generate))


_gather_plain, _gather_daggered = _gatherer(False), _gatherer(True)


def _gathering(daggered: bool, factors: int) -> Any:
    """U or U†, alone, times b, or times b plus c. `out` may be c."""

    @_operation
    @named(f"gathering_{daggered:d}{factors}")
    def gathering(out: Block, start: int, rows: Block, b: Block, c: Block) -> None:
        for k in range(parts(out)):
            right = load_part(part(b, k), 0)
            for i in range(3):  # Row by row, so that the sums stay in registers.
                if not _MANY_REGISTERS:
                    right = load_part(part(b, k), 0)
                if daggered:
                    row = _gather_daggered(start, rows, k, i)
                else:
                    row = _gather_plain(start, rows, k, i)
                if factors == 1:
                    row = row @ right
                if factors == 2:
                    row = add_product(load_part_row(part(c, k), i), row, right)
                store_part(part(out, k), i, row)

    return gathering


GATHERINGS = {
    "U" + "†" * daggered + ("", " b", " b + c")[factors]: _gathering(daggered, factors)
    for daggered, factors in itertools.product((False, True), range(3))
}
