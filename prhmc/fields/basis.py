"""Many vectors of a quark space in one field, with the products that treat them all at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from prhmc.domain import storage
from prhmc.domain.ranks import prepare_kernels
from prhmc.fields.quark import QuarkSpace
from prhmc.kernels.algebra import tally_dot
from prhmc.kernels.exact import TALLY_SIZE
from prhmc.kernels.jit import Complexes, Field, Reals
from prhmc.kernels.simd import LANES

HANDFUL = LANES  # So many vectors are treated together.
_BLOCKS_AT_ONCE = 16


@dataclass
class Basis:
    """Vectors of length 1, as the columns of a matrix V. The layout changes no bit of a result.

    The vectors of another field must be at least as precise. All methods are collective.
    """

    space: QuarkSpace
    vectors: Field

    def __len__(self) -> int:
        return self.space.count(self.vectors)

    def handfuls(
        self, first: int = 0, end: int | None = None, dtype: DTypeLike | None = None
    ) -> Iterator[tuple[slice, Field]]:
        """Copies of these vectors, a few at a time, with their numbers."""
        end, width = len(self) if end is None else end, self.space.width
        for start in range(first, end, HANDFUL):
            stop = min(end, start + HANDFUL)
            yield (
                slice(start, stop),
                storage.copy(self.vectors[:, width * start : width * stop], dtype),
            )

    def put(self, numbers: slice, field: Field) -> None:
        """Replace these vectors by those of the field, brought to length 1 unless they are 0."""
        width, lengths = self.space.width, norms(self.space, field)
        factors = np.repeat(1 / np.where(lengths > 0, lengths, 1), width).astype(field.dtype)
        self.vectors[:, width * numbers.start : width * numbers.stop] = field * factors[:, None]

    def products(self, handful: Field, count: int | None = None) -> Complexes:
        """V† y for up to `HANDFUL` vectors y, as columns. `count` takes only the first rows."""
        lengths, blocks = norms(self.space, handful), len(handful)
        turned = storage.zeros(blocks, self.space.width * LANES, dtype=handful.dtype)
        parts = handful.reshape(blocks, len(lengths), -1, 2, LANES)  # the last two: re or im, site
        turned.reshape(blocks, -1, LANES, 2, LANES)[..., : len(lengths)] = parts.transpose(
            0, 2, 4, 3, 1
        )
        # No part of a sum can exceed |v| |y|.
        rounder, sums = storage.zeros(1, 1), storage.zeros(count or len(self), 2)
        rounder[..., : len(lengths)] = np.ldexp(6.0, np.frexp(lengths)[1])
        self._kernels().add_inner_products(sums, rounder, self.vectors, turned)
        whole = np.empty_like(sums)
        self.space.lattice.comm.Allreduce(sums, whole)
        pairs = np.ascontiguousarray(whole.swapaxes(1, 2)[:, : len(lengths)])
        return pairs.view(np.complex128)[..., 0]

    def times(self, columns: Complexes, dtype: DTypeLike = np.float64) -> Field:
        """V times a matrix."""
        out = storage.empty(len(self.vectors), self.space.width * columns.shape[1], dtype=dtype)
        self._kernels().combine_vectors(out, self.vectors, _rows(columns, dtype), self.space.spins)
        return out

    def rotate(self, columns: Complexes) -> None:
        """Replace V by V times a matrix. If that is square, it needs no second copy of V."""
        old, kernels = self.vectors, self._kernels()
        if columns.shape[1] != len(self):
            self.vectors = self.times(columns, old.dtype)
            return
        factors = _rows(columns, old.dtype)
        for first in range(0, len(old), _BLOCKS_AT_ONCE):
            part = old[first : first + _BLOCKS_AT_ONCE]
            kernels.combine_vectors(part, storage.copy(part), factors, self.space.spins)

    def _kernels(self) -> Any:
        """They are compiled only for a job that uses them."""

        def load() -> Any:
            module = import_module("prhmc.kernels.bases")
            prepare_kernels(self.space.lattice.comm)
            return module

        return self.space.lattice.once("kernels of bases", load)


def norms(space: QuarkSpace, field: Field) -> Reals:
    """The length of each of its vectors. Collective."""
    tallies = np.zeros((space.count(field), TALLY_SIZE), np.int64)
    for tally, vector in zip(tallies, space.unstack(field), strict=True):
        tally_dot(tally, vector, vector)
    return np.sqrt(space.lattice.totals(tallies))


def _rows(columns: Complexes, dtype: DTypeLike) -> Field:
    return np.array(np.stack([columns.real.T, columns.imag.T], axis=-1), dtype, order="C")
