"""Neighbour tables, and the exchange of the halo that they point into.

A field has one row for each local site, followed by its halo: copies of the sites on other ranks
that the stencil reaches. The set of displacements is free, so it decides the depth of the halo and
which corners it has. All ranks have boxes of one shape, so each can work out what to send from what
it needs itself.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numba import types

from prhmc.domain.sites import Sites, lexicographic
from prhmc.domain.wire import address_of, start_receive, start_send, wait
from prhmc.errors import InputError
from prhmc.kernels.jit import (
    INT,
    INTEGERS,
    NEIGHBOURS,
    SITES,
    VECTOR,
    VECTORS,
    Complexes,
    Indices,
    Integers,
    kernel,
)

_LARGEST_COUNT = 2**31 - 1  # MPI's counts, and our indices, have 32 bits.


class Stencil(NamedTuple):
    """Row k of the tables is the site `sites[k]`. The first `interior` rows need no halo."""

    sites: Indices
    neighbours: Indices
    interior: int
    halo_start: int  # the number of local sites in the field that is read
    outgoing: Indices  # the local sites that fill other ranks' halos, message after message
    messages: Integers  # rows of (receive from, send to, first halo site, number of sites)
    buffer: Complexes
    requests: Integers
    wire: Integers

    @property
    def field_rows(self) -> int:
        """The length of a field that this stencil reads."""
        return self.halo_start + len(self.outgoing)

    def overlapped(self, field: Complexes) -> Iterator[tuple[Indices, Indices, int, int]]:
        """Update the halo, and yield the interior while it travels, then the rest. Collective.

        Each part is the last four arguments of a kernel: (sites, neighbours, first, last).
        """
        if len(field) != self.field_rows or field[0].size != self.buffer.shape[1]:
            raise ValueError(f"A field of shape {field.shape} does not fit this stencil.")
        start_exchange(self, field.reshape(len(field), -1))
        yield self.sites, self.neighbours, 0, self.interior
        finish_exchange(self)
        yield self.sites, self.neighbours, self.interior, len(self.sites)


STENCIL = types.NamedTuple(
    (SITES, NEIGHBOURS, INT, INT, SITES, types.int64[:, ::1], VECTOR, INTEGERS, INTEGERS), Stencil
)


def build_stencil(
    targets: Sites,
    sources: Sites,
    displacements: Integers,
    width: int,
    grid: Sequence[int],
    rank_at: Callable[[Integers], int],
    wire: Integers,
) -> Stencil:
    """The stencil that reads `width` complex numbers at each displacement from each target.

    `rank_at(offset)` is the rank that many boxes away from this one.
    """
    # A code for each neighbour: its index in its own box, plus `local` times its box's number.
    local, extents = len(sources), np.array(sources.extents)
    codes = np.empty((len(targets), len(displacements)), dtype=np.int64)
    for column, displacement in enumerate(displacements):
        offsets, there = np.divmod(targets.coordinates + displacement, extents)
        owners = lexicographic(np.mod(offsets, grid, dtype=np.int64), grid)
        codes[:, column] = np.add(sources.index(there), local * owners)
    remote = codes >= local
    halo, places = np.unique(codes[remote], return_inverse=True)
    codes[remote] = local + places
    if max(2 * width * len(halo), 8 * (local + len(halo))) > _LARGEST_COUNT:
        raise InputError(f"{len(targets)} sites are too many for one rank. Use more ranks.")

    messages = []
    boxes = np.unique(halo // local, return_index=True, return_counts=True)
    for number, first, count in zip(*boxes, strict=True):
        offset = np.array(np.unravel_index(number, grid, order="F"))
        messages.append((rank_at(offset), rank_at(-offset), first, count))
    needs_halo = remote.any(axis=1)
    order = np.argsort(needs_halo, kind="stable")
    return Stencil(
        sites=order.astype(np.int32),
        neighbours=codes.astype(np.int32)[order],
        interior=int(np.count_nonzero(~needs_halo)),
        halo_start=local,
        outgoing=(halo % local).astype(np.int32),
        messages=np.array(messages, dtype=np.int64).reshape(-1, 4),
        buffer=np.empty((len(halo), width), dtype=np.complex128),
        requests=np.zeros(2 * len(messages), dtype=np.int64),
        wire=wire,
    )


@kernel(STENCIL, VECTOR)
def start_exchange(stencil: Stencil, field: Complexes) -> None:
    """Begin to update the halo of a field with one row a site. Collective."""
    buffer, wire, width = stencil.buffer, stencil.wire, field.shape[1]
    for tag in range(len(stencil.messages)):
        source, destination = stencil.messages[tag, 0], stencil.messages[tag, 1]
        first, count = stencil.messages[tag, 2], stencil.messages[tag, 3]
        reals, request = 2 * width * count, address_of(stencil.requests, 2 * tag)
        halo = address_of(field, 2 * width * (stencil.halo_start + first))
        start_receive(wire, halo, reals, source, tag, request)
        for k in range(first, first + count):
            for entry in range(width):
                buffer[k, entry] = field[stencil.outgoing[k], entry]
        start_send(
            wire, address_of(buffer, 2 * width * first), reals, destination, tag, request + 8
        )


@kernel(STENCIL)
def finish_exchange(stencil: Stencil) -> None:
    """Wait until the halo has arrived and the buffer is free. Collective."""
    for request in range(len(stencil.requests)):
        wait(stencil.wire, address_of(stencil.requests, request))


@kernel(STENCIL, VECTORS)
def update_halos(stencil: Stencil, fields: Complexes) -> None:
    """Exchange the halo of each field in a stack. Collective."""
    for index in range(len(fields)):
        start_exchange(stencil, fields[index])
        finish_exchange(stencil)
