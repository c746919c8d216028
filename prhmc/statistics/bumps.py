"""A background plus a bump of unknown shape, fitted to a few points.

Any one shape would bias the bump's place. So bumps of many places, widths, skews and tails all
count, each by exp(−χ²/2). The statistical error is the scatter of that whole fit over mock data.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, softmax

from prhmc.statistics.series import Series

Matrix = NDArray[np.float64]

_BUMPS, _MOCKS = 12_000, 64
_SKEW = 0.8  # at most. With 0.4 one side is half as wide again as the other.
_ROUGH = 0.02  # No shape is taken to be right to a smaller share of the height than this.
_HOPELESS = 40.0  # a χ² above the best
_BAD_FIT = 1e-3  # a chance


class Fitted(NamedTuple):
    mean: float
    scatter: float  # over mock data
    spread: float  # over the bumps that fit. It also has what the points leave open of the shape.


class BumpFit:
    """The bump has its top between the two `places`, and a half width of at least `narrowest`.

    If the points are correlated, `inflation` tells by how much that raises the error of Σ c_i y_i.
    """

    def __init__(
        self,
        x: Series,
        y: Series,
        errors: Series,
        places: tuple[float, float],
        narrowest: float,
        inflation: Callable[[Series], float],
    ) -> None:
        where, width, skew, tails = _design().T
        where = places[0] + where * (places[1] - places[0])
        width = narrowest * (np.ptp(x) / narrowest) ** width
        skew, tails = _SKEW * (2 * skew[:, None] - 1), tails[:, None]
        u = np.expm1(np.minimum(skew * (x - where[:, None]) / width[:, None], 5)) / skew
        bumps = (1 + (2**tails - 1) * u * u) ** (-1 / tails)  # from Gauss's to Lorentz's

        rough = _ROUGH * np.max(y)
        misfits, backgrounds, sizes = _fit_sizes(bumps, y[None], np.hypot(errors, rough))[:, 0]
        self.is_good = bool(chdtrc(max(1, len(x) - 4), np.min(misfits)) > _BAD_FIT)
        # If no bump fits, the errors grow until the best one does.
        excess = 1 if self.is_good else np.min(misfits) / max(1, len(x) - 4)
        weights = softmax(-misfits / 2 / excess)
        curve = weights @ backgrounds + (weights * sizes) @ bumps
        # A susceptibility that is low by chance has a small error too, and would weigh too much.
        errors = errors * np.sqrt(excess) * np.clip(curve / np.maximum(y, rough), 2 / 3, 3 / 2)

        near, noise = misfits < np.min(misfits) + _HOPELESS * excess, _noise(len(x))
        data = np.vstack([y, curve + errors * noise])
        misfits, backgrounds, sizes = _fit_sizes(bumps[near], data, np.hypot(errors, rough))
        weights = softmax(-misfits / 2, axis=1)

        def fitted(values: Matrix) -> Fitted:
            mean, *mocks = np.sum(weights * values, axis=1)
            spread = np.sqrt(weights[0] @ (np.atleast_2d(values)[0] - mean) ** 2)
            factor = inflation((mocks - np.mean(mocks)) @ noise / errors)
            return Fitted(float(mean), factor * float(np.std(mocks)), factor * float(spread))

        self.place, self.height = fitted(where[near]), fitted(backgrounds + sizes)
        self.widths, self.weights = width[near], weights[0]


def _fit_sizes(bumps: Matrix, data: Matrix, errors: Series) -> Matrix:
    """χ², background and size, by the row of data and the bump. Neither of the two is below 0."""
    w = errors**-2
    total, y, by = np.sum(w), (data @ w)[:, None], (data * w) @ bumps.T
    b, bb = bumps @ w, bumps**2 @ w + 1e-300
    size = (total * by - b * y) / np.maximum(total * bb - b * b, 1e-300)
    size = np.maximum(0, np.minimum(size, by / bb))  # The second is the size without a background.
    background = np.maximum(0, (y - size * b) / total)
    # At the minimum the residuals are orthogonal to the fit.
    return np.array([(data**2 @ w)[:, None] - background * y - size * by, background, size])


@cache
def _design() -> Matrix:
    """Points that fill the unit cube in four dimensions evenly: multiples of irrational steps."""
    steps = 1.1673039782614187 ** -np.arange(1.0, 5)  # That is the root of x⁵ = x + 1.
    return np.asarray(np.outer(np.arange(1, _BUMPS + 1), steps) % 1, float)


@cache
def _noise(points: int) -> Matrix:
    """Gaussian rows, always the same, whose means are exactly 0 and whose covariance is 1."""
    half = np.random.RandomState(0).normal(size=(max(_MOCKS // 2, 2 * points), points))
    half = np.linalg.qr(half)[0] * np.sqrt(len(half))
    return np.vstack([half, -half])
