"""Neighbour tables of the 2⁴ blocks, and the exchange of the halo that they point into.

A halo holds copies of the blocks on other ranks that a stencil reaches. The set of displacements is
free, so it decides the depth of the halo and which corners it has. All ranks have boxes of one
shape, so each can work out what to send from what it needs itself.

Hops have odd lengths, so of the farthest blocks they reach only the nearer layer of sites. Along y,
z and t that is every second run of lanes, and only those are sent. The other lanes hold rubbish.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numba import types

from prhmc.domain import storage
from prhmc.domain.mailbox import collect, copy_bytes, next_slot, post, reaches
from prhmc.domain.sites import box, lexicographic
from prhmc.domain.wire import (
    BLOCK_BYTES,
    EXCHANGES,
    IN_HALOS,
    RANK,
    address_of,
    nanoseconds,
    start_receive,
    start_send,
    wait,
)
from prhmc.errors import InputError
from prhmc.kernels.blocks import COLOURS
from prhmc.kernels.jit import (
    ANY_FIELD,
    INDICES,
    INT,
    INTEGERS,
    NEIGHBOURS,
    Field,
    Indices,
    Integers,
    inline,
    kernel,
    subroutine,
)
from prhmc.kernels.simd import LANES

_LARGEST_COUNT = 2**31 - 1  # MPI's counts, and our indices, have 32 bits.
_VECTOR_BYTES = 8 * COLOURS * LANES  # The halo of a solver's vector fits into the mailbox.

Part: TypeAlias = tuple[Field, Indices, Indices, int, int]


class Stencil(NamedTuple):
    """Row k of the tables is the block `order[k]`. The first `interior` rows need no halo."""

    order: Indices
    neighbours: Indices  # The blocks of the halo are numbered on from the local ones.
    interior: int
    outgoing: Indices  # the local blocks that fill other ranks' halos, message after message
    layers: Integers  # of each: (lanes in a run or 0 for all, its first lane, half blocks before)
    messages: Integers  # rows of (receive from, send to, first halo block, end)
    reach: int  # in sites
    requests: Integers
    wire: Integers
    mailbox: Integers

    def new_halo(self, like: Field) -> Field:
        """Room for the halo of such a field, followed by that for the messages out and in."""
        if len(like) != len(self.order):
            raise ValueError(f"A field of shape {like.shape} does not fit this stencil.")
        if len(self.outgoing) * like[0].nbytes // 8 > _LARGEST_COUNT:
            raise InputError(f"{16 * len(like)} sites are too many for one rank. Use more ranks.")
        return storage.empty(
            len(self.outgoing) + int(self.layers[-1, 2]), like.shape[1], dtype=like.dtype
        )

    def halo(self, field: Field) -> Field:
        """Fetch the halo, and wait for it. Collective."""
        if not len(self.messages):  # Only count it, for a model of more ranks.
            self.wire[EXCHANGES] += 1
            self.wire[BLOCK_BYTES] += field[0].nbytes // 2 * self.reach
            return field[:0]
        *_, (halo, *_) = self.overlapped(field)
        return storage.copy(halo[: len(self.outgoing)])

    def overlapped(self, field: Field) -> Iterator[Part]:
        """Fetch the halo, and yield the interior while it travels, then the rest. Collective.

        Each part is the last five arguments of a kernel: (halo, order, neighbours, first, last).
        """
        halo = self.new_halo(field)
        start_exchange(self, field, halo)
        yield halo, self.order, self.neighbours, 0, self.interior
        finish_exchange(self, halo)
        yield halo, self.order, self.neighbours, self.interior, len(self.order)


_TABLE = types.int64[:, ::1]
STENCIL = types.NamedTuple(
    (INDICES, NEIGHBOURS, INT, INDICES, _TABLE, _TABLE, INT, INTEGERS, INTEGERS, INTEGERS), Stencil
)


def build_stencil(
    extents: Sequence[int],
    displacements: Integers,
    grid: Sequence[int],
    rank_at: Callable[[Integers], int],
    wire: Integers,
    new_mailbox: Callable[[int], Integers],
) -> Stencil:
    """The stencil that reads a box of blocks at each displacement.

    `rank_at(offset)` is the rank that many boxes away from this one. With each displacement its
    opposite must be listed, so that every rank hears from those that it sends to.
    """
    # A code for each neighbour: its index in its own box, plus `local` times its box's number.
    blocks = box(extents)
    local = len(blocks)
    offsets, there = np.divmod(blocks[:, None] + displacements, extents)
    owners = lexicographic(np.mod(offsets, grid, dtype=np.int64), grid)
    codes = np.add(lexicographic(there, extents), local * owners)
    remote = codes >= local
    halo, places = np.unique(codes[remote], return_inverse=True)
    codes[remote] = local + places

    messages = []
    boxes = np.unique(halo // local, return_index=True, return_counts=True)
    for number, first, count in zip(*boxes, strict=True):
        offset = np.array(np.unravel_index(number, grid, order="F"))
        messages.append((rank_at(offset), rank_at(-offset), first, first + count))
    needs_halo = remote.any(axis=1)
    order = np.argsort(needs_halo, kind="stable")
    return Stencil(
        order=order.astype(np.int32),
        neighbours=codes.astype(np.int32)[order],
        interior=int(np.count_nonzero(~needs_halo)),
        outgoing=(halo % local).astype(np.int32),
        layers=_layers(displacements, np.nonzero(remote)[1], places, len(halo)),
        reach=2 * int(displacements.max()) - 1,
        messages=np.array(messages, dtype=np.int64).reshape(-1, 4),
        requests=np.zeros(2 * len(messages), dtype=np.int64),
        wire=wire,
        mailbox=new_mailbox(len(halo) * _VECTOR_BYTES),
    )


def _layers(displacements: Integers, columns: Integers, places: Integers, count: int) -> Integers:
    """What to send of each halo block. The block `places[k]` is read at `columns[k]`."""
    layers = np.zeros((count + 1, 3), dtype=np.int64)
    for mu, side in itertools.product((1, 2, 3), (0, 1)):
        is_farthest = displacements[columns, mu] == (1 - 2 * side) * displacements.max()
        always = np.bincount(places[~is_farthest], minlength=count) == 0
        layers[:-1][always, :2] = 2 ** (mu - 1), side * 2 ** (mu - 1)
    layers[1:, 2] = np.cumsum(np.where(layers[:-1, 0], 1, 2))
    return layers


@inline
def _copy_runs(to: int, to_step: int, source: int, source_step: int, count: int, size: int) -> None:
    for k in range(count):
        copy_bytes(to + k * to_step * size, source + k * source_step * size, size)


@subroutine
def _copy_half(to: int, to_step: int, source: int, source_step: int, total: int, run: int) -> None:
    """Copy `total` bytes in runs. A constant size makes each run one instruction."""
    if run == 32:
        _copy_runs(to, to_step, source, source_step, total // 32, 32)
    elif run == 16:
        _copy_runs(to, to_step, source, source_step, total // 16, 16)
    elif run == 8:
        _copy_runs(to, to_step, source, source_step, total // 8, 8)
    else:
        _copy_runs(to, to_step, source, source_step, total // 4, 4)


@kernel(STENCIL, ANY_FIELD, ANY_FIELD)
def start_exchange(stencil: Stencil, field: Field, halo: Field) -> None:
    """Begin to fill the halo of a field. Collective."""
    wire, mailbox, layers, real = stencil.wire, stencil.mailbox, stencil.layers, field.itemsize
    start, half = nanoseconds(wire), field.shape[1] * LANES * real // 2
    size, own = half * layers[-1, 2], address_of(halo, 0) + 2 * half * len(stencil.outgoing)
    for tag in range(len(stencil.messages)):
        source, destination = stencil.messages[tag, 0], stencil.messages[tag, 1]
        first, end = stencil.messages[tag, 2], stencil.messages[tag, 3]
        offset, words = half * layers[first, 2], half * (layers[end, 2] - layers[first, 2]) // 8
        request = address_of(stencil.requests, 2 * tag)
        if not reaches(mailbox, source, size):
            start_receive(wire, own + size + offset, words, source, tag, request)
        near = reaches(mailbox, destination, size)
        outbox = next_slot(mailbox, wire[RANK]) if near else own
        for k in range(first, end):
            to, at = (
                outbox + half * layers[k, 2],
                address_of(field, 0) + 2 * half * stencil.outgoing[k],
            )
            if layers[k, 0]:
                _copy_half(to, 1, at + real * layers[k, 1], 2, half, real * layers[k, 0])
            else:
                copy_bytes(to, at, 2 * half)
        if not near:
            start_send(wire, outbox + offset, words, destination, tag, request + 8)
    if reaches(mailbox, wire[RANK], size):
        post(mailbox, wire[RANK])
    wire[IN_HALOS] += nanoseconds(wire) - start
    wire[EXCHANGES] += 1
    wire[BLOCK_BYTES] += half * stencil.reach


@kernel(STENCIL, ANY_FIELD)
def finish_exchange(stencil: Stencil, halo: Field) -> None:
    """Wait until the halo has arrived and what was sent has left. Collective."""
    wire, mailbox, layers, real = stencil.wire, stencil.mailbox, stencil.layers, halo.itemsize
    start, half = nanoseconds(wire), halo.shape[1] * LANES * real // 2
    size, own = half * layers[-1, 2], address_of(halo, 0) + 2 * half * len(stencil.outgoing)
    for tag in range(len(stencil.messages)):
        source, destination = stencil.messages[tag, 0], stencil.messages[tag, 1]
        if reaches(mailbox, source, size):
            inbox = collect(mailbox, source, wire)
        else:
            inbox = own + size
            wait(wire, address_of(stencil.requests, 2 * tag))
        for k in range(stencil.messages[tag, 2], stencil.messages[tag, 3]):
            to, at = address_of(halo, 0) + 2 * half * k, inbox + half * layers[k, 2]
            if layers[k, 0]:
                _copy_half(to + real * layers[k, 1], 2, at, 1, half, real * layers[k, 0])
            else:
                copy_bytes(to, at, 2 * half)
        if not reaches(mailbox, destination, size):
            wait(wire, address_of(stencil.requests, 2 * tag + 1))
    wire[IN_HALOS] += nanoseconds(wire) - start
