"""Quark fields: one or more colour vectors on the sites of one parity."""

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
from prhmc.kernels.jit import Field, Reals


class QuarkSpace:
    """Makes quark fields, and does their linear algebra."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        self._global_sites = [lattice.global_index(sites) for sites in lattice.parities]

    def gaussian(self, rng: Rng, parity: int = EVEN) -> Field:
        """A field with the weight exp(−η†η). One stream serves both parities."""
        return self._from_reals(rng.gaussians(self._global_sites[parity], 3) * math.sqrt(0.5))

    def z4_noise(self, rng: Rng) -> Field:
        """An even field with entries (±1 ± i)/√2: it estimates traces with the least variance."""
        signs = rng.uniforms(self._global_sites[EVEN], 6) - 0.5
        return self._from_reals(np.copysign(math.sqrt(0.5), signs))

    def _from_reals(self, reals: Reals) -> Field:
        return storage.from_rows(reals.view(np.complex128), self.lattice.blocks)

    def combine(self, a: float, x: Field, b: float, y: Field) -> Field:
        """a x + b y."""
        out = storage.empty(*x.shape[:2], dtype=x.dtype)
        algebra.combine(out, a, x, b, y)
        return out

    def dot(self, x: Field, y: Field) -> float:
        """Re x†y. Collective."""
        return self.lattice.total(lambda tally: algebra.tally_dot(tally, x, y))


def count(field: Field) -> int:
    """The number of its vectors."""
    return field.shape[1] // COLOURS


def stack(fields: Sequence[Field] | Field) -> Field:
    """One field with the vectors of several, so that a kernel can treat them in one sweep."""
    out = storage.empty(len(fields[0]), COLOURS * len(fields), dtype=fields[0].dtype)
    return np.concatenate(fields, axis=1, out=out)


def vectors_of(field: Field, first: int, end: int, dtype: DTypeLike | None = None) -> Field:
    """A field with some of the vectors. It is the same array if that is all there is to do."""
    if (first, end) == (0, count(field)) and dtype in (None, field.dtype):
        return field
    return storage.copy(field[:, COLOURS * first : COLOURS * end], dtype)


def unstack(field: Field) -> list[Field]:
    return [vectors_of(field, n, n + 1) for n in range(count(field))]
