"""Repeating the links of a small lattice until they fill a large one. All of it is collective.

A small lattice may not divide over all the ranks of the large one. So they form equal groups, and
each group holds all of it. Bits do not depend on the layout, so all groups have the same ones.
"""

from collections.abc import Sequence

import numpy as np

from prhmc.domain import storage
from prhmc.domain.grid import largest_group
from prhmc.domain.lattice import Lattice
from prhmc.domain.sites import box, lexicographic
from prhmc.fields.gauge import GaugeField


def small_lattice(size: Sequence[int], large: Lattice) -> Lattice:
    """A lattice on this rank's group, which the caller closes."""
    comm = large.comm
    group = comm.Split(comm.rank // largest_group(size, comm.size))
    try:
        return Lattice(size, group)
    finally:
        group.Free()


def tiled(links: GaugeField, large: Lattice) -> GaugeField:
    """The field U(x mod L), for a small lattice whose extents L divide the large one's.

    All extents are even, so whole 2⁴ blocks are copied. The ranks of the group show their boxes
    in turn, and each takes the blocks that it needs.
    """
    small, data = links.lattice, storage.empty(large.blocks, links.data.shape[1])
    corners = (large.origin + 2 * box([n // 2 for n in large.extents])) % small.size
    places, within = np.divmod(corners, small.extents)
    blocks = lexicographic(within // 2, [n // 2 for n in small.extents])
    for rank in range(small.comm.size):
        shown = links.data if rank == small.comm.rank else np.empty_like(links.data)
        small.comm.Bcast(shown, root=rank)
        needed = (places == small.comm.Get_coords(rank)).all(axis=1)
        data[needed] = shown[blocks[needed]]
    return GaugeField(large, data)
