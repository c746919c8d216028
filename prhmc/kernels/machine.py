"""The one kernel that computes all smearings, loops and forces, from a list of instructions.

It carries out the whole list on one 2⁴ block before it goes on to the next, and meanwhile asks for
the memory that it will need soon.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from prhmc.kernels.blocks import prefetch_early
from prhmc.kernels.jit import (
    INT,
    NEIGHBOURS,
    Indices,
    Integers,
    Records,
    RecordType,
    call_kernel,
    inline,
    inner_kernel,
)

_U, _I, _F = np.uint32, np.int64, np.float64
# `operation` is the address of one of `operations.py`. Its tiles are places in a list of addresses.
# The instruction also asks for FETCH_BYTES, `offset` bytes into the tile `fetch`. That is one of
# the next block if `ahead` is 1.
INSTRUCTION = RecordType(
    operation=_I, which=_I, out=_U, a=_U, b=_U, c=_U, x=_F, y=_F, fetch=_U, offset=_U, ahead=_I
)
FETCH_BYTES = 9 * 64
# A tile in memory: `offset` bytes into the block in that column of the stencil's table. In the
# halo it is found through the row `matrix` of the table `in_halo`.
OPERAND = RecordType(bundle=_U, column=_U, offset=_U, matrix=_U)
BUNDLE = RecordType(start=np.int64, block_bytes=np.int64, halo=np.int64)


class Sweep(NamedTuple):
    instructions: Records
    operands: Records
    # Two lists of addresses, which serve this block and the next in turn. Both have a place for
    # each operand, and then the addresses that stay the same.
    lists: Integers
    bundles: Records
    neighbours: Indices
    in_halo: Indices
    tile_bytes: int


SWEEP = types.NamedTuple(
    (INSTRUCTION.many, OPERAND.many, types.int64[:, ::1], BUNDLE.many, NEIGHBOURS, NEIGHBOURS, INT),
    Sweep,
)


@inner_kernel(SWEEP, INT, INT)
def run_sweep(sweep: Sweep, first: int, last: int) -> None:
    """Do these rows of the stencil."""
    for k in range(first - 1, last):
        tiles, next_tiles = sweep.lists[k & 1], sweep.lists[~k & 1]
        if k + 1 < last:
            _locate(next_tiles, sweep, k + 1)
        for n in range(len(sweep.instructions) if k >= first else 0):
            do = sweep.instructions[n]
            if do.operation:
                out, a, b, c = tiles[do.out], tiles[do.a], tiles[do.b], tiles[do.c]
                call_kernel(do.operation, (out, a, b, c, do.x, do.y, do.which))
            prefetch_early((next_tiles if do.ahead else tiles)[do.fetch] + np.int64(do.offset), 9)


@inline
def _locate(tiles: Integers, sweep: Sweep, row: int) -> None:
    blocks, neighbours = len(sweep.neighbours), sweep.neighbours[row]
    for n in range(len(sweep.operands)):
        operand = sweep.operands[n]
        bundle, index = sweep.bundles[operand.bundle], neighbours[operand.column]
        if index < blocks:
            tiles[n] = bundle.start + index * bundle.block_bytes + np.int64(operand.offset)
        else:
            place = sweep.in_halo[operand.matrix, index - blocks]
            tiles[n] = bundle.halo + sweep.tile_bytes * place
