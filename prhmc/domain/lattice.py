"""One rank's share of a lattice."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from typing import Any, Self, TypeVar

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from prhmc.domain.clock import Clock
from prhmc.domain.grid import choose_grid
from prhmc.domain.mailbox import open_mailbox
from prhmc.domain.pattern import Displacement
from prhmc.domain.ranks import prepare_kernels
from prhmc.domain.sites import EVEN, ODD, Sites, lexicographic
from prhmc.domain.stencil import Stencil
from prhmc.domain.sums import SLOT_BYTES, add_over_ranks, new_tallies
from prhmc.domain.wire import make_wire
from prhmc.kernels.exact import TALLY_SIZE, add_all_to_tally, read_tally
from prhmc.kernels.jit import Integers, Records

Made = TypeVar("Made")
# Bytes of a mailbox. Larger halos go through MPI, whose latency is then of no weight.
_LARGEST_SLOT, _SLOT_FOR_A_BLOCK = 2**21, 2**15


class Lattice:
    """A periodic lattice, cut into one box for each rank. Creating one is collective.

    Extents and coordinates are in the order x, y, z, t.
    """

    def __init__(
        self, size: Sequence[int], comm: MPI.Intracomm, grid: Sequence[int] | None = None
    ) -> None:
        self.size = tuple(size)
        self.volume = math.prod(size)
        self.grid = choose_grid(size, comm.size, grid)
        self.extents = tuple(n // parts for n, parts in zip(size, self.grid, strict=True))
        # A communicator of our own keeps our messages apart from the caller's.
        self.comm = comm.Create_cart(self.grid, periods=[True] * 4, reorder=False)
        self.comm.Set_errhandler(MPI.ERRORS_ARE_FATAL)
        self.place = np.array(self.comm.coords)
        self.origin = self.place * self.extents
        prepare_kernels(self.comm)
        self.wire = make_wire(self.comm)
        self._made: dict[Hashable, Any] = {}
        self.sum_mailbox, self._shared = open_mailbox(self.comm, SLOT_BYTES)
        self.clock = Clock(self.wire)
        self.sites = Sites(self.extents)
        self.blocks = len(self.sites) // 16

    def close(self) -> None:
        """Give the communicator back to MPI. No field may be used after this. Collective."""
        if self.comm != MPI.COMM_NULL:
            self.comm.Free()
        for made in self._made.values():
            if isinstance(made, Lattice):
                made.close()
        self._made.clear()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @cached_property
    def parities(self) -> tuple[Sites, Sites]:
        """The even sites and the odd sites."""
        return Sites(self.extents, EVEN), Sites(self.extents, ODD)

    def stencil(self, displacements: Sequence[Displacement], tiled: bool = False) -> Stencil:
        """Tables for reading a field at these displacements, which count blocks."""
        blocks = [extent // 2 for extent in self.extents]
        make = partial(Stencil, blocks, displacements, self.grid, self, tiled)
        return self.once((tiled, *displacements), make)

    def once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """What `make` gives, which is remembered for as long as the lattice is open."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def mailbox(self, partners: frozenset[Displacement]) -> Records:
        """The one for transfers with the ranks at these offsets. Collective."""
        size = min(_LARGEST_SLOT, _SLOT_FOR_A_BLOCK * self.blocks) if partners else 0
        return self.once(partners, lambda: open_mailbox(self.comm, size))[0]

    def rank_at(self, offset: ArrayLike) -> int:
        """The rank that lies this many boxes away in each direction."""
        return self.comm.Get_cart_rank(((self.place + offset) % self.grid).tolist())

    def global_index(self, sites: Sites) -> Integers:
        """x + Lx (y + Ly (z + Lz t)) for each of the sites."""
        return lexicographic(sites.coordinates + self.origin, self.size)

    def sum(self, values: ArrayLike) -> float:
        """The sum of all ranks' real values, whoever holds which. Collective."""
        reals = np.asarray(values).astype(np.float64, casting="safe").ravel()
        return self.total(lambda tally: add_all_to_tally(tally, reals))

    def total(self, fill: Callable[[Integers], None]) -> float:
        """The sum of what each rank's `fill` adds to a tally. Collective."""
        tallies = np.zeros((1, TALLY_SIZE), np.int64)
        fill(tallies[0])
        return self.totals(tallies)[0]

    def totals(self, tallies: Integers) -> list[float]:
        """The sum of each of these over the ranks. Collective."""
        both = new_tallies(len(tallies))
        both[: len(tallies)] = tallies
        add_over_ranks(self.wire, self.sum_mailbox, both)
        return [read_tally(tally) for tally in both[len(tallies) :]]

    def largest(self, value: float) -> float:
        """The largest of the ranks' values. Collective."""
        return self.comm.allreduce(value, MPI.MAX)

    def pass_along(self, data: NDArray[Any], mu: int, step: int) -> NDArray[Any]:
        """Send an array to the rank `step` boxes along μ, and return what arrives. Collective."""
        source, destination = self.comm.Shift(mu, step)
        arrived = np.array(data, order="C")
        self.comm.Sendrecv_replace(arrived, destination, source=source)
        return arrived
