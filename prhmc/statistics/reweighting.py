"""Quantities as functions of β, and their peaks, by the multi-histogram method."""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from prhmc.statistics.estimates import CLEAR, Quantity, gradient, is_within_limits
from prhmc.statistics.multihistogram import MultiHistogram, Summand
from prhmc.statistics.peaks import Peak, Value
from prhmc.statistics.series import Series

# Powers are about the mean of a whole scan. Far from that, a narrow cumulant loses its digits.
_ROUNDING = 1e-14


class Reweighting:
    """For fields whose histograms of S overlap, in the order of their β."""

    def __init__(self, betas: Series, actions: Series, quantities: Sequence[Quantity]) -> None:
        """All the quantities must have been measured on just these fields.

        In place of their trajectories they have the times of clocks.py.
        """
        self._quantities = {quantity.title: quantity for quantity in quantities}
        series = [each for quantity in quantities for each in quantity.series]
        ends = pairwise(accumulate((len(each.series) for each in quantities), initial=0))
        self._rows = {q.title: slice(*own) for q, own in zip(quantities, ends, strict=True)}
        self._weights = MultiHistogram(betas, actions, quantities[0].trajectories, series)

    def at(self, betas: Sequence[float]) -> list[dict[str, Value]]:
        """Each quantity at each β."""
        formulas = [
            (name, formula)
            for name, quantity in self._quantities.items()
            for formula in (quantity.formula, quantity.denominator)
            if formula
        ]
        found = [self._linear(beta, *each) for beta in betas for each in formulas]
        errors = self._weights.errors([[term] for _, term in found]).tolist()
        numbers = iter(
            Value(mean, error, error >= self._rounding(term))
            for (mean, term), error in zip(found, errors, strict=True)
        )

        def judged(quantity: Quantity) -> Value:
            value, below = next(numbers), quantity.denominator and next(numbers)
            clear = not below or below.mean > CLEAR * below.error
            determined = clear and is_within_limits(quantity, value.mean, value.error)
            return value._replace(determined=determined and (quantity.is_mean or value.determined))

        return [{name: judged(each) for name, each in self._quantities.items()} for _ in betas]

    def highest(self, name: str, grid: Series) -> tuple[float, float]:
        """A quantity's largest value over a grid, and its β."""
        return max((self._height(name, beta), beta) for beta in grid.tolist())

    def peaks(self, names: Sequence[str], grid: Series) -> dict[str, Peak]:
        """Where some quantities are largest, unless that is at an end of the grid."""
        tops = {name: top for name in names if (top := self._top(name, grid))}
        if not tops:
            return {}
        results = [each for top in tops.values() for each in top.results()]
        both = np.reshape(self._weights.errors_and_plain_ones(results), (2, len(tops), -1))
        rows = zip(tops.items(), *both.tolist(), strict=True)
        return {name: top.peak(errors, plain) for (name, top), errors, plain in rows}

    def _top(self, name: str, grid: Series) -> "_Top | None":
        if len(grid) < 2:
            return None
        best = int(np.searchsorted(grid, self.highest(name, grid)[1]))
        around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        step = float(around[1] - around[0]) / 100
        search = {"bounds": around, "options": {"xatol": step / 100}}
        beta = float(minimize_scalar(lambda b: -self._height(name, b), **search).x)
        if not grid[0] + step < beta < grid[-1] - step:
            return None
        places = grid[0], beta - step, beta, beta + step, grid[-1]
        top = _Top(*(self._linear(b, name, self._quantities[name].formula) for b in places))
        return top if top.bend < 0 else None

    def _rounding(self, term: Summand) -> float:
        return _ROUNDING * float(abs(term.slopes) @ abs(self._weights.means(term.beta)))

    def _height(self, name: str, beta: float) -> float:
        return float(self._quantities[name].formula(*self._weights.means(beta)[self._rows[name]]))

    def _linear(self, beta: float, name: str, formula: Callable[..., Any]) -> "_Linear":
        means, rows = self._weights.means(beta), self._rows[name]
        slopes = np.zeros(len(means))
        slopes[rows] = gradient(formula, means[rows].tolist())
        return _Linear(float(formula(*means[rows])), Summand(beta, slopes))


class _Linear(NamedTuple):
    """A formula at one β, with its derivatives by the means."""

    value: float
    term: Summand

    def times(self, factor: float) -> Summand:
        return Summand(self.term.beta, factor * self.term.slopes)


class _Top(NamedTuple):
    """A formula at its maximum, a small step to each side, and at the ends of the range."""

    first: _Linear
    left: _Linear
    middle: _Linear
    right: _Linear
    last: _Linear

    @property
    def bend(self) -> float:
        return self.left.value - 2 * self.middle.value + self.right.value

    def results(self) -> list[list[Summand]]:
        """Those whose errors `peak` takes: the height, the rise across it, and two drops."""
        pairs = (self.right, self.left), (self.middle, self.first), (self.middle, self.last)
        differences = ([one.term, other.times(-1)] for one, other in pairs)
        return [[self.middle.term, self.middle.times(0)], *differences]

    def peak(self, errors: Sequence[float], plain: Sequence[float]) -> Peak:
        of_height, of_rise, *of_drops = errors
        beta, height = self.middle.term.beta, self.middle.value
        # One step of Newton's method for a slope of zero carries the slope's fluctuations to β.
        factor = (self.left.term.beta - beta) / (2 * self.bend)
        place = Value(beta + factor * (self.right.value - self.left.value), factor * of_rise)
        drops = zip((self.first, self.last), of_drops, strict=True)
        clear = all(height - end.value > 2 * error for end, error in drops)
        margin = of_rise / plain[1] - 1 if of_rise else 0.0
        return Peak(place, Value(height, of_height), clear, "reweighting", margin=margin)
