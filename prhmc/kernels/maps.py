"""Functions of single matrices that smearings need, and their derivatives.

A `pull_…` kernel is given the slope G of the result Y, where δS = Re tr(δY† G), and adds the slope
of the argument to `out`.
"""

from prhmc.kernels.blocks import block, load_matrix, store
from prhmc.kernels.colour import (
    Matrix,
    cofactors,
    dagger,
    exp_i,
    first_row,
    plus_identity,
    real_inner,
    real_trace,
    times_i,
    traceless_imaginary,
)
from prhmc.kernels.jit import FIELD, Field, inline, kernel, subroutine
from prhmc.kernels.simd import Tile, largest, root, zero_like

# The derivative of the projection is 1/σ for a small singular value σ. Below this it is cut off.
SMALLEST_SINGULAR_VALUE = 1e-3


@subroutine
def _times(a: Matrix, b: Matrix) -> Matrix:
    """a b, as one shared copy, which is quicker to compile."""
    return a @ b


@kernel(FIELD, FIELD)
def imaginary_parts(out: Field, field: Field) -> None:
    """The traceless part of (w − w†)/2i."""
    for at in range(8 * len(field)):
        store(block(out, 0), at, traceless_imaginary(load_matrix(block(field, 0), at)))


@kernel(FIELD, FIELD)
def exponential(out: Field, field: Field) -> None:
    """exp of the traceless anti-Hermitian part."""
    for at in range(8 * len(field)):
        store(block(out, 0), at, exp_i(traceless_imaginary(load_matrix(block(field, 0), at))))


@kernel(FIELD, FIELD, FIELD)
def pull_exponential(out: Field, field: Field, slopes: Field) -> None:
    """The slope of x in exp x is the derivative of exp at x† in the direction G."""
    for at in range(8 * len(field)):
        x = -times_i(traceless_imaginary(load_matrix(block(field, 0), at)))
        halvings, factor, size = 0, 1.0, largest(real_inner(x, x))
        while size * factor * factor > 0.25 and halvings < 64:
            halvings, factor = halvings + 1, 0.5 * factor
        x, g = factor * x, factor * load_matrix(block(slopes, 0), at)
        value, change = plus_identity(zero_like(x), 1.0), zero_like(x)
        for k in range(14, 0, -1):  # Taylor's series by Horner's rule, and the product rule
            change = (_times(g, value) + _times(x, change)) * (1 / k)
            value = plus_identity(_times(x, value) * (1 / k), 1.0)
        for _ in range(halvings):
            value, change = _times(value, value), _times(value, change) + _times(change, value)
        old = load_matrix(block(out, 0), at)
        store(block(out, 0), at, old + times_i(traceless_imaginary(change)))


@inline
def _inverse_dagger(m: Matrix) -> tuple[Matrix, Tile]:
    """(m†)⁻¹ and |det m|²."""
    c = cofactors(m)  # conjugated, so m c† = det m
    det = first_row(m) @ dagger(first_row(c))
    size = real_inner(det, det)
    real, imaginary = real_trace(det) / size, real_trace(-times_i(det)) / size
    return real * c + imaginary * times_i(c), size


@kernel(FIELD, FIELD)
def project(out: Field, field: Field) -> None:
    """The unitary factor W of V = W H, by Newton's iteration with Higham's scaling."""
    for at in range(8 * len(field)):
        w = load_matrix(block(field, 0), at)
        for _ in range(50):
            inverse, size = _inverse_dagger(w)
            if largest(-size) > -1e-200:  # A singular matrix has many such factors. Any will do.
                w = plus_identity(w, 1e-14)
                continue
            scale = root(root(real_inner(inverse, inverse) / real_inner(w, w)))
            old, w = w, (0.5 * scale) * w + (0.5 / scale) * inverse
            if not largest(real_inner(w - old, w - old)) > 1e-16:  # The error is its square.
                break
        store(block(out, 0), at, w)


@kernel(FIELD, FIELD, FIELD, FIELD)
def pull_projection(out: Field, field: Field, projected: Field, slopes: Field) -> None:
    """The slope of V is W X, where H X + X H = W†G − G†W."""
    for at in range(8 * len(field)):
        w = load_matrix(block(projected, 0), at)
        h = _times(dagger(w), load_matrix(block(field, 0), at))
        # det H over its second invariant is the smallest singular value, if that one is small.
        c = cofactors(h)
        smallest = real_inner(first_row(h), first_row(c)) / (real_trace(c) + 1e-12)
        lack = SMALLEST_SINGULAR_VALUE - smallest
        h = plus_identity(h, 0.5 * (lack + root(lack * lack)))

        c = cofactors(h)
        i1, i2, i3 = real_trace(h), real_trace(c), real_inner(first_row(h), first_row(c))
        a = _times(dagger(w), load_matrix(block(slopes, 0), at))
        a = a - dagger(a)
        # Use H X = A − X H to move X to the left in Cayley and Hamilton's (H³ − i1 H² + …) X = 0.
        ha, ah = _times(h, a), _times(a, h)
        known = _times(h, ha - ah) + _times(ah, h) - i1 * (ha - ah) + i2 * a
        x = _times(known, _inverse_dagger(plus_identity(i1 * _times(h, h), i3))[0]) * 0.5
        store(block(out, 0), at, load_matrix(block(out, 0), at) + _times(w, x))
