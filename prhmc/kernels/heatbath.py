"""The kernel that updates links in place, sixteen at a time.

Links that share a loop cannot move together, so with rectangles only a few sites of a 2⁴ block
could. Here the links therefore lie in plain rows, one for each site. Any sixteen sites make a
*group*, whose matrices are gathered into tiles, and no lane is idle.
"""

from typing import Any

import numpy as np
from numba import types

from prhmc.kernels.blocks import MATRIX, address_of, block, on_stack, prefetch_early
from prhmc.kernels.bundles import SITES
from prhmc.kernels.gathering import ROW_BYTES
from prhmc.kernels.jit import (
    FIELD,
    INTEGERS,
    REAL,
    Field,
    Indices,
    Integers,
    Reals,
    Records,
    RecordType,
    call_kernel,
    kernel,
)
from prhmc.kernels.subgroups import move_links

# `operation` is an address, and the tiles are numbered in the scratch. If there is a `column`, it
# is one of `gathering.py`, for the links along `mu`. Otherwise it is one of `operations.py`.
TASK = RecordType(
    **dict.fromkeys(["operation", "out", "a", "b", "c", "mu", "column", "ahead"], np.int64),
    x=np.float64,
    y=np.float64,
)
NO_COLUMN = -1


@kernel(FIELD, types.int32[:, :, ::1], INTEGERS, TASK.many, FIELD, REAL, types.uint64[::1])
def update_groups(
    links: Reals,
    groups: Indices,
    global_sites: Integers,
    tasks: Records,
    scratch: Field,
    coupling: float,
    stream: Any,
) -> None:
    """Move the links along one direction, as `move_links` does.

    groups[group, column, lane] is the row of a neighbour. The last task is not carried out. It says
    which links move, and in which tiles a and b the others have left U and W.
    """
    sites, last = on_stack(np.int64(0), 16), tasks[-1]
    for group in range(len(groups)):
        for n in range(len(tasks) - 1):
            do = tasks[n]
            out, a, b = block(scratch, do.out), block(scratch, do.a), block(scratch, do.b)
            if do.column == NO_COLUMN:
                call_kernel(do.operation, (out, a, b, block(scratch, do.c), do.x, do.y))
                continue
            start = address_of(links) + 8 * MATRIX * do.mu
            call_kernel(do.operation, (out, start, address_of(groups[group, do.column]), a, b))
            if do.ahead:
                for row in groups[min(group + do.ahead, len(groups) - 1), do.column]:
                    prefetch_early(start + ROW_BYTES * row, 3)
        u, own = block(scratch, last.a), groups[group, last.column]
        for lane in range(SITES):
            sites[lane] = global_sites[own[lane]]
        move_links(u, block(scratch, last.b), coupling, sites, stream)
        for lane in range(SITES):
            link = links[own[lane], last.mu]
            for real in range(MATRIX):
                link[real] = u[SITES * real + lane]
