"""Neighbour tables of the 2⁴ blocks, and which parts of other ranks' blocks they point to.

A stencil is a list of displacements of blocks. They are free, so they decide the depth of the halo
and which corners it has. All ranks have boxes of one shape, so each can work out what to send from
what it needs itself.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from prhmc.domain.clock import Clock
from prhmc.domain.halo import MESSAGE, HaloTransfer
from prhmc.domain.pattern import Displacement, Pattern, Read
from prhmc.domain.sites import box, lexicographic
from prhmc.kernels.copying import ITEM
from prhmc.kernels.jit import Indices, Integers, Record, Records
from prhmc.kernels.simd import LANES

_ALL = 2**LANES - 1
# The lanes whose place along x, y, z or t is 0 and 1, as bits. For x they depend on the parity.
_LAYERS = (_ALL, _ALL), (0b01010101, 0b10101010), (0b00110011, 0b11001100), (0x0F, 0xF0)
_SPARE = 16  # halves, which hold 16 of a sum's excerpts for each quark vector in single precision


class Post(Protocol):
    """How a stencil reaches other ranks."""

    wire: Record
    clock: Clock

    def rank_at(self, offset: Integers) -> int:
        """The rank that lies this many boxes away in each direction."""

    def mailbox(self, partners: frozenset[Displacement]) -> Records:
        """The one for transfers with the ranks at these offsets. Collective."""


def landings(displacement: Displacement) -> Iterator[tuple[Displacement, int]]:
    """The blocks that a displacement of sites lands in, from low to high, with the lanes hit."""
    choices = [
        [(n // 2, layers[1]), (n // 2 + 1, layers[0])] if n % 2 else [(n // 2, _ALL)]
        for n, layers in zip(displacement, _LAYERS, strict=True)
    ]
    for choice in itertools.product(*choices):
        blocks, (x, y, z, t) = zip(*choice, strict=True)
        yield blocks, x & y & z & t


class Stencil:
    """Row k of `neighbours` lists the blocks at each displacement from the block `order[k]`.

    The blocks of other ranks are numbered on from the local ones. The first `interior` rows have
    none. A `tiled` order takes four planes of blocks together, so more neighbours are in the cache.
    The plain order is better for small fields, whose reads the processor then foresees.
    """

    def __init__(
        self,
        extents: Sequence[int],
        displacements: Sequence[Displacement],
        grid: Sequence[int],
        post: Post,
        tiled: bool,
    ) -> None:
        self.columns = {displacement: k for k, displacement in enumerate(displacements)}
        self._grid, self._post = grid, post
        blocks = box(extents)
        self._local = local = len(blocks)
        # A code for each neighbour: its index in its own box, plus `local` times its box's number.
        codes = np.empty((local, len(displacements)), np.int64)
        for column, displacement in enumerate(displacements):
            offsets, there = np.divmod(blocks + displacement, extents)
            owners = lexicographic(np.mod(offsets, grid, dtype=np.int64), grid)
            codes[:, column] = lexicographic(there, extents) + local * owners
        remote = codes >= local
        self._remote, places = np.unique(codes[remote], return_inverse=True)
        codes[remote] = local + places
        # Every transfer has all these partners, even with nothing to send, as a mailbox needs.
        boxes = np.array(np.unravel_index(self._remote // local, grid, order="F")).T
        self.offsets = np.unique(np.vstack([boxes, -boxes % grid]), axis=0)
        needs_halo = remote.any(axis=1)
        keys = (
            np.hstack([blocks[:, 2:] & 1, blocks[:, :2], blocks[:, 2:] >> 1]) if tiled else blocks
        )
        self.order: Indices = np.lexsort((*keys.T, needs_halo)).astype(np.int32)
        self.neighbours: Indices = codes.astype(np.int32)[self.order]
        self.interior = int(np.count_nonzero(~needs_halo))

    def transfer(self, reads: Sequence[Read], slots: int = 1) -> tuple[HaloTransfer, Indices]:
        """What these reads need from other ranks, and the place in the halo of [slot, block].

        Where they need only one layer of a block, only its lanes are sent. Collective.
        """
        lanes = np.zeros((len(self._remote), slots), np.uint8)
        for read in reads:
            for blocks, hit in landings(read.displacement):
                there = self.neighbours[self.interior :, self.columns[blocks]] - self._local
                lanes[there[there >= 0], read.slot] |= hit
        remote, slot = np.nonzero(lanes)
        places = np.zeros((slots, len(self._remote)), np.int32)
        places[slot, remote] = np.arange(len(slot))

        owners, index = np.divmod(self._remote[remote], self._local)
        items = ITEM.new(len(slot), index=index * slots + slot)
        for mu, place in itertools.product((1, 2, 3), (0, 1)):
            within = lanes[remote, slot] | _LAYERS[mu][place] == _LAYERS[mu][place]
            items["run"][within], items["lane"][within] = 2 ** (mu - 1), place * 2 ** (mu - 1)
        before = np.append(0, np.cumsum(np.where(items["run"], 1, 2)))
        spare = _SPARE if len(self.offsets) == math.prod(self._grid) - 1 else 0
        items["before"] = before[:-1] + spare * (owners - 1)
        messages = self._messages(owners, before, spare)
        mailbox = self._post.mailbox(frozenset(map(tuple, self.offsets.tolist())))
        shared = int(mailbox["slot_bytes"][messages["source"]].min(initial=2**62))
        usage = self._post.clock.halos[Pattern(tuple(self.columns), tuple(reads), slots)]
        ways = self._post.wire, mailbox, usage
        return HaloTransfer(items, messages, int(before[-1]), spare, shared, *ways), places

    def _messages(self, owners: Integers, before: Integers, spare: int) -> Records:
        offsets, rank_at = self.offsets, self._post.rank_at
        numbers = lexicographic(offsets, self._grid)
        first, end = (np.searchsorted(owners, numbers + k) for k in (0, 1))
        return MESSAGE.new(
            len(offsets),
            source=[rank_at(offset) for offset in offsets],
            destination=[rank_at(-offset) for offset in offsets],
            first=first,
            end=end,
            before=before[first] + spare * (numbers - 1),
            halves=before[end] - before[first],
        )
