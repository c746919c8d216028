"""Small dense matrices, without BLAS, whose bits depend on how many threads it has.

Nothing here is collective. Rank 0 does this work, and tells the others.
"""

import math

import numpy as np
from scipy.linalg import eigh_tridiagonal

from prhmc.kernels.jit import Complexes, Reals


def product(a: Complexes, b: Complexes) -> Complexes:
    """a b."""
    parts = np.concatenate([a.real, a.imag]), np.hstack([b.real, b.imag])
    each = np.einsum("ik,kj->ij", *map(np.ascontiguousarray, parts))
    (rr, ri), (ir, ii) = (np.hsplit(half, 2) for half in np.vsplit(each, 2))
    return (rr - ii) + 1j * (ri + ir)


def orthonormaliser(gram: Complexes, least: float) -> Complexes:
    """T with T† gram T = 1, by Gram and Schmidt's method on the vectors behind `gram`.

    A vector is left out if its square, less its part along the earlier ones, is below `least`.
    """
    gram, rows, kept = gram.copy(), np.eye(len(gram), dtype=np.complex128), []
    for k in range(len(gram)):
        if (square := gram[k, k].real) > least:
            kept.append(k)
            along = gram[k, k + 1 :, None] / square
            rows[k + 1 :, : k + 1] -= along * rows[k, : k + 1]
            gram[k + 1 :, k + 1 :] -= along.conj() * gram[k, k + 1 :]
            rows[k] /= math.sqrt(square)
    return rows[kept].T


def diagonalise(matrix: Complexes) -> tuple[Reals, Complexes]:
    """The rising eigenvalues of a Hermitian matrix, and its eigenvectors as columns.

    Householder's reflections 1 − u u† make it tridiagonal, and phases then make it real.
    """
    a, size = matrix.copy(), len(matrix)
    beside, phases, mirrors = np.zeros(size - 1), np.ones(size, np.complex128), {}
    for k in range(size - 1):
        u, rest = a[k + 1 :, k].copy(), a[k + 1 :, k + 1 :]
        beside[k] = math.sqrt(np.sum(abs(u) ** 2))
        phase = u[0] / abs(u[0]) if u[0] else 1.0
        phases[k + 1] = -phase * phases[k]
        if beside[k]:
            u[0] += phase * beside[k]
            mirrors[k] = u = u / math.sqrt(beside[k] * abs(u[0]))
            w = np.einsum("ij,j->i", rest, u)
            w -= np.sum(u.conj() * w).real / 2 * u
            rest -= u[:, None] * w.conj()
            rest -= w[:, None] * u.conj()
    values, real = eigh_tridiagonal(a.diagonal().real, beside, lapack_driver="stev")
    vectors = np.ascontiguousarray(phases[:, None] * real)
    for k, u in reversed(mirrors.items()):
        vectors[k + 1 :] -= u[:, None] * np.einsum("i,ij->j", u.conj(), vectors[k + 1 :])
    return values, vectors
