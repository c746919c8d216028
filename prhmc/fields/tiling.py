"""Repeating the links of a small lattice until they fill a large one. All of it is collective.

A small lattice may not divide over all the ranks of the large one. So they form equal groups, and
each group holds all of it. Bits do not depend on the layout, so all groups have the same ones.
"""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from prhmc.domain import storage
from prhmc.domain.grid import largest_group
from prhmc.domain.lattice import Lattice
from prhmc.domain.sites import box, lexicographic
from prhmc.fields.gauge import GaugeField


def small_lattice(size: Sequence[int], large: Lattice) -> Lattice:
    """A lattice on this rank's group, which the caller closes."""
    comm = large.comm
    group = MPI.Intracomm(comm.Split(comm.rank // largest_group(size, comm.size)))
    try:
        return Lattice(size, group)
    finally:
        group.Free()


def tiled(links: GaugeField, lattice: Lattice) -> GaugeField:
    """The field U(x mod L) on another lattice: copies of the links, or else their corner.

    All extents are even, so whole 2⁴ blocks are copied. The ranks that hold any of them show their
    boxes in turn, and each takes the blocks that it needs.
    """
    if (source := links.lattice) is lattice:
        return links
    data = storage.empty(lattice.blocks, links.data.shape[1])
    corners = (lattice.origin + 2 * box([n // 2 for n in lattice.extents])) % source.size
    places, within = np.divmod(corners, source.extents)
    blocks = lexicographic(within // 2, [n // 2 for n in source.extents])
    for rank in range(source.comm.size):
        place = source.comm.Get_coords(rank)
        if np.all(np.multiply(place, source.extents) < lattice.size):
            shown = links.data if rank == source.comm.rank else np.empty_like(links.data)
            source.comm.Bcast(shown, root=rank)
            needed = (places == place).all(axis=1)
            data[needed] = shown[blocks[needed]]
    return GaugeField(lattice, data)
