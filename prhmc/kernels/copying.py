"""Copying the sites of a halo into a message, and out of it.

A field is seen as a list of equal items: whole blocks, or the slots of each block. Of many items
only one layer of sites is read. Along y, z and t that is every second run of lanes, and only those
are sent. The other lanes of the copy hold rubbish. So sizes count halves of an item.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from prhmc.kernels.jit import INT, Records, RecordType, inline, inner_kernel

# This rank sends its item `index`, and gets the same item of another rank for its halo. `run` is
# the number of lanes in a run, or 0 for all, and `lane` the first. `before` it are so many halves.
ITEM = RecordType(index=np.int32, run=np.int16, lane=np.int16, before=np.int64)
PACK, UNPACK = 1, 0


@intrinsic
def copy_bytes(_context: Any, to: Any, source: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        ends = (builder.inttoptr(address, ir.IntType(8).as_pointer()) for address in values[:2])
        cgutils.raw_memcpy(builder, *ends, values[2], 1)
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, types.int64), generate


@inline
def _copy_runs(to: int, to_step: int, source: int, source_step: int, total: int, run: int) -> None:
    for start in range(0, total, 32):
        for k in range(32 // run):
            at = start + k * run
            copy_bytes(to + at * to_step, source + at * source_step, run)


@inline
def _copy(to: int, to_step: int, source: int, source_step: int, half: int, run: int) -> None:
    """Copy half an item in runs of so many bytes, or else all. Constant sizes are the fastest."""
    if run == 0:
        copy_bytes(to, source, 2 * half)
    elif run == 32:
        _copy_runs(to, to_step, source, source_step, half, 32)
    elif run == 16:
        _copy_runs(to, to_step, source, source_step, half, 16)
    elif run == 8:
        _copy_runs(to, to_step, source, source_step, half, 8)
    else:
        _copy_runs(to, to_step, source, source_step, half, 4)


@inner_kernel(ITEM.many, *[INT] * 7)
def copy_items(
    items: Records, first: int, end: int, way: int, field: int, box: int, real: int, half: int
) -> None:
    """PACK these items of a field into a box of messages, or UNPACK them into a halo.

    Both are given by their addresses. A real and half an item have so many bytes.
    """
    for k in range(first, end):
        item = items[k]
        lanes, packed = field + real * item.lane, box + half * item.before
        if way == PACK:
            _copy(packed, 1, lanes + 2 * half * item.index, 2, half, real * item.run)
        else:
            _copy(lanes + 2 * half * k, 2, packed, 1, half, real * item.run)
