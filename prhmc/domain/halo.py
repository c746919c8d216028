"""Fetching a halo: the copies of what a stencil reads on other ranks. All of it is collective.

A rank gets one message from each partner. `kernels/copying.py` packs the *items* of a field into
it, and sizes count halves of an item. A message may end in a *trailer*, which `sums.py` uses.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from numba import types

from prhmc.domain import storage
from prhmc.domain.clock import USAGE
from prhmc.domain.mailbox import MAILBOX, collect, next_slot, post, reaches
from prhmc.domain.wire import WIRE, nanoseconds, start_receive, start_send, wait
from prhmc.errors import InputError
from prhmc.kernels.blocks import address_of
from prhmc.kernels.copying import ITEM, PACK, UNPACK, copy_bytes
from prhmc.kernels.jit import (
    BYTES,
    INT,
    Field,
    Record,
    Records,
    RecordType,
    call_kernel,
    inline,
    kernel,
)
from prhmc.kernels.simd import LANES

_LARGEST_COUNT = 2**31 - 1  # MPI's counts, and our indices, have 32 bits.

# The items from `first` up to `end` go to one rank and come from one. MPI keeps two requests here.
# `trailer` is the address at which that has arrived.
MESSAGE = RecordType(
    **dict.fromkeys(["source", "destination", "first", "end", "before", "halves"], np.int64),
    trailer=np.int64,
    receiving=(np.int64, 1),
    sending=(np.int64, 1),
)


class HaloTransfer(NamedTuple):
    items: Records
    messages: Records
    halves: int  # in all messages
    spare: int  # halves after each for a trailer, if there is a message for every other rank
    shared_bytes: int  # Up to so many, no message goes through MPI.
    wire: Record
    mailbox: Records
    usage: Record

    def new_halo(self, items: Field) -> Field:
        """Room for the halo of such a field, followed by any that MPI needs for the messages."""
        if not len(self.messages):
            return items[:0]
        if len(self.items) * items[0].nbytes // 8 > _LARGEST_COUNT:
            raise InputError("There are too many sites for one rank. Use more ranks.")
        halves = self.halves + self.spare * len(self.messages)
        shared = halves * items[0].nbytes // 2 <= self.shared_bytes
        room = len(self.items) + (0 if shared else halves)
        return storage.empty(room, items.shape[1], dtype=items.dtype)

    def start(self, items: Field) -> Field:
        """The halo, which may be read after `finish`. No other transfer may start before that."""
        halo = self.new_halo(items)
        start_transfer(self, items.view(np.uint8), halo.view(np.uint8))
        return halo

    def finish(self, halo: Field) -> None:
        if len(self.messages):
            finish_transfer(self, halo.view(np.uint8))
        else:
            self.usage["covered"] += int(1e9 * MPI.Wtime()) - self.usage["started"]


HALO_TRANSFER = types.NamedTuple(
    (ITEM.many, MESSAGE.many, INT, INT, INT, WIRE.one, MAILBOX.many, USAGE.one), HaloTransfer
)


@inline
def _sizes(transfer: HaloTransfer, halo: Field) -> tuple[int, int, int, int]:
    """The bytes of a real, of half an item and of all messages, and where MPI's room starts."""
    half = halo.shape[1] * halo.shape[2] // 2
    own = address_of(halo) + 2 * half * len(transfer.items)
    halves = transfer.halves + transfer.spare * len(transfer.messages)
    return halo.shape[2] // LANES, half, half * halves, own


@kernel(HALO_TRANSFER, BYTES, BYTES)
def start_transfer(transfer: HaloTransfer, field: Field, halo: Field) -> None:
    """Begin to fill the halo of a field."""
    wire, mailbox = transfer.wire, transfer.mailbox
    start, (real, half, size, own) = nanoseconds(wire), _sizes(transfer, halo)
    for message in transfer.messages:
        offset, length = half * message.before, half * message.halves + wire.trailer_bytes
        if length and not reaches(mailbox, message.source, size):
            request = address_of(message.receiving)
            start_receive(wire, own + size + offset, length, message.source, request)
        near = reaches(mailbox, message.destination, size)
        outbox = next_slot(mailbox, wire) if near else own
        items = transfer.items, message.first, message.end
        call_kernel(wire.copy_items, (*items, PACK, address_of(field), outbox, real, half))
        copy_bytes(outbox + offset + half * message.halves, wire.trailer, wire.trailer_bytes)
        if length and not near:
            request = address_of(message.sending)
            start_send(wire, outbox + offset, length, message.destination, request)
    if reaches(mailbox, wire.rank, size):
        post(mailbox, wire)
    usage = transfer.usage
    usage.started = nanoseconds(wire)
    usage.count += 1
    usage.half_bytes += half
    wire.in_halos += usage.started - start


@kernel(HALO_TRANSFER, BYTES)
def finish_transfer(transfer: HaloTransfer, halo: Field) -> None:
    """Wait until the halo has arrived and what was sent has left."""
    wire, mailbox = transfer.wire, transfer.mailbox
    start, (real, half, size, own) = nanoseconds(wire), _sizes(transfer, halo)
    transfer.usage.covered += start - transfer.usage.started
    for message in transfer.messages:
        inbox, length = own + size, half * message.halves + wire.trailer_bytes
        if reaches(mailbox, message.source, size):
            inbox = collect(mailbox, message.source, wire)
        elif length:
            wait(wire, address_of(message.receiving))
        items = transfer.items, message.first, message.end
        call_kernel(wire.copy_items, (*items, UNPACK, address_of(halo), inbox, real, half))
        message.trailer = inbox + half * (message.before + message.halves)
        if length and not reaches(mailbox, message.destination, size):
            wait(wire, address_of(message.sending))
    wire.in_halos += nanoseconds(wire) - start
