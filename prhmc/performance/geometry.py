"""The halos that a job of any size would have, worked out by one process with the real stencils."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from prhmc.domain.clock import Clock
from prhmc.domain.mailbox import MAILBOX
from prhmc.domain.pattern import Displacement, Pattern
from prhmc.domain.placement import new_ranks
from prhmc.domain.stencil import Stencil
from prhmc.domain.wire import WIRE
from prhmc.kernels.jit import Integers, Record, Records

Extents = tuple[int, ...]


class Halo(NamedTuple):
    offsets: Integers  # of the ranks that send a message
    halves: Integers  # of an item, in each message
    interior: float  # the share of the blocks that can be done before they arrive


class Mirror:
    """Stands in for a stencil's lattice. It is rank 0, and every neighbour is that rank too."""

    def __init__(self, wire: Record, slot_bytes: int) -> None:
        self.wire, self.clock = wire, Clock(wire)
        self._memory = np.zeros(64 + 2 * slot_bytes, np.uint8)
        start = self._memory.ctypes.data
        self._mailbox = MAILBOX.new(1, counter=start, slots=start + 64, slot_bytes=slot_bytes)

    def rank_at(self, offset: Integers) -> int:
        return 0

    def mailbox(self, partners: frozenset[Displacement]) -> Records:
        return self._mailbox


@cache
def halo_of(pattern: Pattern, extents: Extents, grid: Extents) -> Halo:
    """That of a rank with these extents. It needs neither MPI nor the kernels."""
    if math.prod(grid) == 1:
        return Halo(np.zeros((0, 4), np.int64), np.zeros(0, np.int64), 1.0)
    stencil = _stencil(pattern.blocks, extents, grid)
    halves = stencil.transfer(pattern.reads, pattern.slots)[0].messages["halves"]
    interior = stencil.interior / len(stencil.order)
    return Halo(stencil.offsets[halves > 0], halves[halves > 0], interior)


@lru_cache(maxsize=8)
def _stencil(blocks: Sequence[Displacement], extents: Extents, grid: Extents) -> Stencil:
    return Stencil([n // 2 for n in extents], blocks, grid, Mirror(WIRE.new(1)[0], 0), False)


@lru_cache(maxsize=8)
def nodes_of(size: Extents, grid: Extents, ranks_per_node: int) -> Integers:
    """The node of each of a lattice's ranks, when a run has placed them."""
    nodes = np.arange(math.prod(grid)) // ranks_per_node
    return nodes[np.argsort(new_ranks(size, grid, nodes))]


def leaves_node(offsets: Integers, grid: Extents, nodes: Integers) -> Integers:
    """For each rank and offset, 1 if that neighbour is on another node."""
    places = np.indices(grid).reshape(4, -1, 1) + offsets.T[:, None, :]
    partners = np.ravel_multi_index(tuple(places), grid, mode="wrap")
    return (nodes[partners] != nodes[:, None]).astype(np.int64)
