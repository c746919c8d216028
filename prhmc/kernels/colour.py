"""Complex matrices on tiles, for use inside kernels. `a @ b` is their product.

A matrix has the shape (row, column, 2), for the real and imaginary parts. A colour vector is a
matrix of one column.
"""

import operator
from typing import TypeAlias

import numpy as np

from prhmc.kernels.simd import Tile, formula

Matrix: TypeAlias = Tile


def _complex(real: Tile, imaginary: Tile) -> Matrix:
    return np.stack([real, imaginary], axis=-1)


@formula
def add_product(total: Matrix, a: Matrix, b: Matrix) -> Matrix:
    """total + a b, in fewer instructions."""
    for column, row in zip(a.swapaxes(0, 1), b, strict=True):
        total = total + column[:, None] * row[None, :, :1]
        total = total + times_i(column)[:, None] * row[None, :, 1:]
    return total


def _product(a: Matrix, b: Matrix) -> Matrix:
    return add_product(np.zeros((len(a), b.shape[1], 2), dtype=int), a, b)


formula(_product, operator.matmul)


@formula
def dagger(m: Matrix) -> Matrix:
    return _complex(m[..., 0].T, -m[..., 1].T)


@formula
def times_i(m: Matrix) -> Matrix:
    return _complex(-m[..., 1], m[..., 0])


@formula
def real_inner(a: Matrix, b: Matrix) -> Tile:
    """Re tr a†b."""
    return a[..., 0].ravel() @ b[..., 0].ravel() + a[..., 1].ravel() @ b[..., 1].ravel()


@formula
def real_trace(m: Matrix) -> Tile:
    return np.trace(m[..., 0])


@formula
def plus_identity(m: Matrix, factor: Tile) -> Matrix:
    """m + factor × 1, for a real factor."""
    m = m.copy()
    m[range(3), range(3), 0] += factor
    return m


@formula
def traceless_imaginary(w: Matrix) -> Matrix:
    """The traceless part of (w − w†)/2i.

    This is the force −∂S on the momentum P, if δS = Re tr(δU U† w) under U → exp(iεP) U.
    """
    h = times_i(dagger(w) - w) * 0.5
    return plus_identity(h, real_trace(h) * (-1 / 3))


@formula
def first_row(m: Matrix) -> Matrix:
    return m[:1]


@formula
def second_row(m: Matrix) -> Matrix:
    return m[1:2]


@formula
def last_row(m: Matrix) -> Matrix:
    return m[2:]


@formula
def two_rows(m: Matrix) -> Matrix:
    return m[:2]


@formula
def third_row(first: Matrix, second: Matrix) -> Matrix:
    """The conjugate cross product of two rows, which completes a matrix in SU(3)."""
    u, v = first[0], second[0]
    cross = [
        _product(np.array([[u[j], -u[k]]]), np.array([[v[k]], [v[j]]]))[0, 0]
        for j, k in [(1, 2), (2, 0), (0, 1)]
    ]
    return dagger(np.array([cross])).swapaxes(0, 1)


@formula
def from_rows(first: Matrix, second: Matrix, third: Matrix) -> Matrix:
    return np.vstack([first, second, third])


@formula
def cofactors(m: Matrix) -> Matrix:
    """The conjugates c of the cofactors, so that m c† = det m."""
    return np.vstack([third_row(m[None, i - 2], m[None, i - 1]) for i in range(3)])


@formula
def special_unitary(m: Matrix) -> Matrix:
    """The SU(3) matrix made from the first two rows by Gram and Schmidt's method."""
    first = m[:1] / np.sqrt(real_inner(m[:1], m[:1]))
    second = m[1:2] - _product(_product(m[1:2], dagger(first)), first)
    second = second / np.sqrt(real_inner(second, second))
    return from_rows(first, second, third_row(first, second))
