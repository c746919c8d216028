"""Colour vectors and 3×3 matrices in registers, for use inside kernels.

A colour vector is three complex numbers in the first six lanes of a vector. A matrix is a tuple
of three such rows.
"""

import math
from typing import TypeAlias

from prhmc.kernels.jit import Complexes, inline
from prhmc.kernels.simd import (
    Vector,
    constant,
    fma,
    lane,
    load_colours,
    shuffler,
    splat,
    store_colours,
)

Matrix: TypeAlias = tuple[Vector, Vector, Vector]

COLOURS, MATRIX = 6, 18  # reals in a colour vector and in a matrix

_swap_parts = shuffler(1, 0, 3, 2, 5, 4, 7, 6)
_real_parts = shuffler(0, 0, 2, 2, 4, 4, 6, 6)
_imaginary_parts = shuffler(1, 1, 3, 3, 5, 5, 7, 7)
_next_colour = shuffler(2, 3, 4, 5, 0, 1, 6, 7)
_first_two_columns = shuffler(0, 1, 8, 9, 2, 3, 10, 11)
_third_column = shuffler(4, 5, 12, 13, 6, 7, 14, 15)
_finish_column_0 = shuffler(0, 1, 2, 3, 8, 9, 14, 15)
_finish_column_1 = shuffler(4, 5, 6, 7, 10, 11, 14, 15)
_finish_column_2 = shuffler(0, 1, 2, 3, 12, 13, 14, 15)
_signs = constant(1, -1, 1, -1, 1, -1, 1, -1)
_opposite_signs = constant(-1, 1, -1, 1, -1, 1, -1, 1)
_red = constant(1, 0, 0, 0, 0, 0, 0, 0)
_green = constant(0, 0, 1, 0, 0, 0, 0, 0)
_blue = constant(0, 0, 0, 0, 1, 0, 0, 0)


@inline
def conjugate(v: Vector) -> Vector:
    return v * _signs()


@inline
def plus_i_times(a: Vector, b: Vector) -> Vector:
    """a + i b."""
    return fma(_swap_parts(b, b), _opposite_signs(), a)


@inline
def minus_i_times(a: Vector, b: Vector) -> Vector:
    """a − i b."""
    return fma(_swap_parts(b, b), _signs(), a)


@inline
def times_i(v: Vector) -> Vector:
    return _swap_parts(v, v) * _opposite_signs()


@inline
def real_dot(a: Vector, b: Vector) -> float:
    """Re a†b."""
    v = a * b
    return (lane(v, 0) + lane(v, 1)) + (lane(v, 2) + lane(v, 3)) + (lane(v, 4) + lane(v, 5))


@inline
def _times(a: Vector, b: Vector) -> Vector:
    """The complex product, colour by colour."""
    return plus_i_times(_real_parts(a, a) * b, _imaginary_parts(a, a) * b)


@inline
def _cross(a: Vector, b: Vector) -> Vector:
    turned = _times(a, _next_colour(b, b)) - _times(_next_colour(a, a), b)
    return _next_colour(turned, turned)


@inline
def load_matrix(field: Complexes, index: int) -> Matrix:
    """The matrix at `index` of a field seen as a flat list of matrices."""
    at = MATRIX * index
    return load_colours(field, at), load_colours(field, at + 6), load_colours(field, at + 12)


@inline
def store_matrix(field: Complexes, index: int, m: Matrix) -> None:
    at = MATRIX * index
    store_colours(field, at, m[0])
    store_colours(field, at + 6, m[1])
    store_colours(field, at + 12, m[2])


@inline
def zero() -> Matrix:
    return splat(0.0), splat(0.0), splat(0.0)


@inline
def identity() -> Matrix:
    return _red(), _green(), _blue()


@inline
def add(a: Matrix, b: Matrix) -> Matrix:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def scale(factor: float, a: Matrix) -> Matrix:
    s = splat(factor)
    return s * a[0], s * a[1], s * a[2]


@inline
def add_scaled(a: Matrix, factor: float, b: Matrix) -> Matrix:
    """a + factor b."""
    s = splat(factor)
    return fma(s, b[0], a[0]), fma(s, b[1], a[1]), fma(s, b[2], a[2])


@inline
def transpose(m: Matrix) -> Matrix:
    front, back = _first_two_columns(m[0], m[1]), _third_column(m[0], m[1])
    return (
        _finish_column_0(front, m[2]),
        _finish_column_1(front, m[2]),
        _finish_column_2(back, m[2]),
    )


@inline
def dagger(m: Matrix) -> Matrix:
    t = transpose(m)
    return conjugate(t[0]), conjugate(t[1]), conjugate(t[2])


@inline
def _mix_rows(b: Matrix, first: float, second: float, third: float) -> Vector:
    return fma(splat(third), b[2], fma(splat(second), b[1], splat(first) * b[0]))


