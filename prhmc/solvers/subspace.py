"""The two steps of filtered subspace iteration. All of it is collective.

1. A *filter* multiplies each vector by one of Chebyshev's polynomials in K. That stays small from a
   *cut* to the top of the spectrum, and grows quickly below the cut.
2. Rayleigh and Ritz's step diagonalises K in the space that the vectors span.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from prhmc.domain import storage
from prhmc.domain.ranks import on_root
from prhmc.domain.rng import Rng
from prhmc.errors import RunError
from prhmc.fields.basis import HANDFUL, Basis
from prhmc.fields.quark import QuarkSpace, stack
from prhmc.kernels.jit import Complexes, Field, Reals
from prhmc.solvers.dense import diagonalise, orthonormaliser, product
from prhmc.solvers.operator import Operator
from prhmc.solvers.sketch import NOT_FINITE


class Modes(NamedTuple):
    """Orthonormal vectors V, for which V† K V is diagonal with these rising values."""

    values: Reals
    basis: Basis


class Filter(NamedTuple):
    """It is 1 at the floor, and small from the cut to the ceiling."""

    floor: float
    cut: float
    ceiling: float
    degree: int = 0

    def rate(self, value: float) -> float:
        """The logarithm of what each degree gains for an eigenvalue, over those above the cut."""
        return 2 * math.asinh(math.sqrt(max(0, self.cut - value) / (self.ceiling - self.cut)))

    def gaining(self, logarithm: float, value: float) -> "Filter":
        """The one that gains about so much for an eigenvalue."""
        return self._replace(degree=math.ceil(logarithm / max(self.rate(value), 1e-9)))

    def apply(self, operator: Operator, field: Field) -> Field:
        middle, radius = (self.ceiling + self.cut) / 2, (self.ceiling - self.cut) / 2
        before, ratio = field, 0.0  # of the last two polynomials, at the floor
        for k in range(self.degree):
            twice = 2 if k else 1
            last, ratio = ratio, 1 / (twice * (middle - self.floor) / radius - ratio)
            a = -twice * ratio / radius
            before, field = field, operator.recur(a, -a * middle, -last * ratio, field, before)
        return field


def filled(
    space: QuarkSpace, size: int, rng: Rng, dtype: DTypeLike, start: Field | None = None
) -> Basis:
    """The vectors of `start`, and then random ones."""
    blocks, given = len(space.parities) * space.lattice.blocks, 0
    basis = Basis(space, storage.empty(blocks, size * space.width, dtype=dtype))
    if start is not None:
        given = space.count(start)
        for numbers, handful in Basis(space, start).handfuls():
            basis.put(numbers, handful)
    for first in range(given, size, HANDFUL):
        numbers = slice(first, min(size, first + HANDFUL))
        basis.put(numbers, stack([_noise(space, rng.sub(n)) for n in range(size)[numbers]]))
    return basis


def _noise(space: QuarkSpace, rng: Rng) -> Field:
    reals = rng.uniforms(space.global_index(), space.width) - 0.5
    return space.from_rows(reals.view(np.complex128))


def filter_vectors(
    operator: Operator,
    basis: Basis,
    filters: Sequence[Filter],
    first: int = 0,
    end: int | None = None,
) -> None:
    """Pass these vectors of the basis through each filter."""
    for numbers, handful in basis.handfuls(first, end):
        for each in filters:
            handful = each.apply(operator, handful)
        basis.put(numbers, handful)


def rayleigh_ritz(operator: Operator, basis: Basis) -> Reals:
    """Turn the basis into `Modes`, and give their values. Dependent vectors drop out."""
    gram, projected = np.zeros((2, len(basis), len(basis)), np.complex128)
    for numbers, handful in basis.handfuls():
        gram[: numbers.stop, numbers] = basis.products(handful, numbers.stop)
        projected[: numbers.stop, numbers] = basis.products(operator.apply(handful), numbers.stop)
    if not np.isfinite(projected).all():
        raise RunError(NOT_FINITE)
    least = 1e-5 if basis.vectors.dtype == np.float32 else 1e-10
    values, columns = on_root(basis.space.lattice.comm, partial(_ritz, gram, projected, least))
    basis.rotate(columns)
    return values


def _ritz(gram: Complexes, projected: Complexes, least: float) -> tuple[Reals, Complexes]:
    t = orthonormaliser(_hermitian(gram), least)
    values, vectors = diagonalise(
        _hermitian(product(t.conj().T, product(_hermitian(projected), t)))
    )
    return values, product(t, vectors)


def _hermitian(upper: Complexes) -> Complexes:
    above = np.triu(upper, 1)
    return above + above.conj().T + np.diag(upper.diagonal().real)


def residuals_of(operator: Operator, modes: Modes) -> Reals:
    """|K v − λ v| for each of the values."""
    each = modes.basis.handfuls(0, len(modes.values))
    return np.concatenate([operator.residuals(-modes.values[n], v, 0 * v)[1] for n, v in each])
