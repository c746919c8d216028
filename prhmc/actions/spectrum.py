"""Where the spectrum of M = K + m² lies."""

from prhmc.domain.rng import Rng
from prhmc.solvers.eigenvalues import LARGEST, SMALLEST, extreme_eigenvalues
from prhmc.solvers.operator import Operator

TOLERANCE = 1e-4
_ROUNDING = 1e-9  # A range may start at 0.01 for m = 0.1, though 0.1² is not quite that.

Interval = tuple[float, float]


def within(inner: Interval, outer: Interval) -> bool:
    return outer[0] * (1 - _ROUNDING) <= inner[0] and inner[1] <= outer[1] * (1 + _ROUNDING)


def spectrum_bounds(operator: Operator, safe: Interval, given: Interval, rng: Rng) -> Interval:
    """The ends of the spectrum, measured where they could lie outside `given`. Collective.

    The other ends are those of `safe`, the bounds that hold on every field and start at m².
    """
    bounds = list(safe)
    ends = [end for end in (SMALLEST, LARGEST) if not within((safe[end], safe[end]), given)]
    if ends:
        values = extreme_eigenvalues(operator, safe[0], rng, TOLERANCE, ends)
        for end, value in zip(ends, values, strict=True):
            bounds[end] = value
    return bounds[0], bounds[1]
