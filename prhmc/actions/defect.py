"""A small patch on which the gauge action is weakened, so that the topological charge can change.

The links along t that leave the sites x < a, y < b, z < c, t = 0 are multiplied by a coupling
before the loops are taken. At 1 the lattice is periodic there, and at 0 it is open. The quarks do
not see it (Hasenbusch, arXiv:1706.04443; Bonanno and others, arXiv:2404.14151). Not collective.
"""

from dataclasses import dataclass

import numpy as np

from prhmc.domain.lattice import Lattice
from prhmc.kernels.jit import Field, Integers, Reals
from prhmc.kernels.simd import LANES

_TIME = 3


@dataclass(frozen=True)
class Defect:
    size: tuple[int, ...]  # along x, y and z
    coupling: float

    def link_weights(self, lattice: Lattice) -> Reals:
        """The factor of each of this rank's links, as [site, μ]."""
        weights = np.ones((len(lattice.sites), 4))
        weights[self._sites(lattice), _TIME] = self.coupling
        return weights

    def weaken(self, lattice: Lattice, bundle: Field) -> None:
        """Put those factors on a bundle of the links."""
        blocks, places = np.divmod(self._sites(lattice), 2 * LANES)
        bundle.reshape(len(bundle), 4, -1, 2 * LANES)[blocks, _TIME, :, places] *= self.coupling

    def _sites(self, lattice: Lattice) -> Integers:
        def find() -> Integers:
            places = lattice.sites.coordinates + lattice.origin
            return np.flatnonzero((places < (*self.size, 1)).all(axis=1))

        return lattice.once(("defect", self.size), find)
