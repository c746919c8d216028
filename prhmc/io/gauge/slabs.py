"""A rank's box, cut into slabs of a few time slices. Nothing here is collective.

Links go to and from a file slab by slab, so that no second copy of the box is needed. A slab is one
stretch of the box both in a file's order and in the order of storage. All ranks have equally many.
"""

import math
from dataclasses import dataclass

import numpy as np

from prhmc.domain import storage
from prhmc.domain.lattice import Lattice
from prhmc.domain.sites import box, lexicographic
from prhmc.fields.gauge import GaugeField
from prhmc.kernels.jit import Complexes, Integers

SLAB_SITES = 2**14  # or two time slices, if that is more


@dataclass(frozen=True)
class Slab:
    lattice: Lattice
    times: slice  # within the box, from and to even numbers

    @property
    def extents(self) -> tuple[int, ...]:
        """x, y, z, t."""
        return (*self.lattice.extents[:3], self.times.stop - self.times.start)

    @property
    def origin(self) -> Integers:
        """x, y, z, t of its first site in the whole lattice."""
        return self.lattice.origin + np.array([0, 0, 0, self.times.start])

    @property
    def shape(self) -> tuple[int, ...]:
        """That of its links: (t, z, y, x, 4, 3, 3)."""
        return (*self.extents[::-1], 4, 3, 3)

    @property
    def sites(self) -> slice:
        """Its stretch of the box's sites, in either order."""
        space = math.prod(self.extents[:3])
        return slice(self.times.start * space, self.times.stop * space)

    @property
    def blocks(self) -> slice:
        return slice(self.sites.start // 16, self.sites.stop // 16)

    def coordinates(self) -> Integers:
        """Each site's x, y, z, t in the whole lattice, in a file's order."""
        return box(self.extents) + self.origin

    def indices(self) -> Integers:
        """Each site's place in a file."""
        return lexicographic(self.coordinates(), self.lattice.size)

    def take(self, links: GaugeField) -> Complexes:
        """A copy of its links, in a file's order."""
        rows = storage.to_rows(links.data[self.blocks], 4, 3, 3)
        return rows[self._places().argsort()].reshape(self.shape)

    def put(self, links: GaugeField, array: Complexes) -> None:
        """The reverse of `take`."""
        rows = array.reshape(-1, 4, 3, 3)[self._places()]
        links.remembered.pop(links, None)
        links.data[self.blocks] = storage.from_rows(rows, len(rows) // 16)

    def _places(self) -> Integers:
        """Where each stored site comes in the slab's part of a file."""
        stored = self.lattice.sites.coordinates[self.sites]
        return lexicographic(stored, self.extents) - self.sites.start


def slabs(lattice: Lattice) -> list[Slab]:
    *space, times = lattice.extents
    step = 2 * max(1, SLAB_SITES // (2 * math.prod(space)))
    return [Slab(lattice, slice(t, min(t + step, times))) for t in range(0, times, step)]


def blank_links(lattice: Lattice) -> GaugeField:
    """A field for `Slab.put` to fill."""
    return GaugeField(lattice, storage.empty(lattice.blocks, 8 * 18))
