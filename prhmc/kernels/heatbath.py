"""The kernels that update the links along one direction in place, sixteen at a time.

Links that share a loop cannot move together, so with rectangles only a few sites of a 2⁴ block
could. Here the links therefore lie in plain rows, one for each site. Any sixteen sites make a
*group*, whose matrices are gathered into tiles, and no lane is idle.
"""

from typing import Any

import numpy as np
from numba import types

from prhmc.kernels.blocks import MATRIX, Block, address_of, block, on_stack, prefetch_early
from prhmc.kernels.bundles import SITES, load_part, part, parts, store_part
from prhmc.kernels.colour import real_inner
from prhmc.kernels.gathering import ROW_BYTES
from prhmc.kernels.jit import (
    FIELD,
    INTEGERS,
    REAL,
    TABLE,
    Field,
    Indices,
    Integers,
    Reals,
    Records,
    RecordType,
    call_kernel,
    inline,
    kernel,
)
from prhmc.kernels.subgroups import heat

# `operation` is an address, and the tiles are numbered in the scratch. If there is a `column`, it
# is one of `gathering.py`, for the links along `mu`. Otherwise it is as those of `operations.py`.
TASK = RecordType(
    **dict.fromkeys(["operation", "which", "out", "a", "b", "c", "mu", "column"], np.int64),
    x=np.float64,
    y=np.float64,
)
NO_COLUMN = -1
_CACHE_BYTES = 2**22  # Links that take more are asked for ahead of their use.

# The links as (row, μ, real), the rows of the neighbours as (group, column, lane), the tasks, the
# scratch and β/3. The last task is not carried out. It says which links move, and in which tiles
# the others have left their results.
_STAGE = FIELD, types.int32[:, :, ::1], TASK.many, FIELD, REAL


@kernel(*_STAGE, INTEGERS, types.uint64[::1])
def heat_groups(
    links: Reals,
    groups: Indices,
    tasks: Records,
    scratch: Field,
    coupling: float,
    global_sites: Integers,
    stream: Any,
) -> None:
    """The heatbath. The tasks must give U and U G†, where G is the sum of the staples."""
    sites, last = on_stack(np.int64(0), 16), tasks[-1]
    u, w = block(scratch, last.a), block(scratch, last.b)
    for group in range(len(groups)):
        _carry_out(links, groups, group, tasks, scratch)
        rows = groups[group, last.column]
        for lane in range(SITES):
            sites[lane] = global_sites[rows[lane]]
        heat(u, w, coupling, sites, stream)
        for lane in range(SITES):
            _put(links[rows[lane], last.mu], u, lane)


@kernel(*_STAGE, TABLE)
def reflect_groups(
    links: Reals, groups: Indices, tasks: Records, scratch: Field, coupling: float, reserves: Reals
) -> None:
    """Overrelaxation. The tasks must give U, G and the reflected link.

    A link takes its new value if its reserve can pay for it. The action plus the reserves is kept.
    """
    left, last = on_stack(0.0, 16), tasks[-1]
    u, g, new = block(scratch, last.a), block(scratch, last.b), block(scratch, last.c)
    for group in range(len(groups)):
        _carry_out(links, groups, group, tasks, scratch)
        rows = groups[group, last.column]
        for k in range(parts(u)):
            change = load_part(part(new, k), 0) - load_part(part(u, k), 0)
            store_part(part(left, k), 0, coupling * real_inner(change, load_part(part(g, k), 0)))
        for lane in range(SITES):  # Read all before writing any, as a site may fill several lanes.
            left[lane] += reserves[rows[lane], last.mu]
        for lane in range(SITES):
            if left[lane] >= 0:  # never for a NaN
                reserves[rows[lane], last.mu] = left[lane]
                _put(links[rows[lane], last.mu], new, lane)


@inline
def _carry_out(links: Reals, groups: Indices, group: int, tasks: Records, scratch: Field) -> None:
    ahead = len(links) * ROW_BYTES > _CACHE_BYTES and group + 1 < len(groups)
    for n in range(len(tasks) - 1):
        do = tasks[n]
        out, a, b = block(scratch, do.out), block(scratch, do.a), block(scratch, do.b)
        if do.column == NO_COLUMN:
            call_kernel(do.operation, (out, a, b, block(scratch, do.c), do.x, do.y, do.which))
            continue
        start = address_of(links) + 8 * MATRIX * do.mu
        call_kernel(do.operation, (out, start, address_of(groups[group, do.column]), a, b))
        for lane in range(SITES if ahead else 0):
            prefetch_early(start + ROW_BYTES * groups[group + 1, do.column, lane], 3)


@inline
def _put(link: Reals, tile: Block, lane: int) -> None:
    for real in range(MATRIX):
        link[real] = tile[SITES * real + lane]
