"""Quark fields: arrays of shape (site, 3) on the sites of one parity, followed by a halo."""

import math

import numpy as np

from prhmc.domain.lattice import Lattice, aligned_zeros
from prhmc.domain.sites import EVEN, ODD
from prhmc.domain.streams import Streams
from prhmc.domain.wire import global_sum, new_tally
from prhmc.kernels import algebra
from prhmc.kernels.jit import Complexes, Integers


class QuarkSpace:
    """The quark fields that an operator with these hops acts on, and their linear algebra."""

    def __init__(self, lattice: Lattice, hops: Integers) -> None:
        self.lattice = lattice
        even, odd = lattice.parities
        # stencils[p] writes the sites of parity p and reads the others.
        self.stencils = lattice.stencil(even, odd, hops, 3), lattice.stencil(odd, even, hops, 3)
        self.rows = self.stencils[EVEN].field_rows
        assert self.rows == self.stencils[ODD].field_rows
        self._global_sites = lattice.global_index(even), lattice.global_index(odd)

    def zeros(self, *count: int) -> Complexes:
        """A new field, or a stack of `count` fields."""
        return aligned_zeros(*count, self.rows, 3)

    def gaussian(self, rng: Streams, parity: int = EVEN) -> Complexes:
        """A field with the weight exp(−η†η). One stream serves both parities."""
        return self._from_reals(rng.gaussians(self._global_sites[parity], 3) * math.sqrt(0.5))

    def z4_noise(self, rng: Streams) -> Complexes:
        """An even field with entries (±1 ± i)/√2: it estimates traces with the least variance."""
        signs = rng.uniforms(self._global_sites[EVEN], 6) - 0.5
        return self._from_reals(np.copysign(math.sqrt(0.5), signs))

    def _from_reals(self, reals: np.ndarray) -> Complexes:
        field = self.zeros()
        field[: len(reals)] = reals.view(np.complex128)
        return field

    def combine(
        self, a: float, x: Complexes, b: float, y: Complexes, out: Complexes | None = None
    ) -> Complexes:
        """a x + b y, in a new field or in `out`, which may be x or y."""
        out = self.zeros() if out is None else out
        algebra.combine(out, a, x, b, y, self.lattice.blocks)
        return out

    def dot(self, x: Complexes, y: Complexes) -> float:
        """Re x†y. Collective."""
        tally = new_tally()
        algebra.tally_dot(tally, x, y, self.lattice.blocks)
        return global_sum(self.lattice.wire, tally)
