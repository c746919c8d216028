"""Hermitian matrices and their exponential, for use inside kernels."""

import math

import numpy as np

from prhmc.kernels.colour import (
    Matrix,
    add_product,
    dagger,
    plus_identity,
    real_inner,
    third_row,
    times_i,
)
from prhmc.kernels.jit import inline
from prhmc.kernels.simd import Tile, formula, largest


@formula
def by_rows(a: Matrix, b: Matrix) -> Matrix:
    """a b, in an order that needs few registers."""
    return np.vstack([add_product(np.zeros((1, 3, 2), int), row[None], b) for row in a])


@formula
def hermitian(m: Matrix) -> Matrix:
    """A Hermitian m from its upper triangle, so that the compiler leaves out the rest."""
    m = np.where(np.tri(3, k=-1, dtype=bool)[..., None], dagger(m), m)
    m[range(3), range(3), 1] = 0
    return m


@formula
def squared_norm(q: Matrix) -> Tile:
    """tr q² for a Hermitian q."""
    above, diagonal = q[np.triu_indices(3, 1)], q[range(3), range(3), 0]
    return diagonal @ diagonal + (above[:, 0] @ above[:, 0] + above[:, 1] @ above[:, 1]) * 2.0


def _series(c0: Tile, c1: Tile, first: int) -> tuple[Tile, Tile, Tile]:
    """Nine terms of Σ (−q²)ᵏ / (first + 2k)!, by Horner's rule."""
    *terms, a, b, c = ((-1) ** k / math.factorial(first + 2 * k) for k in range(9))
    a, b, c = c0 * 0.0 + a, c0 * c, c1 * c + b
    for term in reversed(terms):
        a, b, c = b * c0 + term, b * c1 + c * c0, a + c * c1
    return a, b, c


@formula
def exp_coefficients(q: Matrix) -> Matrix:
    """The complex row (a, b, c) with exp(iq) = a + b q + c q², if q is traceless and tr q² ≤ 1.

    By Cayley and Hamilton q³ = c1 q + c0, so every polynomial in q has that form.
    """
    c0 = real_inner(q[:1], third_row(q[1:2], q[2:]))  # det q
    c1 = squared_norm(q) * 0.5
    a, b, c = _series(c0, c1, 1)
    return np.array([_series(c0, c1, 0), (c * c0, a + c * c1, b)]).T[None]


@formula
def _real_part(row: Matrix, q: Matrix, q2: Matrix) -> Matrix:
    a, b, c = row[0, :, 0]
    return plus_identity(q2 * c + q * b, a)


@inline
def polynomial(row: Matrix, q: Matrix) -> Matrix:
    """a + b q + c q² for a Hermitian q."""
    q = hermitian(q)
    q2 = hermitian(q @ q)
    return hermitian(_real_part(row, q, q2)) + times_i(hermitian(_real_part(-times_i(row), q, q2)))


@inline
def exp_i(q: Matrix) -> Matrix:
    """exp(iq) for a traceless Hermitian q, to rounding error."""
    halvings, factor, size = 0, 1.0, largest(squared_norm(q))
    while size * factor * factor > 1.0 and halvings < 64:
        halvings, factor = halvings + 1, 0.5 * factor
    q = hermitian(factor * q)
    u = polynomial(exp_coefficients(q), q)
    for _ in range(halvings):
        u = by_rows(u, u)
    return u
