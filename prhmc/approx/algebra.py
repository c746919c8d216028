"""Polynomials and small linear systems in high precision.

A polynomial is the list of its coefficients, lowest order first. Numbers belong to a private
mpmath context and carry its precision with them, so the global `mpmath.mp` plays no part.
"""

from fractions import Fraction
from itertools import zip_longest
from typing import Any, TypeAlias

import mpmath

Context: TypeAlias = Any
Number: TypeAlias = Any
Vector: TypeAlias = list[Number]
Matrix: TypeAlias = list[Vector]


def new_context(bits: float) -> Context:
    """Return a context of its own with this precision."""
    context = mpmath.MPContext()
    context.prec = int(bits)
    return context


def from_fraction(context: Context, fraction: Fraction) -> Number:
    return context.mpf(fraction.numerator) / fraction.denominator


def evaluate(p: Vector, x: Number) -> Number:
    """Return p(x), by Horner's rule."""
    value = p[-1]
    for coefficient in reversed(p[:-1]):
        value = value * x + coefficient
    return value


def add_multiple(p: Vector, factor: Number, q: Vector) -> Vector:
    """Return p + factor · q, in any basis."""
    return [a + factor * b for a, b in zip_longest(p, q, fillvalue=0)]


def times_linear(p: Vector, root: Number) -> Vector:
    """Return (x - root) p(x)."""
    return add_multiple([0, *p], -root, p)


def multiply(p: Vector, q: Vector) -> Vector:
    product = [0] * (len(p) + len(q) - 1)
    for j, a in enumerate(p):
        for k, b in enumerate(q):
            product[j + k] += a * b
    return product


def quotient(p: Vector, q: Vector) -> Vector:
    """Return the polynomial part of p/q, which is empty if q has the higher degree."""
    remainder = list(p)
    result: Vector = []
    while len(remainder) >= len(q):
        factor = remainder.pop() / q[-1]
        for k in range(1, len(q)):
            remainder[-k] -= factor * q[-k - 1]
        result.append(factor)
    return result[::-1]


def shifted(p: Vector, origin: Number) -> Vector:
    """Return the coefficients of p(x - origin)."""
    result = [p[-1]]
    for coefficient in reversed(p[:-1]):
        result = times_linear(result, origin)
        result[0] += coefficient
    return result


def interpolate(nodes: Vector, values: Vector) -> Vector:
    """Return the polynomial through these points, by Newton's divided differences."""
    differences = list(values)
    for order in range(1, len(nodes)):
        for i in reversed(range(order, len(nodes))):
            differences[i] = (differences[i] - differences[i - 1]) / (nodes[i] - nodes[i - order])
    p = [differences[-1]]
    for i in reversed(range(len(nodes) - 1)):
        p = times_linear(p, nodes[i])
        p[0] += differences[i]
    return p


def chebyshev_times_t(series: Vector) -> Vector:
    """Multiply a Chebyshev series by t, using t T_0 = T_1 and 2t T_k = T_(k+1) + T_(k-1)."""
    halves = [c / 2 for c in series]
    product = [a + b for a, b in zip_longest([0 * series[0], *halves], halves[1:], fillvalue=0)]
    product[1] += halves[0]
    return product


def to_chebyshev(p: Vector) -> Vector:
    """Rewrite p(u), for u in [0, 1], as a Chebyshev series in t = 2u - 1."""
    series = [p[-1]]
    for coefficient in reversed(p[:-1]):
        series = [c / 2 for c in add_multiple(chebyshev_times_t(series), 1, series)]
        series[0] += coefficient
    return series


class SymmetricSolver:
    """Solves systems with one symmetric matrix, through its factors L D Lᵀ.

    There is no pivoting: the spare digits of the context pay for small pivots.
    """

    def __init__(self, context: Context, matrix: Matrix) -> None:
        self._dot = context.fdot
        self._lower: Matrix = []
        self._pivots: Vector = []
        for i, row in enumerate(matrix):
            scaled = self._forward(row[:i])
            lower = [s / pivot for s, pivot in zip(scaled, self._pivots, strict=True)]
            self._lower.append(lower)
            # Inverse iteration aims at a singular matrix, and may hit it to the last bit.
            self._pivots.append(row[i] - self._dot(lower, scaled) or context.eps * row[i])

    def _forward(self, source: Vector) -> Vector:
        result: Vector = []
        for value, row in zip(source, self._lower, strict=True):
            result.append(value - self._dot(row, result))
        return result

    def solve(self, source: Vector) -> Vector:
        x = [y / pivot for y, pivot in zip(self._forward(source), self._pivots, strict=True)]
        for i in reversed(range(len(x))):
            x[i] -= self._dot([row[i] for row in self._lower[i + 1 :]], x[i + 1 :])
        return x
