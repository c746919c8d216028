"""A straight line through independent values, by least squares."""

import math
from typing import NamedTuple

import numpy as np

from prhmc.statistics.series import Series


class StraightLine(NamedTuple):
    """At the `centre` its `value` is independent of its `slope`. Both have a mean and an error."""

    centre: float
    value: tuple[float, float]
    slope: tuple[float, float]
    chi_squared: float
    freedom: int

    def at(self, x: float) -> tuple[float, float]:
        rise, error = ((x - self.centre) * each for each in self.slope)
        return self.value[0] + rise, math.hypot(self.value[1], error)


def fit_line(x: Series, y: Series, errors: Series) -> StraightLine:
    weights = errors**-2
    centre, value = (float(np.average(each, weights=weights)) for each in (x, y))
    lever = float(weights @ (x - centre) ** 2)
    slope = float(weights @ ((x - centre) * (y - value))) / lever
    misfit = float(weights @ (y - value - slope * (x - centre)) ** 2)
    level = value, float(np.sum(weights)) ** -0.5
    return StraightLine(centre, level, (slope, lever**-0.5), misfit, len(x) - 2)