@inline
def _row_times(row: Vector, b: Matrix) -> Vector:
    real = _mix_rows(b, lane(row, 0), lane(row, 2), lane(row, 4))
    imaginary = _mix_rows(b, lane(row, 1), lane(row, 3), lane(row, 5))
    return plus_i_times(real, imaginary)


@inline
def _conjugate_column_times(a: Matrix, at: int, b: Matrix) -> Vector:
    real = _mix_rows(b, lane(a[0], at), lane(a[1], at), lane(a[2], at))
    imaginary = _mix_rows(b, lane(a[0], at + 1), lane(a[1], at + 1), lane(a[2], at + 1))
    return minus_i_times(real, imaginary)


@inline
def mul(a: Matrix, b: Matrix) -> Matrix:
    """a b."""
    return _row_times(a[0], b), _row_times(a[1], b), _row_times(a[2], b)


@inline
def dagger_mul(a: Matrix, b: Matrix) -> Matrix:
    """a† b."""
    return (
        _conjugate_column_times(a, 0, b),
        _conjugate_column_times(a, 2, b),
        _conjugate_column_times(a, 4, b),
    )


@inline
def add_outer(m: Matrix, u: Vector, v: Vector) -> Matrix:
    """m + u v†."""
    row = conjugate(v)
    i_row = times_i(row)
    return (
        fma(splat(lane(u, 1)), i_row, fma(splat(lane(u, 0)), row, m[0])),
        fma(splat(lane(u, 3)), i_row, fma(splat(lane(u, 2)), row, m[1])),
        fma(splat(lane(u, 5)), i_row, fma(splat(lane(u, 4)), row, m[2])),
    )


@inline
def real_trace(m: Matrix) -> float:
    return lane(m[0], 0) + lane(m[1], 2) + lane(m[2], 4)


@inline
def real_inner(a: Matrix, b: Matrix) -> float:
    """Re tr a†b."""
    v = fma(a[2], b[2], fma(a[1], b[1], a[0] * b[0]))
    return real_dot(v, splat(1.0))


@inline
def traceless_imaginary(w: Matrix) -> Matrix:
    """The traceless part of (w − w†)/2i.

    This is the force −∂S on the momentum P, if δS = Re tr(δU U† w) under U → exp(iεP) U.
    """
    d = dagger(w)
    h = scale(0.5, (times_i(d[0] - w[0]), times_i(d[1] - w[1]), times_i(d[2] - w[2])))
    return add_scaled(h, -real_trace(h) / 3, identity())


@inline
def exp_i(q: Matrix) -> Matrix:
    """exp(iq) for a traceless Hermitian q, to rounding error."""
    # Halve q until tr q² ≤ 1, so that 18 terms of the series suffice, and square back.
    halvings, factor = 0, 1.0
    size = real_inner(q, q)
    while size * factor * factor > 1.0 and halvings < 64:
        halvings, factor = halvings + 1, 0.5 * factor
    q = scale(factor, q)
    q2 = mul(q, q)
    # By Cayley and Hamilton q³ = c1 q + c0, so every power is a + b q + c q².
    c0, c1 = real_inner(q, q2) / 3, 0.5 * size * factor * factor
    a, b, c = 1.0, 0.0, 0.0
    cos_a = cos_b = cos_c = sin_a = sin_b = sin_c = 0.0
    for even, odd in _EXP_SERIES:
        cos_a, cos_b, cos_c = cos_a + even * a, cos_b + even * b, cos_c + even * c
        a, b, c = c * c0, a + c * c1, b
        sin_a, sin_b, sin_c = sin_a + odd * a, sin_b + odd * b, sin_c + odd * c
        a, b, c = c * c0, a + c * c1, b
    cos = add_scaled(add_scaled(scale(cos_c, q2), cos_b, q), cos_a, identity())
    sin = add_scaled(add_scaled(scale(sin_c, q2), sin_b, q), sin_a, identity())
    u = plus_i_times(cos[0], sin[0]), plus_i_times(cos[1], sin[1]), plus_i_times(cos[2], sin[2])
    for _ in range(halvings):
        u = mul(u, u)
    return u


_EXP_SERIES = tuple(
    ((-1) ** k / math.factorial(2 * k), (-1) ** k / math.factorial(2 * k + 1)) for k in range(9)
)


@inline
def special_unitary(m: Matrix) -> Matrix:
    """The SU(3) matrix made from the first two rows by Gram and Schmidt's method."""
    first = m[0] * splat(1 / math.sqrt(real_dot(m[0], m[0])))
    i_first = times_i(first)
    second = m[1] - splat(real_dot(first, m[1])) * first - splat(real_dot(i_first, m[1])) * i_first
    second = second * splat(1 / math.sqrt(real_dot(second, second)))
    return first, second, conjugate(_cross(first, second))
