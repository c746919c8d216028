"""Functions of single matrices that smearings need, and their derivatives.

They work in double precision, on the matrices in slots 0 and 1 of a block, at as many sites as
fill a register. They leave their result in slot 0.

A `pull_…` is given the argument, and the slope G of the result Y, where
δS = Re tr(δY† G). It gives the slope of the argument. `accuracy` is the relative error allowed.
"""

from numba import types

from prhmc.kernels.blocks import Block, loader, register_lanes, store
from prhmc.kernels.colour import (
    Matrix,
    cofactors,
    dagger,
    first_row,
    plus_identity,
    real_inner,
    real_trace,
    times_i,
    traceless_imaginary,
)
from prhmc.kernels.exponential import by_rows, exp_i, hermitian
from prhmc.kernels.jit import REAL, inner_kernel, subroutine
from prhmc.kernels.simd import LANES, Tile, largest, root, where_positive, zero_like

# The derivative of the projection is 1/σ for a small singular value σ. Below this it is cut off.
SMALLEST_SINGULAR_VALUE = 1e-3
# Cofactors lose digits if the second singular value is small too: if its square is below this,
# relative to the first.
_NEARLY_RANK_ONE = 1e-3
_load = loader(3, 3, 2, lanes=register_lanes(LANES))
_map = inner_kernel(types.CPointer(types.float64), REAL)


@subroutine
def _times(a: Matrix, b: Matrix) -> Matrix:
    """a b, as one shared copy, which is quicker to compile."""
    return by_rows(a, b)


@_map
def traceless(room: Block, _accuracy: float) -> None:
    """The traceless anti-Hermitian part."""
    store(room, 0, times_i(traceless_imaginary(_load(room, 0))))


@_map
def exponential(room: Block, _accuracy: float) -> None:
    """exp of that part."""
    store(room, 0, exp_i(traceless_imaginary(_load(room, 0))))


@_map
def pull_exponential(room: Block, accuracy: float) -> None:
    """With Y = exp x and the traceless anti-Hermitian part A of Y†G, it is Σ adₓᵏ A / (k + 1)!."""
    x = times_i(traceless_imaginary(_load(room, 0)))
    exponential(room, accuracy)
    total = term = times_i(traceless_imaginary(_times(dagger(_load(room, 0)), _load(room, 1))))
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


@subroutine
def _raise_singular_values(w: Matrix) -> Matrix:
    """A matrix with the same unitary factor, and at most one small singular value.

    Newton and Schulz's iteration needs no inverse. Each step raises the small ones by a half.
    """
    for step in range(200):
        c, norm = cofactors(w), real_inner(w, w)
        lack = _NEARLY_RANK_ONE * norm * norm - real_inner(c, c)
        if not largest(lack) > 0:
            break
        # What has not risen after 100 steps is zero, and then any of the factors will do.
        unit = plus_identity(w / root(norm), 1e-14 if step >= 100 else 0.0)
        raised = _times(unit, plus_identity(-0.5 * _times(dagger(unit), unit), 1.5))
        w = where_positive(lack, raised, w)
    return w


@subroutine
def _nearly_unitary(v: Matrix) -> tuple[Matrix, bool]:
    """The unitary factor of V = W H to about 1e-12, if that is easy in all lanes, or else V.

    With the invariants i1, i2 and i3 of H, Cayley and Hamilton's theorem gives
    (i1 i2 − i3) W = (i1² − i2 − V V†) V + i1 i3 (V†)⁻¹.
    """
    (inverse, size), norm = _inverse_dagger(v), real_inner(v, v)
    lack = _NEARLY_RANK_ONE**2 * norm * norm * norm + 1e-200 - size
    if not largest(lack) < 0:
        return v, False
    # i1² = |V|² + 2 i2 and i2² = minors + 2 i1 i3. Newton's iteration solves these from above.
    minors, i3 = real_inner(inverse, inverse) * size, root(size)
    i1 = root(norm + root(12.0 * minors))
    for _ in range(20):
        i2 = 0.5 * (i1 * i1 - norm)
        change = (0.5 * (i2 * i2 - minors) - i1 * i3) / (i1 * i2 - i3)
        i1 -= change
        if not largest(change - 1e-8 * i1) > 0:
            break
    i2 = 0.5 * (i1 * i1 - norm)
    w = _times(plus_identity(-hermitian(v @ dagger(v)), norm + i2), v) + i1 * i3 * inverse
    return w * ((zero_like(i1) + 1.0) / (i1 * i2 - i3)), True


@_map
def unitary(room: Block, accuracy: float) -> None:
    """The unitary factor W of V = W H, by Newton's iteration with Higham's scaling.

    All lanes go on until the last has converged, which changes the others only within `accuracy`.
    """
    w, is_near = _nearly_unitary(_load(room, 0))
    for step in range(0 if is_near and accuracy > 1e-10 else 50):
        (inverse, size), norm = _inverse_dagger(w), real_inner(w, w)
        # The determinant is at hand, and if it is not small there is nothing to raise.
        if step == 0 and largest(_NEARLY_RANK_ONE**2 * norm * norm * norm - size) > 0:
            w = _raise_singular_values(w)
            continue
        if largest(-size) > -1e-200:  # A singular matrix has many such factors. Any will do.
            w = where_positive(1e-200 - size, plus_identity(w, 1e-14), w)
            continue
        scale = root(root(real_inner(inverse, inverse) / norm))
        old, w = w, (0.5 * scale) * w + (0.5 / scale) * inverse
        if not largest(real_inner(w - old, w - old)) > accuracy:  # The error is its square.
            break
    store(room, 0, w)


@_map
def pull_unitary(room: Block, accuracy: float) -> None:
    """The slope of V is W X, where H X + X H = W†G − G†W."""
    v = _load(room, 0)
    unitary(room, accuracy)
    w = _load(room, 0)
    h = _times(dagger(w), v)
    # det H over its second invariant is the smallest singular value, if that one is small. If the
    # invariant is tiny too, the ratio is all rounding error.
    i1, (i2, i3) = real_trace(h), _invariants(h)
    smallest = where_positive(i2 - 1e-8 * i1 * i1, i3 / (i2 + 1e-12), zero_like(i1))
    lack = SMALLEST_SINGULAR_VALUE - smallest
    h = plus_identity(h, 0.5 * (lack + root(lack * lack)))

    i1, (i2, i3) = real_trace(h), _invariants(h)
    a = _times(dagger(w), _load(room, 1))
    a = a - dagger(a)
    # Use H X = A − X H to move X to the left in Cayley and Hamilton's (H³ − i1 H² + …) X = 0.
    ha = _times(h, a)
    ah = -dagger(ha)
    known = _times(h, ha - ah) + _times(ah, h) - i1 * (ha - ah) + i2 * a
    divisor = plus_identity(i1 * _times(h, h), i3)
    inverse, doubt = _inverse_dagger(divisor)[0], _NEARLY_RANK_ONE * i1 * i1 * i1 * i1 - i2 * i2
    if largest(doubt) > 0:  # The divisor's determinant is then better known from the invariants.
        det = i3 * (i1 * i2 - i3) * (i1 * i2 - i3)
        inverse = where_positive(doubt, cofactors(divisor) / det, inverse)
    store(room, 0, _times(w, _times(known, inverse) * 0.5))


@subroutine
def _invariants(h: Matrix) -> tuple[Tile, Tile]:
    """The sum of the principal minors of a Hermitian matrix, and its determinant."""
    c = cofactors(h)
    return real_trace(c), real_inner(first_row(h), first_row(c))
