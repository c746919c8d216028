"""The gauge field."""

import math
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from prhmc.domain import storage
from prhmc.domain.lattice import Lattice
from prhmc.domain.rng import Rng
from prhmc.domain.sites import box, lexicographic
from prhmc.errors import InputError
from prhmc.fields.programs import sum_of_traces
from prhmc.kernels import gauge as kernels
from prhmc.kernels.bundles import TILE, bundle_links
from prhmc.kernels.jit import Complexes, Field
from prhmc.paths.tape import Matrices
from prhmc.paths.walks import plaquettes


def as_numbers(values: ArrayLike, what: str) -> NDArray[Any]:
    """An array of real or complex numbers, from whatever a caller has given."""
    with suppress(ValueError, TypeError):  # Lists of unequal lengths make no array.
        if (array := np.asarray(values)).dtype.kind in "biufc":
            return array
    kind = f"an array of {values.dtype}" if isinstance(values, np.ndarray) else repr(values)[:60]
    raise InputError(f"{what} must be made of numbers, and not {kind}.")


def to_storage_order(lattice: Lattice, array: ArrayLike) -> Complexes:
    """Turn a rank's box of shape (t, z, y, x, 4, 3, 3) into one row a site."""
    array = as_numbers(array, "A field").astype(np.complex128, copy=False)
    shape = (*lattice.extents[::-1], 4, 3, 3)
    if array.shape != shape:
        raise InputError(f"This rank's part of a field has the shape {shape}, not {array.shape}.")
    return array.reshape(-1, 4, 3, 3)[lexicographic(lattice.sites.coordinates, lattice.extents)]


@dataclass(frozen=True, eq=False)
class GaugeField:
    """This rank's links U_μ(x), without phases or boundary signs."""

    lattice: Lattice
    data: Field

    @classmethod
    def from_rows(cls, lattice: Lattice, rows: Complexes) -> Self:
        """The field with `rows[site, mu]` as its 3×3 matrices."""
        return cls(lattice, storage.from_rows(rows, lattice.blocks))

    def rows(self) -> Complexes:
        """A copy of shape (site, 4, 3, 3)."""
        return storage.to_rows(self.data, 4, 3, 3)

    @classmethod
    def cold(cls, lattice: Lattice) -> Self:
        """All links 1."""
        ones = np.broadcast_to(np.eye(3, dtype=np.complex128), (len(lattice.sites), 4, 3, 3))
        return cls.from_rows(lattice, ones)

    @classmethod
    def hot(cls, lattice: Lattice, rng: Rng) -> Self:
        """Independent links from the Haar measure."""
        noise = rng.gaussians(lattice.global_index(lattice.sites), 36)
        links = cls.from_rows(lattice, noise.view(np.complex128))
        links.reunitarise()
        return links

    @classmethod
    def named(cls, start: str, lattice: Lattice, seed: int) -> Self:
        """The field with which a chain begins, if its start is "cold" or "hot"."""
        return cls.hot(lattice, Rng(seed, 0, "hot start")) if start == "hot" else cls.cold(lattice)

    @classmethod
    def from_numpy(cls, lattice: Lattice, array: ArrayLike) -> Self:
        """The field whose box on this rank is `array`, of shape (t, z, y, x, 4, 3, 3)."""
        return cls.from_rows(lattice, to_storage_order(lattice, array))

    def to_numpy(self) -> Complexes:
        """A copy of this rank's box, of shape (t, z, y, x, 4, 3, 3)."""
        extents = self.lattice.extents
        return self.rows()[self.lattice.sites.index(box(extents))].reshape(*extents[::-1], 4, 3, 3)

    def copy(self) -> Self:
        return type(self)(self.lattice, storage.copy(self.data))

    def drift(self, step: float, momenta: Field, out: Field | None = None) -> None:
        """U ← exp(i step P) U, or leave U and put that into `out`, which may be the momenta."""
        self.remembered.pop(self, None)
        with self.lattice.clock("link updates"):
            kernels.drift(self.data if out is None else out, self.data, step, momenta)

    def reunitarise(self) -> None:
        self.remembered.pop(self, None)
        kernels.reunitarise(self.data)

    def derived(self, how: Hashable, make: Callable[[], Field]) -> Field:
        """A costly field that `make` computes from the links. Nobody may change it. Collective.

        A lattice remembers only the latest such field, until its links change or are freed.
        """
        memory = self.remembered
        if self not in memory or memory[self][0] != how:
            memory.clear()
            memory[self] = how, make()
        return memory[self][1]

    @property
    def remembered(self) -> WeakKeyDictionary["GaugeField", tuple[Hashable, Field]]:
        """That field, which may belong to other links."""
        return self.lattice.once("derived", WeakKeyDictionary)

    def distance_to(self, other: Self) -> float:
        """The largest difference of any entry, or infinity. Collective."""
        with np.errstate(all="ignore"):  # Links from a file may hold any bits at all.
            parts = (self.data - other.data).reshape(-1, 2, 8)
            distance = math.sqrt(np.einsum("npl,npl->nl", parts, parts).max())
        return self.lattice.largest(distance if math.isfinite(distance) else math.inf)

    def distance_from_su3(self) -> float:
        """The largest change of any entry under reunitarisation, or infinity. Collective."""
        projected = self.copy()
        projected.reunitarise()
        return self.distance_to(projected)

    def plaquette(self) -> float:
        """The mean of Re tr U_p / 3. Collective."""
        return sum_of_traces(self.lattice, _plaquettes, self.bundle())[0] / (
            18 * self.lattice.volume
        )

    def bundle(self, dtype: DTypeLike = np.float64) -> Field:
        """A copy in the form that programs read."""
        bundle = storage.empty(self.lattice.blocks, 4 * TILE, dtype=dtype)
        bundle_links(bundle, self.data)
        return bundle


def _plaquettes(u: Matrices) -> Matrices:
    return [plaquettes(u)]
