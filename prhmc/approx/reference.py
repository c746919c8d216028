"""The reference of the Remez algorithm: where it starts, and where it moves.

Points are values of u = (x - lower) / (upper - lower), from 0 to 1. Double precision is enough
for them, because the error curve is flat at its extrema.
"""

import numpy as np
from numpy.typing import NDArray

from prhmc.approx.forms import Floats
from prhmc.errors import RunError

_QUADRATURE_STEPS = 4096
# Where to sample each gap. On a wide range a gap may span many decades of u.
_FRACTIONS = np.concatenate([[0], 2.0 ** np.arange(-50, -4, 3), np.arange(1, 16) / 16])
_BISECTIONS = 44


def starting_reference(ratio: float, n: int, d: int) -> Floats:
    """Return n + d + 2 points, spread as the extrema are at high degree.

    With x in [ratio, 1], the extrema of a polynomial's error have Chebyshev's density
    1/√((x - ratio)(1 - x)). For a diagonal rational function the poles on the negative axis draw
    them down, by a further factor 1/√x. Other degrees get a mixture of the two.
    """
    # Integrate over φ, where ln x = ln(ratio) cos²φ: this resolves both ends and every decade.
    phi = np.linspace(0, np.pi / 2, _QUADRATURE_STEPS + 1)
    u = np.expm1(-np.log(ratio) * np.sin(phi) ** 2)
    u /= u[-1]
    chebyshev = np.arcsin(np.sqrt(u))
    x = ratio + (1 - ratio) * (u[1:] + u[:-1]) / 2
    diagonal = np.append(0, np.cumsum(np.diff(chebyshev) / np.sqrt(x)))
    count = (2 * min(n, d) + 1) * diagonal / diagonal[-1] + abs(n - d) * chebyshev / chebyshev[-1]
    inner = np.interp(np.arange(1, n + d + 1), count, u)
    return np.concatenate([[0.0], inner, [1.0]])


def exchange(reference: Floats, constant: float, poles: Floats, residues: Floats) -> Floats:
    """Move the inner points to the roots of g = (constant + Σ residue_i / (u - u_i)) Π (u - u_i).

    The poles u_i are the inner points themselves, and perhaps some below the range. Each root is
    known to lie between the two neighbours of its point, and there this form of g loses few
    digits, whatever the degree.
    """
    inner = reference[1:-1]

    def is_positive(u: Floats) -> NDArray[np.bool_]:
        gaps = u[:, None] - poles
        # A point that hits u_i exactly counts as lying just above it.
        gaps[gaps == 0] = 1e-100
        sum_is_positive = constant + (residues / gaps).sum(axis=1) > 0
        return sum_is_positive == ((gaps < 0).sum(axis=1) % 2 == 0)

    grid = np.append(reference[:-1, None] + np.outer(np.diff(reference), _FRACTIONS), 1.0)
    signs = is_positive(grid)
    (changes,) = np.nonzero(signs[1:] != signs[:-1])
    if len(changes) != len(inner):
        raise RunError(f"the error curve shows {len(changes)} inner extrema, not {len(inner)}")
    left, right = grid[changes], grid[changes + 1]
    for _ in range(_BISECTIONS):
        middle = (left + right) / 2
        below_root = is_positive(middle) == signs[changes]
        left, right = np.where(below_root, middle, left), np.where(below_root, right, middle)
    extrema = np.concatenate([[0.0], right, [1.0]])
    if not np.all(np.diff(extrema) > 0):
        raise RunError("two extrema of the error curve merge")
    return extrema


def largest_move(old: Floats, new: Floats) -> float:
    """Return the largest move of a point, in units of the gap to its nearer neighbour."""
    gaps = np.diff(old)
    return float(np.max(np.abs(new - old)[1:-1] / np.minimum(gaps[1:], gaps[:-1]), initial=0.0))
