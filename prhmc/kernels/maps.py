"""Functions of single matrices that smearings need, and their derivatives.

They work in double precision, on the matrices in slots 0 and 1 of a block, and leave their result
in slot 0. A `pull_…` is given the argument, and the slope G of the result Y, where
δS = Re tr(δY† G). It gives the slope of the argument. `accuracy` is the relative error allowed.
"""

from numba import types

from prhmc.kernels.blocks import Block, load_matrix, store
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
from prhmc.kernels.jit import REAL, inner_kernel, subroutine
from prhmc.kernels.simd import Tile, largest, root

# The derivative of the projection is 1/σ for a small singular value σ. Below this it is cut off.
SMALLEST_SINGULAR_VALUE = 1e-3
_map = inner_kernel(types.CPointer(types.float64), REAL)


@subroutine
def _times(a: Matrix, b: Matrix) -> Matrix:
    """a b, as one shared copy, which is quicker to compile."""
    return a @ b


@_map
def traceless(room: Block, _accuracy: float) -> None:
    """The traceless anti-Hermitian part."""
    store(room, 0, times_i(traceless_imaginary(load_matrix(room, 0))))


@_map
def exponential(room: Block, _accuracy: float) -> None:
    """exp of that part."""
    store(room, 0, exp_i(traceless_imaginary(load_matrix(room, 0))))


@_map
def pull_exponential(room: Block, accuracy: float) -> None:
    """With Y = exp x and the traceless anti-Hermitian part A of Y†G, it is Σ adₓᵏ A / (k + 1)!."""
    x = times_i(traceless_imaginary(load_matrix(room, 0)))
    exponential(room, accuracy)
    total = term = times_i(
        traceless_imaginary(_times(dagger(load_matrix(room, 0)), load_matrix(room, 1)))
    )
    negligible = accuracy**2 * largest(real_inner(term, term))
    for k in range(2, 200):
        term = _times(x, term)
        term = (term - dagger(term)) * (1 / k)  # the commutator of two anti-Hermitian matrices
        total += term
        if not largest(real_inner(term, term)) > negligible:
            break
    store(room, 0, total)


@subroutine
def _inverse_dagger(m: Matrix) -> tuple[Matrix, Tile]:
    """(m†)⁻¹ and |det m|²."""
    c = cofactors(m)  # conjugated, so m c† = det m
    det = first_row(m) @ dagger(first_row(c))
    size = real_inner(det, det)
    real, imaginary = real_trace(det) / size, real_trace(-times_i(det)) / size
    return real * c + imaginary * times_i(c), size


@_map
def unitary(room: Block, accuracy: float) -> None:
    """The unitary factor W of V = W H, by Newton's iteration with Higham's scaling."""
    w = load_matrix(room, 0)
    for _ in range(50):
        inverse, size = _inverse_dagger(w)
        if largest(-size) > -1e-200:  # A singular matrix has many such factors. Any will do.
            w = plus_identity(w, 1e-14)
            continue
        scale = root(root(real_inner(inverse, inverse) / real_inner(w, w)))
        old, w = w, (0.5 * scale) * w + (0.5 / scale) * inverse
        if not largest(real_inner(w - old, w - old)) > accuracy:  # The error is its square.
            break
    store(room, 0, w)


@_map
def pull_unitary(room: Block, accuracy: float) -> None:
    """The slope of V is W X, where H X + X H = W†G − G†W."""
    v = load_matrix(room, 0)
    unitary(room, accuracy)
    w = load_matrix(room, 0)
    h = _times(dagger(w), v)
    # det H over its second invariant is the smallest singular value, if that one is small.
    i2, i3 = _invariants(h)
    lack = SMALLEST_SINGULAR_VALUE - i3 / (i2 + 1e-12)
    h = plus_identity(h, 0.5 * (lack + root(lack * lack)))

    i1, (i2, i3) = real_trace(h), _invariants(h)
    a = _times(dagger(w), load_matrix(room, 1))
    a = a - dagger(a)
    # Use H X = A − X H to move X to the left in Cayley and Hamilton's (H³ − i1 H² + …) X = 0.
    ha = _times(h, a)
    ah = -dagger(ha)
    known = _times(h, ha - ah) + _times(ah, h) - i1 * (ha - ah) + i2 * a
    x = _times(known, _inverse_dagger(plus_identity(i1 * _times(h, h), i3))[0]) * 0.5
    store(room, 0, _times(w, x))


@subroutine
def _invariants(h: Matrix) -> tuple[Tile, Tile]:
    """The sum of the principal minors of a Hermitian matrix, and its determinant."""
    c = cofactors(h)
    return real_trace(c), real_inner(first_row(h), first_row(c))
