"""Averages at any β from chains at a few: the multi-histogram method, with its errors.

The gauge action is β S(U), and nothing else depends on β. With N_k fields from each β_k, field n
has at β the weight

    w_n(β) = exp(f(β) − β S_n) / Σ_k N_k exp(f_k − β_k S_n),

where f(β) makes the weights add up to 1, and f_k = f(β_k). pymbar solves for the f_k.

Its errors are for independent samples, so we find our own. A field's *influence* is the derivative
of a result by how often that field counts. To first order the result is off by the sum of all
influences, and the Γ method gives the error of such a sum.
"""

import logging
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyerrors
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp, softmax

from prhmc.errors import RunError
from prhmc.statistics.autocorrelation import gamma_method
from prhmc.statistics.series import Series


class Value(NamedTuple):
    mean: float
    error: float


class Peak(NamedTuple):
    beta: Value
    height: Value
    clear: bool  # whether it is two errors higher than both ends of the range


class Reweighting:
    """For fields whose histograms of S overlap. Each argument has an entry for every field."""

    def __init__(self, betas: Series, actions: Series, trajectories: Series) -> None:
        """The trajectories are numbered as by `join`."""
        self.betas, counts = np.unique(betas, return_counts=True)
        self._points = [np.flatnonzero(betas == beta) for beta in self.betas]
        self._trajectories, self._counts = trajectories, counts
        # Constants drop out of the weights, and would only cost digits.
        self._actions, self._middle = actions - np.mean(actions), float(np.mean(self.betas))
        energies = np.outer(self.betas - self._middle, self._actions)
        means = [np.mean(self._actions[point]) for point in self._points]
        guess = cumulative_trapezoid(means, self.betas, initial=0)  # df/dβ = ⟨S⟩
        free = _free_energies(energies, counts, guess)
        self._log_density = logsumexp(free[:, None] - energies, b=counts[:, None], axis=0)
        self._own = np.exp(free[:, None] - energies - self._log_density)  # w_n(β_k)
        if not np.allclose(np.sum(self._own, axis=1), 1, rtol=0, atol=1e-6):
            raise RunError("pymbar has not solved the equations of the multi-histogram method.")
        # Σ_n w_n(β_k) = 1 must hold when a field counts more. That gives −δf_k, with δf_0 = 0.
        overlap = (self._own @ self._own.T * counts)[1:, 1:]
        self._shifts = np.linalg.solve(np.eye(len(overlap)) - overlap, self._own[1:])

    def weights(self, beta: float) -> Series:
        return softmax(-(beta - self._middle) * self._actions - self._log_density)

    def average(self, series: Series, beta: float) -> pyerrors.Obs:
        """Its fluctuations are the fields' influences, which pyerrors carries through formulas."""
        weights = self.weights(beta)
        mean = weights @ series
        direct = weights * (series - mean)
        through_f = (self._counts * (self._own @ direct))[1:] @ self._shifts
        influence = direct + through_f
        return pyerrors.Obs([len(series) * (influence - np.mean(influence))], ["chain"]) + float(
            mean
        )

    def value(self, quantity: pyerrors.Obs) -> Value:
        """Each point has its own autocorrelation, and is independent of the others."""
        (deltas,) = quantity.deltas.values()
        errors = (
            gamma_method(self._trajectories[point], deltas[point]).error * len(point) / len(deltas)
            for point in self._points
        )
        return Value(float(quantity.value), math.hypot(*errors))

    def at(self, beta: float, formula: Callable[..., Any], series: Sequence[Series]) -> Any:
        """A function of the averages of some series."""
        return formula(*(self.average(each, beta) for each in series))

    def highest(
        self, grid: Series, formula: Callable[..., Any], series: Sequence[Series]
    ) -> tuple[float, Peak | None]:
        """That function's largest value over a grid, and its peak unless that is at an end."""

        def height(beta: float) -> float:
            weights = self.weights(beta)
            return float(formula(*(weights @ each for each in series)))

        heights = [height(beta) for beta in grid]
        best = int(np.argmax(heights))
        around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        step = float(around[1] - around[0]) / 100
        options = {"xatol": step / 100}
        beta = float(minimize_scalar(lambda b: -height(b), bounds=around, options=options).x)
        if not grid[0] + step < beta < grid[-1] - step:
            return heights[best], None
        # One step of Newton's method for a slope of zero carries the slope's fluctuations to β.
        left, top, right = (self.at(beta + k * step, formula, series) for k in (-1, 0, 1))
        curvature = float((left - 2 * top + right).value) / step**2
        if not curvature < 0:
            return heights[best], None
        place = beta - (right - left) / (2 * step * curvature)
        drops = (self.value(top - self.at(end, formula, series)) for end in grid[[0, -1]])
        clear = all(drop.mean > 2 * drop.error for drop in drops)
        return heights[best], Peak(self.value(place), self.value(top), clear)


def _free_energies(energies: Series, counts: NDArray[np.intp], guess: Series) -> Series:
    if len(counts) == 1:
        return guess
    with _silence():
        from pymbar import MBAR

        # Its tolerance is relative to f_k, so for an f_k near 0 it would try for minutes.
        newton = [{"method": "adaptive", "tol": 1e-9, "options": {"min_sc_iter": 0}}]
        solved = MBAR(
            energies,
            counts,
            maximum_iterations=200,
            initial_f_k=guess,
            solver_protocol=newton,
            rseed=0,
        )
    return np.asarray(solved.f_k)


@contextmanager
def _silence() -> Iterator[None]:
    """pymbar advertises JAX, and comments on its search. We test its solution instead."""
    logger = logging.getLogger("pymbar")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
