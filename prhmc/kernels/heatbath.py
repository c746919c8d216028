"""The kernel that updates links in place, sixteen at a time.

Links that share a loop cannot move together, so with rectangles only a few sites of a 2⁴ block
could. Here the links therefore lie in plain rows, one for each site. Any sixteen sites make a
*group*, whose matrices are gathered into tiles, and no lane is idle.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from prhmc.kernels.blocks import MATRIX, Block, block, on_stack, register_lanes
from prhmc.kernels.bundles import SITES, part, parts, store_part
from prhmc.kernels.jit import (
    FIELD,
    INTEGERS,
    NEIGHBOURS,
    REAL,
    TABLE,
    Field,
    Indices,
    Integers,
    Reals,
    Records,
    RecordType,
    call_kernel,
    kernel,
)
from prhmc.kernels.simd import TileType, join, shuffle
from prhmc.kernels.subgroups import move_links

# `operation` is the address of one of `operations.py`, and its tiles are numbered in the scratch.
# Without an address, `out` gathers the links along `mu` from that `column` of the neighbours.
TASK = RecordType(
    **dict.fromkeys(["operation", "out", "a", "b", "c", "mu", "column"], np.int64),
    x=np.float64,
    y=np.float64,
)
_LANES = register_lanes(SITES)(types.float64)


@intrinsic
def _gather_row(_context: Any, addresses: Any, first: Any, row: Any) -> Any:
    """A row of the complex matrices at the addresses from `first` on, one in each lane."""
    tile, entry = TileType(types.float64, (1, 3, 2), _LANES), ir.VectorType(ir.DoubleType(), 2)

    def joined(builder: Any, vectors: list[Any]) -> Any:
        if len(vectors) == 1:
            return vectors[0]
        half = len(vectors) // 2
        a, b = joined(builder, vectors[:half]), joined(builder, vectors[half:])
        return shuffle(builder, a, b, range(2 * a.type.count))

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        number, first = values[1].type, builder.gep(values[0], [values[1]])
        starts = [builder.load(builder.gep(first, [number(lane)])) for lane in range(_LANES)]
        matrices = [builder.inttoptr(start, entry.as_pointer()) for start in starts]
        vectors = []
        for column in range(3):
            at = builder.add(builder.mul(values[2], number(3)), number(column))
            entries = [builder.load(builder.gep(matrix, [at]), align=8) for matrix in matrices]
            even, odd = joined(builder, entries[::2]), joined(builder, entries[1::2])
            for real in range(2):
                picks = [lane - lane % 2 + _LANES * (lane % 2) + real for lane in range(_LANES)]
                vectors.append(shuffle(builder, even, odd, picks))
        return join(builder, vectors)

    return tile(addresses, types.int64, types.int64), generate


@kernel(TABLE, NEIGHBOURS, INTEGERS, NEIGHBOURS, TASK.many, FIELD, REAL, types.uint64[::1])
def update_groups(
    links: Reals,
    neighbours: Indices,
    global_sites: Integers,
    groups: Indices,
    tasks: Records,
    scratch: Field,
    coupling: float,
    stream: Any,
) -> None:
    """Move the links along one direction at these groups of sites, as `move_links` does.

    The last task names that direction, and the tiles a and b in which the others leave U and W.
    """
    addresses, sites, last = on_stack(np.int64(0), 16), on_stack(np.int64(0), 16), tasks[-1]
    u: Block = block(scratch, last.a)
    for group in groups:
        for n in range(len(tasks) - 1):
            do = tasks[n]
            out = block(scratch, do.out)
            if do.operation:
                a, b, c = block(scratch, do.a), block(scratch, do.b), block(scratch, do.c)
                call_kernel(do.operation, (out, a, b, c, do.x, do.y))
                continue
            start, column = np.int64(links.ctypes.data) + 8 * MATRIX * do.mu, np.uint64(do.column)
            for lane in range(SITES):
                addresses[lane] = start + 32 * MATRIX * neighbours[np.uint32(group[lane]), column]
            for k in range(parts(out)):
                for row in range(3):
                    store_part(part(out, k), row, _gather_row(addresses, _LANES * k, row))
        for lane in range(SITES):
            sites[lane] = global_sites[group[lane]]
        move_links(u, block(scratch, last.b), coupling, sites, stream)
        for lane in range(SITES):
            link = links[group[lane], MATRIX * last.mu :]
            for real in range(MATRIX):
                link[real] = u[SITES * real + lane]
