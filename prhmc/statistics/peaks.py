"""The peak of a susceptibility, and how to find it from a few points where nothing is reweighted.

The fit is a background plus a bump. Any one shape would bias the bump's place, and not show that in
its error. So bumps of several shapes, skews, widths and places all count, each by exp(−χ²/2). The
spread of their places is the error. It holds the noise, the unknown shape, and the doubt about
which point is truly the highest.
"""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from prhmc.statistics.series import Series

# Each falls to a half at u = ±1. The second is that of a first-order transition.
_SHAPES: tuple[Callable[[Series], Series], ...] = (
    lambda u: np.exp2(-u * u),
    lambda u: 1 - np.tanh(math.asinh(1) * u) ** 2,
    lambda u: 1 / (1 + u * u),
)
_SKEWS = -0.45, -0.3, -0.15, 1e-6, 0.15, 0.3, 0.45  # With 0.4 one side is half as wide again.
_PLACES, _WIDTHS = 80, 40
_NARROWEST, _NARROW = 0.2, 0.8  # half widths, in steps between the points
# The points see only the tails of a narrow bump, and those may be more lopsided than any here.
_TAILS = 0.12  # what that adds to the error, in steps. benchmarks/peak_fits.py shows the need.
_ROUGH = 0.02  # No shape is taken to be right to a smaller share of the height than this.
_FLANK = 2  # points that are fitted on each side, beyond those that enclose the peak


class Value(NamedTuple):
    mean: float
    error: float
    determined: bool = True

    def to_dict(self) -> dict[str, Any]:
        doubt = {} if self.determined else {"determined": False}
        return {"mean": self.mean, "error": self.error, **doubt}


class Peak(NamedTuple):
    beta: Value
    height: Value
    clear: bool  # whether it is two errors higher than both ends of the range
    method: Literal["reweighting", "fit"]
    resolved: bool = True

    def to_dict(self) -> dict[str, Any]:
        more = {"height": self.height.to_dict(), "clear": self.clear, "method": self.method}
        return self.beta.to_dict() | more


class PointCurve:
    """Independent values of a susceptibility, at rising β."""

    def __init__(self, betas: Series, means: Series, errors: Series) -> None:
        self.betas, self._means, self._errors = betas, means, errors
        self.top = int(np.argmax(means))

    def varies(self) -> bool:
        """Whether the highest point is clearly higher than some other."""
        count = len(self.betas)
        return any(self._is_lower(k, count * (count - 1)) for k in range(count))

    def around_the_top(self) -> tuple[float, float]:
        """The nearest values of β between which a peak must lie, or else ±∞."""
        count = len(self.betas)
        rivals = [k for k in range(count) if not self._is_lower(k, count - 2)]
        betas = [-math.inf, *self.betas.tolist(), math.inf]
        return betas[rivals[0]], betas[rivals[-1] + 2]

    def fit(self) -> Peak | None:
        """None unless the highest point is clearly higher than both ends."""
        around = self.around_the_top()
        if not np.isfinite(around).all():
            return None
        first, last = np.searchsorted(self.betas, around)
        used = slice(max(0, first - _FLANK), last + _FLANK + 1)
        x, y, places = self.betas[used], self._means[used], np.linspace(*around, _PLACES)
        errors = np.hypot(self._errors[used], _ROUGH * np.max(y))
        step = (self.betas[self.top + 1] - self.betas[self.top - 1]) / 2
        widths = np.geomspace(_NARROWEST * step, np.ptp(x), _WIDTHS)
        u = (x - places[:, None]) / widths[:, None, None]
        skewed = (np.expm1(np.minimum(skew * u, 5)) / skew for skew in _SKEWS)
        bumps = (shape(each) for each in skewed for shape in _SHAPES)
        misfits, heights = np.stack([_fit_sizes(bump, y, errors) for bump in bumps], axis=1)
        # If no bump fits, the errors grow until the best one does.
        weights = softmax(-misfits / 2 / max(1, np.min(misfits) / max(1, len(x) - 4)))
        beta, height = _spread(places, weights), _spread(heights, weights)
        in_tails = _TAILS * step * float(np.sum(weights[:, widths < _NARROW * step]))
        beta = beta._replace(error=math.hypot(beta.error, in_tails, (places[1] - places[0]) / 3))
        # A narrow bump may hide nearly any height between two points.
        error = math.hypot(height.error, _ROUGH * height.mean)
        return Peak(beta, Value(height.mean, error, error < height.mean / 4), True, "fit")

    def _is_lower(self, k: int, trials: int) -> bool:
        """Than the highest, by two errors, or by as many more as it takes in so many trials."""
        enough = -ndtri(ndtr(-2) / max(1, trials))
        error = math.hypot(self._errors[self.top], self._errors[k])
        return bool(self._means[self.top] - self._means[k] > enough * error)


def _fit_sizes(bumps: Series, y: Series, errors: Series) -> Series:
    """χ² and the height for y = background + size × bump, with neither of the two below 0."""
    w = errors**-2
    b, bb, by = bumps @ w, bumps**2 @ w + 1e-300, bumps @ (w * y)
    size = (np.sum(w) * by - b * (w @ y)) / np.maximum(np.sum(w) * bb - b * b, 1e-300)
    size = np.maximum(0, np.minimum(size, by / bb))  # The second is the size without a background.
    background = np.maximum(0, (w @ y - size * b) / np.sum(w))
    misfit = (background[..., None] + size[..., None] * bumps - y) ** 2 @ w
    return np.array([misfit, background + size])


def _spread(values: Series, weights: Series) -> Value:
    mean = float(np.sum(weights * values))
    return Value(mean, math.sqrt(np.sum(weights * (values - mean) ** 2)))
