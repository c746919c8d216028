"""Which rank gets which box, so that few bytes pass between nodes.

A lattice deals out its boxes in the order of the ranks, with t running fastest. A node would so get
a thin slab, or even scattered boxes. Renumbering the ranks gives it a compact piece of the lattice.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI

from prhmc.domain.grid import choose_grid
from prhmc.kernels.jit import Integers

_WEIGHTS = 3, 2, 2, 2  # of a face's sites. Along x a halo has whole blocks, and so a layer more.


def _piece(size: Sequence[int], grid: Sequence[int], ranks: int) -> tuple[int, ...]:
    """The grid of so many of the ranks that has the least surface towards the others."""

    def surface(piece: tuple[int, ...]) -> int:
        sides = [extent // parts * n for extent, parts, n in zip(size, grid, piece, strict=True)]
        faces = zip(_WEIGHTS, sides, size, strict=True)
        return sum(w * math.prod(sides) // side for w, side, extent in faces if side < extent)

    divisors = ([n for n in range(1, parts + 1) if parts % n == 0] for parts in grid)
    return min((p for p in itertools.product(*divisors) if math.prod(p) == ranks), key=surface)


def new_ranks(size: Sequence[int], grid: Sequence[int], nodes: Integers) -> Integers:
    """The number that each rank should have, given its node. Rank 0 must be on the lowest node."""
    piece = _piece(size, grid, math.gcd(*np.bincount(nodes)))
    places = np.indices(grid).reshape(4, -1)
    pieces = np.ravel_multi_index(tuple(places // np.array(piece)[:, None]), grid)
    ranks = np.empty_like(nodes)
    ranks[np.argsort(nodes, kind="stable")] = np.argsort(pieces, kind="stable")
    return ranks


@contextmanager
def by_node(
    comm: MPI.Intracomm, size: Sequence[int], grid: Sequence[int] | None
) -> Iterator[MPI.Intracomm]:
    """The same ranks, numbered for such a lattice. Rank 0 stays rank 0. Collective."""
    grid = choose_grid(size, comm.size, grid)
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    nodes = np.array(comm.allgather(node.allreduce(comm.rank, MPI.MIN)))
    node.Free()
    renumbered = MPI.Intracomm(comm.Split(0, int(new_ranks(size, grid, nodes)[comm.rank])))
    try:
        yield renumbered
    finally:
        renumbered.Free()
