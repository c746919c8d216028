"""Neighbours and halos for a field that has one row a site, and is changed in place.

The rows of this rank's sites come first, in their storage order, and then those of the halo. A row
has several slots, such as the four links.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from prhmc.domain.lattice import Lattice
from prhmc.domain.pattern import Displacement, Read
from prhmc.domain.sites import lexicographic
from prhmc.kernels.jit import Indices, Integers, Reals


@dataclass(frozen=True)
class RowTransfer:
    """Brings one slot of some of the halo's rows up to date."""

    lattice: Lattice
    slot: int
    sends: list[tuple[int, Integers]]  # ranks, each with its rows
    receives: list[tuple[int, Integers]]

    def run(self, field: Reals) -> None:
        """For a field of shape (row, slot, real). Collective."""
        if not (self.sends or self.receives):
            return
        start, comm, slot = time.perf_counter_ns(), self.lattice.comm, field[:, self.slot]
        inboxes = [(rank, np.empty((len(rows), slot.shape[1]))) for rank, rows in self.receives]
        outboxes = [(rank, slot[rows]) for rank, rows in self.sends]
        requests = [comm.Irecv(inbox, rank) for rank, inbox in inboxes]
        MPI.Request.Waitall(requests + [comm.Isend(outbox, rank) for rank, outbox in outboxes])
        for (_, rows), (_, inbox) in zip(self.receives, inboxes, strict=True):
            slot[rows] = inbox
        self.lattice.wire["in_halos"] += time.perf_counter_ns() - start


class RowTable:
    """Where a rank finds what its sites read, and how that gets there."""

    def __init__(self, lattice: Lattice, reads: Sequence[Read]) -> None:
        self.lattice, sites, local = lattice, lattice.sites, len(lattice.sites)
        self._columns = {at: n for n, at in enumerate(dict.fromkeys(at for _, at in reads))}
        # A site's index in its own box, plus `local` times the number of that box.
        codes = np.empty((local, len(self._columns)), np.int64)
        for at, column in self._columns.items():
            boxes, there = np.divmod(sites.coordinates + at, lattice.extents)
            owners = lexicographic(np.mod(boxes, lattice.grid, dtype=np.int64), lattice.grid)
            codes[:, column] = sites.index(there) + local * owners
        halo = np.unique(codes[codes >= local])
        for each in codes.T:
            each[each >= local] = local + np.searchsorted(halo, each[each >= local])
        self._neighbours: Indices = codes.astype(np.int32)
        self.rows = local + len(halo)
        self._owners, self._sources = np.divmod(halo, local)
        is_read = np.zeros((self.rows, 1 + max(slot for slot, _ in reads)), bool)
        for slot, at in reads:
            is_read[self._neighbours[:, self._columns[at]], slot] = True
        self._is_read = is_read[local:]

    def neighbours(self, displacements: Sequence[Displacement]) -> Indices:
        """For each site, the rows of the sites at these displacements."""
        return self._neighbours[:, [self._columns[at] for at in displacements]]

    def transfer(self, slot: int, changed: Callable[[Integers], Any] | None) -> RowTransfer:
        """For the sites whose global coordinates pass the test `changed`, or else for all.

        All ranks have boxes of one shape. So what this one reads from the box at some offset, the
        box at the opposite offset reads from this one.
        """
        lattice, local = self.lattice, len(self.lattice.sites)
        transfer = RowTransfer(lattice, slot, [], [])
        for owner in np.unique(self._owners):
            offset = np.array(np.unravel_index(owner, lattice.grid, order="F"))
            (read,) = np.nonzero((self._owners == owner) & self._is_read[:, slot])
            mine, copies = self._sources[read], local + read
            if changed:
                here = lattice.origin + lattice.sites.coordinates[mine]
                there = (here + offset * lattice.extents) % lattice.size
                mine, copies = mine[changed(here)], copies[changed(there)]
            if len(mine):
                transfer.sends.append((lattice.rank_at(-offset), mine))
            if len(copies):
                transfer.receives.append((lattice.rank_at(offset), copies))
        return transfer
