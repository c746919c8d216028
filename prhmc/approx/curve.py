"""The error curve of a finished approximation, in double precision."""

from dataclasses import replace
from typing import Any

import numpy as np

from prhmc.approx.forms import Approximation, Argument, Floats, Polynomial

_SAMPLES_PER_DEGREE = 16
_ZOOMS = 12


def relative_error(approximation: Approximation, x: Argument) -> Argument:
    """Return r(x) / f(x) - 1, where f is the function that r stands for."""
    ratio: Any = approximation(x) * x ** -float(approximation.power)
    for shift, power in approximation.shifted:
        ratio = ratio * (x + shift) ** -float(power)
    return ratio - 1


def sample_points(approximation: Approximation) -> Floats:
    """Return ascending points, with both ends of the range, that resolve every oscillation."""
    lower, upper = approximation.lower, approximation.upper
    count = _SAMPLES_PER_DEGREE * (sum(approximation.degree) + 16)
    # Extrema crowd towards the ends: in x for a polynomial, in ln x for a rational function.
    u = np.sin(np.linspace(0, np.pi / 2, count)[1:-1]) ** 2
    inner = [lower + (upper - lower) * u, lower * (upper / lower) ** u]
    return np.unique(np.concatenate([[lower, upper], *inner]))


def largest_error(approximation: Approximation) -> float:
    """Measure max |r(x) x^(-a) - 1|, by zooming in on every peak of the sampled curve."""
    x = sample_points(approximation)
    size = np.pad(np.abs(relative_error(approximation, x)), 1)
    (peaks,) = np.nonzero((size[1:-1] >= size[:-2]) & (size[1:-1] >= size[2:]))
    left, right = x[np.maximum(peaks - 1, 0)], x[np.minimum(peaks + 1, len(x) - 1)]
    largest = size.max()
    columns = np.arange(len(peaks))
    for _ in range(_ZOOMS):
        grid = np.linspace(left, right, 9)
        size = np.abs(relative_error(approximation, grid))
        largest = max(largest, size.max())
        middle = np.clip(size.argmax(axis=0), 1, 7)
        left, right = grid[middle - 1, columns], grid[middle + 1, columns]
    return float(largest)


def measured(polynomial: Polynomial) -> Polynomial:
    """Fill in the error as double precision delivers it.

    Where x^a is far below its maximum a Chebyshev series cancels, so rounding can dominate.
    """
    return replace(polynomial, error=largest_error(polynomial))
