"""The first half of a Remez step: make the error alternate, with one size, on a reference.

Given n + d + 2 nodes u_i, find p of degree n, q of degree d and the level E with

    p(u_i) = f_i (1 + (-1)^i E) q(u_i).

The divided difference Σ w_i g(u_i), with w_i = 1 / Π_(j≠i) (u_j - u_i), vanishes for any
polynomial g of degree n + d or less. Applied to u^k p(u) for k = 0 … d, it removes p:

    A q = -E B q,    A_kl = Σ w_i f_i u_i^(k+l),    B_kl = Σ |w_i| f_i u_i^(k+l).

Both matrices are symmetric and B is positive. Of the d + 1 eigenvectors at most one keeps its
sign on the nodes. The others put a pole into the range.
"""

from dataclasses import dataclass

import numpy as np

from prhmc.approx.algebra import (
    Context,
    Matrix,
    Number,
    SymmetricSolver,
    Vector,
    add_multiple,
    evaluate,
    interpolate,
)
from prhmc.errors import RunError

_UNSHIFTED_STEPS = 8
_MAX_SHIFTS = 12
_LEVEL_TOLERANCE = 1e-24


@dataclass(frozen=True)
class Levelled:
    """The function p/q, whose relative error at node i is (-1)^i level."""

    p: Vector
    q: Vector
    level: Number


def difference_weights(context: Context, nodes: Vector) -> Vector:
    """Return the w_i, which have the signs (-1)^i for ascending nodes."""
    products = [context.one] * len(nodes)
    for i, node in enumerate(nodes):
        for j in range(i):
            gap = node - nodes[j]
            products[i] *= gap
            products[j] *= gap
    return [(-1) ** i / product for i, product in enumerate(products)]


def level_error(
    context: Context, nodes: Vector, weights: Vector, values: Vector, d: int, guess: Vector | None
) -> Levelled:
    """Solve for the function with denominator degree d. `guess` is an earlier denominator."""
    terms = [w * f for w, f in zip(weights, values, strict=True)]
    a_moments, b_moments = [], []
    for _ in range(2 * d + 1):
        even, odd = context.fsum(terms[::2]), context.fsum(terms[1::2])
        a_moments.append(even + odd)
        b_moments.append(even - odd)
        terms = [term * u for term, u in zip(terms, nodes, strict=True)]
    pencil = _Pencil(context, _hankel(a_moments), _hankel(b_moments))
    q = pencil.pole_free_vector(nodes, guess)
    level = pencil.level(q)

    heights = [
        f * (1 + (-1) ** i * level) * evaluate(q, u)
        for i, (u, f) in enumerate(zip(nodes, values, strict=True))
    ]
    chosen = _leja_nodes(context, nodes, heights, count=len(nodes) - d - 1)
    p = interpolate([nodes[i] for i in chosen], [heights[i] for i in chosen])
    return Levelled(p, q, level)


def _leja_nodes(context: Context, nodes: Vector, heights: Vector, count: int) -> list[int]:
    """Choose the nodes through which to interpolate p, and return their indices.

    Any n + 1 would do in exact arithmetic, but the heights can span hundreds of decades. An error
    that vanishes at the nodes chosen so far grows as Π |u - node|, so the next node goes where
    that is largest against the height.
    """
    u = np.array([float(node) for node in nodes])
    score = np.array([-float(context.mag(height)) for height in heights])
    chosen = []
    for _ in range(count):
        chosen.append(int(score.argmax()))
        with np.errstate(divide="ignore"):
            score += np.log2(np.abs(u - u[chosen[-1]]))
    return sorted(chosen)


def _hankel(moments: Vector) -> Matrix:
    size = (len(moments) + 1) // 2
    return [moments[k : k + size] for k in range(size)]


@dataclass(frozen=True)
class _Pencil:
    """The eigenvalue problem A q = -E B q."""

    context: Context
    a: Matrix
    b: Matrix

    def level(self, q: Vector) -> Number:
        """Return the Rayleigh quotient, which is E if q is an eigenvector."""
        dot = self.context.fdot
        return -dot(q, self._apply(self.a, q)) / dot(q, self._apply(self.b, q))

    def pole_free_vector(self, nodes: Vector, guess: Vector | None) -> Vector:
        """Return the eigenvector that keeps its sign on the nodes."""
        if len(self.a) == 1:
            return [self.context.one]
        q = self._refine(guess or self._smallest_level_guess())
        if q is not None and _keeps_sign(q, nodes):
            return q
        # Levels crowd together near 1, where iteration can pick a neighbour of the right one.
        for q in self._all_vectors():
            if _keeps_sign(q, nodes):
                return q
        raise RunError("every function that levels the error has a pole in the range")

    def _apply(self, matrix: Matrix, q: Vector) -> Vector:
        return [self.context.fdot(row, q) for row in matrix]

    def _smallest_level_guess(self) -> Vector:
        # A pole in the range wastes a degree, so the wanted vector has the smallest |E|.
        solver = SymmetricSolver(self.context, self.a)
        q = [self.context.one] + [self.context.zero] * (len(self.a) - 1)
        for _ in range(_UNSHIFTED_STEPS):
            q = solver.solve(self._apply(self.b, q))
        return q

    def _refine(self, q: Vector) -> Vector | None:
        """Rayleigh quotient iteration, which triples the correct digits in every step."""
        level = self.level(q)
        for _ in range(_MAX_SHIFTS):
            matrix = [add_multiple(a, level, b) for a, b in zip(self.a, self.b, strict=True)]
            q = SymmetricSolver(self.context, matrix).solve(self._apply(self.b, q))
            previous, level = level, self.level(q)
            if abs(level - previous) <= _LEVEL_TOLERANCE * abs(level) * (1 - abs(level)):
                return [c / q[0] for c in q]
        return None

    def _all_vectors(self) -> Matrix:
        """With B = L Lᵀ, diagonalise L⁻¹ A L⁻ᵀ. This is sure but slow."""
        context = self.context
        # Scale B to a unit diagonal first, or mpmath takes its tiny entries for zeros.
        scale = context.diag([1 / context.sqrt(row[k]) for k, row in enumerate(self.b)])
        inverse = context.inverse(context.cholesky(scale * context.matrix(self.b) * scale)) * scale
        _, vectors = context.eigsy(inverse * context.matrix(self.a) * inverse.T)
        return (vectors.T * inverse).tolist()


def _keeps_sign(q: Vector, nodes: Vector) -> bool:
    return len({evaluate(q, u) > 0 for u in nodes}) == 1
