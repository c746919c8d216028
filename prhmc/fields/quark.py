"""Quark fields, which hold one or more vectors of a space.

A vector has a colour vector for each spin, side by side in a block, and further vectors follow it
there. On both parities, the odd sites' blocks follow all those of the even sites. So each half of
such a field is a field on one parity.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from prhmc.domain import storage
from prhmc.domain.lattice import Lattice
from prhmc.domain.rng import Rng
from prhmc.domain.sites import EVEN
from prhmc.kernels import algebra
from prhmc.kernels.blocks import COLOURS
from prhmc.kernels.jit import Complexes, Field, Integers
from prhmc.kernels.simd import LANES


class QuarkSpace:
    """Makes quark fields, and does their linear algebra. The default is that of the staggered K."""

    def __init__(self, lattice: Lattice, spins: int = 1, parities: Sequence[int] = (EVEN,)) -> None:
        self.lattice, self.spins, self.parities = lattice, spins, tuple(parities)
        self.components, self.width = 3 * spins, COLOURS * spins  # at a site: complex, and real
        self.dimension = self.components * len(parities) * lattice.volume // 2
        self._global_sites = [lattice.global_index(sites) for sites in lattice.parities]

    def global_index(self, parity: int | None = None) -> Integers:
        """That of this rank's sites in a field's order: of the space, or else of one parity."""
        parities = self.parities if parity is None else [parity]
        return np.concatenate([self._global_sites[each] for each in parities])

    def from_rows(self, rows: Complexes) -> Field:
        """The vector with these components, given as one row a site."""
        return storage.from_rows(rows, len(rows) // LANES)

    def gaussian(self, rng: Rng, parity: int | None = None) -> Field:
        """A vector with the weight exp(−η†η). One stream serves both parities."""
        reals = rng.gaussians(self.global_index(parity), self.components) * math.sqrt(0.5)
        return self.from_rows(reals.view(np.complex128))

    def z4_noise(self, rng: Rng) -> Field:
        """A vector with entries (±1 ± i)/√2: it estimates traces with the least variance."""
        signs = rng.uniforms(self.global_index(), self.width) - 0.5
        return self.from_rows(np.copysign(math.sqrt(0.5), signs).view(np.complex128))

    def combine(self, a: float, x: Field, b: float, y: Field) -> Field:
        """a x + b y."""
        out = storage.empty(*x.shape[:2], dtype=x.dtype)
        algebra.combine(out, a, x, b, y)
        return out

    def times_i(self, x: Field) -> Field:
        out = storage.empty(*x.shape[:2], dtype=x.dtype)
        out[:, ::2], out[:, 1::2] = -x[:, 1::2], x[:, ::2]
        return out

    def dot(self, x: Field, y: Field) -> float:
        """Re x†y. Collective."""
        return self.lattice.total(lambda tally: algebra.tally_dot(tally, x, y))

    def inner(self, x: Field, y: Field) -> complex:
        """x†y. Collective."""
        return complex(self.dot(x, y), self.dot(self.times_i(x), y))

    def count(self, field: Field) -> int:
        """The number of its vectors."""
        return field.shape[1] // self.width

    def vectors_of(
        self, field: Field, first: int, end: int, dtype: DTypeLike | None = None
    ) -> Field:
        """A field with some of the vectors. It is the same array if there is nothing to do."""
        return _components(field, self.width * first, self.width * end, dtype)

    def unstack(self, field: Field) -> list[Field]:
        """A field for each of its vectors."""
        return unstack(field, self.spins)


def stack(fields: Sequence[Field] | Field) -> Field:
    """One field with the vectors of several, so that a kernel can treat them in one sweep."""
    blocks, width, _ = fields[0].shape
    out = storage.empty(blocks, width * len(fields), dtype=fields[0].dtype)
    return np.concatenate(fields, axis=1, out=out)


def unstack(field: Field, spins: int = 1) -> list[Field]:
    """The reverse, for vectors of so many spins."""
    width = COLOURS * spins
    return [_components(field, at, at + width) for at in range(0, field.shape[1], width)]


def _components(field: Field, first: int, end: int, dtype: DTypeLike | None = None) -> Field:
    if (first, end) == (0, field.shape[1]) and dtype in (None, field.dtype):
        return field
    return storage.copy(field[:, first:end], dtype)
