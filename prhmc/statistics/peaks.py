"""The peak of a susceptibility, and how to find it from a few points where nothing is reweighted.

A fit has a statistical error, and a systematic one from the shape that the points do not show. If
the second is small the peak is *resolved*, and its error is the first. Otherwise it has both.
"""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from prhmc.statistics.bumps import BumpFit
from prhmc.statistics.series import Series

_FLANK = 2  # points that are fitted on each side, beyond those that enclose the peak
_FEWEST_POINTS = 5  # that resolve a peak
_NARROWEST = 0.2  # a half width, in steps between the points
_MOSTLY, _WIDE = 0.9, 1.5  # So many of the bumps that fit a resolved peak are at least so wide.
# An odd shape may move a fit by a fifth of a step if it is narrow, by less as it widens, and by a
# share of its half width. benchmarks/peak_fits.py measures that.
_OF_A_STEP, _OF_THE_WIDTH = 0.2, 0.02
_SMALL = 0.5  # So small a share of the statistical error adds only a tenth to it.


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
    systematic: float = 0.0  # of a fit's β
    margin: float = 0.0  # the share that slowness.py has added to the error of a reweighted β

    def to_dict(self) -> dict[str, Any]:
        more = {"height": self.height.to_dict(), "clear": self.clear, "method": self.method}
        if self.method == "fit":
            more |= {"resolved": self.resolved, "systematic": self.systematic}
        return self.beta.to_dict() | more


class PointCurve:
    """Values of a susceptibility, at rising β. `inflation` is as for a `BumpFit`."""

    def __init__(
        self,
        betas: Series,
        means: Series,
        errors: Series,
        inflation: Callable[[Series], float] | None = None,
    ) -> None:
        self.betas, self._means, self._errors, self._inflation = betas, means, errors, inflation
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
        x, y, errors = self.betas[used], self._means[used], self._errors[used]
        step = (self.betas[self.top + 1] - self.betas[self.top - 1]) / 2

        def inflation(factors: Series) -> float:
            everywhere = np.zeros(len(self.betas))
            everywhere[used] = factors
            return self._inflation(everywhere) if self._inflation else 1.0

        fit = BumpFit(x, y, errors, around, _NARROWEST * step, inflation)
        place, height, widths = fit.place, fit.height, fit.widths / step
        biases = np.hypot(_OF_A_STEP / np.maximum(1, 2 * widths), _OF_THE_WIDTH * widths)
        systematic = float(step * fit.weights @ biases)
        is_wide = len(x) >= _FEWEST_POINTS and fit.weights @ (widths > _WIDE) > _MOSTLY
        if fit.is_good and is_wide and systematic < _SMALL * place.scatter:
            return Peak(Value(*place[:2]), Value(*height[:2]), True, "fit", True, systematic)
        beta = Value(place.mean, math.hypot(max(place.scatter, place.spread), systematic))
        # A narrow bump may hide nearly any height between two points.
        error = max(height.scatter, height.spread)
        top = Value(height.mean, error, error < height.mean / 4)
        return Peak(beta, top, True, "fit", False, systematic)

    def _is_lower(self, k: int, trials: int) -> bool:
        """Than the highest, by two errors, or by as many more as it takes in so many trials."""
        enough = -ndtri(ndtr(-2) / max(1, trials))
        error = math.hypot(self._errors[self.top], self._errors[k])
        return bool(self._means[self.top] - self._means[k] > enough * error)
