"""The gauge field."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from prhmc.domain.lattice import Lattice, aligned_zeros
from prhmc.domain.sites import box, lexicographic
from prhmc.domain.streams import Streams
from prhmc.errors import InputError
from prhmc.kernels import gauge as kernels
from prhmc.kernels.jit import Complexes


def to_storage_order(lattice: Lattice, array: ArrayLike) -> Complexes:
    """Turn a rank's box of shape (t, z, y, x, 4, 3, 3) into one row a site."""
    array = np.asarray(array, dtype=np.complex128)
    shape = (*lattice.extents[::-1], 4, 3, 3)
    if array.shape != shape:
        raise InputError(f"This rank's part of a field has the shape {shape}, not {array.shape}.")
    return array.reshape(-1, 4, 3, 3)[lexicographic(lattice.sites.coordinates, lattice.extents)]


@dataclass(frozen=True, eq=False)
class GaugeField:
    """This rank's links U_μ(x), without phases or boundary signs.

    `data[site, mu]` is a 3×3 matrix. The rows after the local sites are the halo, which whoever
    needs it brings up to date first.
    """

    lattice: Lattice
    data: Complexes

    @classmethod
    def cold(cls, lattice: Lattice) -> Self:
        """All links 1."""
        data = aligned_zeros(lattice.gauge_stencil.field_rows, 4, 3, 3)
        data[:] = np.eye(3)
        return cls(lattice, data)

    @classmethod
    def hot(cls, lattice: Lattice, rng: Streams) -> Self:
        """Independent links from the Haar measure."""
        links = cls.cold(lattice)
        noise = rng.gaussians(lattice.global_index(lattice.sites), 36)
        links.local[:] = noise.view(np.complex128).reshape(-1, 4, 3, 3)
        links.reunitarise()
        return links

    @classmethod
    def from_numpy(cls, lattice: Lattice, array: ArrayLike) -> Self:
        """The field whose box on this rank is `array`, of shape (t, z, y, x, 4, 3, 3)."""
        links = cls.cold(lattice)
        links.local[:] = to_storage_order(lattice, array)
        return links

    def to_numpy(self) -> Complexes:
        """A copy of this rank's box, of shape (t, z, y, x, 4, 3, 3)."""
        extents = self.lattice.extents
        return self.data[self.lattice.sites.index(box(extents))].reshape(*extents[::-1], 4, 3, 3)

    @property
    def local(self) -> Complexes:
        return self.data[: len(self.lattice.sites)]

    def copy(self) -> Self:
        data = aligned_zeros(*self.data.shape)
        data[:] = self.data
        return type(self)(self.lattice, data)

    def reunitarise(self) -> None:
        kernels.reunitarise(self.local)

    def distance_from_su3(self) -> float:
        """The largest change of any entry under reunitarisation, or infinity. Collective."""
        projected = self.local.copy()
        kernels.reunitarise(projected)
        with np.errstate(all="ignore"):  # Links from a file may hold any bits at all.
            projected -= self.local
            distance = float(np.abs(projected).max())
        return self.lattice.largest(distance if math.isfinite(distance) else math.inf)

    def plaquette(self) -> float:
        """The mean of Re tr U_p / 3. Collective."""
        sums = np.empty(len(self.lattice.sites))
        for part in self.lattice.gauge_stencil.overlapped(self.data):
            kernels.plaquettes(sums, self.data, *part)
        return self.lattice.sum(sums) / (6 * self.lattice.volume)
