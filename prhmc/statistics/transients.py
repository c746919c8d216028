"""Whether a series drifts, and where it has stopped."""

import math
import statistics
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from prhmc.statistics.autocorrelation import Autocorrelation, gamma_methods
from prhmc.statistics.series import RARE_GAPS, Series

_FALSE_ALARMS = 0.004  # aimed at, for all tests together
_FEWEST_SAMPLES = 20
_MOST_SAMPLES = 4000  # A longer series is averaged in blocks, which keeps its drift.
_FREEDOM = 0.2  # what an independent sample is worth for an error that the Γ method found
_SPIKE = 3.0  # standard deviations, beyond which an early value counts no more


def drifting(
    observables: Sequence[tuple[Series, Series]], chains: int = 1, noises: Sequence[float] = ()
) -> list[bool]:
    """For the trajectories and values of each of one stream's observables, whether it drifts.

    `chains` counts the streams that are judged at once. Noise may hide a slow mode in one
    observable, whose next excursion then looks like a drift. So the steady ones that are sampled
    as often tell how slow the chain is at least. Other streams may tell each one's `noises`.
    """
    limit = _FALSE_ALARMS / (chains * max(1, len(observables)))
    noises = noises or [0.0] * len(observables)
    found = [chance < limit for chance in _drift_chances(observables, noises)]
    steady = [pair for pair, drifts in zip(observables, found, strict=True) if not drifts]

    def is_confirmed(k: int) -> bool:
        others = gamma_methods([(t, x) for t, x in steady if len(x) >= len(observables[k][1])])
        slowest = max((each.least_tau for each in others), default=0.0)
        return _drift_chances([observables[k]], [noises[k]], slowest)[0] < limit

    return [drifts and is_confirmed(k) for k, drifts in enumerate(found)]


def noises_of(series: Sequence[tuple[Series, Series]]) -> list[float]:
    """Each one's error of a mean, times the root of its span, or 0 if that is unknown.

    It is from the residuals of the trend or from the second half, whichever a drift has spared.
    """
    noises = [0.0] * len(series)
    for k, _, *parts in _fluctuations(series):
        noises[k] = min(part.error * math.sqrt(part.span) for part in parts)
    return noises


class _Course(NamedTuple):
    """A series, in blocks if it is long."""

    trajectories: Series
    values: Series
    half: int  # where its second half begins
    first: float  # the chance of its first value

    @property
    def trend(self) -> Series:
        time = self.trajectories - self.trajectories.sum() / len(self.values)
        return np.asarray(time * (time @ self.values / (time @ time)))


def _drift_chances(
    series: Sequence[tuple[Series, Series]], noises: Sequence[float], slowest: float = 0.0
) -> list[float]:
    """That one stream in equilibrium shows so steady a trend, or so odd a beginning.

    A drift inflates the error of the whole series and would hide behind it. So the errors come
    from the residuals of the trend, and from the second half. They are at least those of the
    `noises`, and count as uncertain as in a chain whose τ is `slowest`, at least.
    """
    chances = [1.0] * len(series)
    for k, course, rest, late in _fluctuations(series):
        trend = _trend_chance(course, rest, noises[k], slowest)
        start = _start_chance(course, late, noises[k], slowest)
        chances[k] = min(1.0, course.first, 3 * trend, 3 * start)
    return chances


def _fluctuations(
    series: Sequence[tuple[Series, Series]],
) -> Iterator[tuple[int, _Course, Autocorrelation, Autocorrelation]]:
    """For each that can show a drift: its place, its course, its residuals and its second half."""
    courses = {k: course for k, pair in enumerate(series) if (course := _course(*pair))}
    residuals = gamma_methods([(c.trajectories, c.values - c.trend) for c in courses.values()])
    lates = gamma_methods([(t[half:], x[half:]) for t, x, half, _ in courses.values()])
    return zip(courses, courses.values(), residuals, lates, strict=True)


def _course(trajectories: Series, values: Series) -> _Course | None:
    """Unless it has too little to show a drift."""
    if len(values) < _FEWEST_SAMPLES or np.ptp(values) <= 1e-12 * abs(values[0]):
        return None
    half = int(np.searchsorted(trajectories, (trajectories[0] + trajectories[-1]) / 2))
    if len(values) - half < _FEWEST_SAMPLES // 2:
        return None
    first = _chance_of_the_first(values[0], values[half:])
    if (gaps := np.diff(trajectories)).min() < gaps.max():
        middle, (trajectories, values) = trajectories[half], _evened(trajectories, values)
        half = int(np.searchsorted(trajectories, middle))
        if min(half, len(values) - half) < _FEWEST_SAMPLES // 4:
            return None
    if (size := len(values) // _MOST_SAMPLES) > 1:
        count = len(values) // size
        values = values[: count * size].reshape(count, size).mean(axis=1)
        trajectories, half = trajectories[: count * size : size], min(half // size, count - 2)
    return _Course(trajectories, values, half, first)


def _evened(trajectories: Series, values: Series) -> tuple[Series, Series]:
    """Means at the wide spacing. A dense stretch would weigh far more than it knows."""
    width = np.quantile(np.diff(trajectories), 1 - RARE_GAPS, method="lower")
    cells = np.floor((trajectories - trajectories[0]) / width + 0.5)
    cells, starts, counts = np.unique(cells, return_index=True, return_counts=True)
    return trajectories[0] + width * cells, np.add.reduceat(values, starts) / counts


def _chance_of_the_first(first: float, late: Series) -> float:
    """Even with log-normal tails, only one in 1000 is four times as far out as any late value."""
    mean = float(np.mean(late))
    distance, farthest = abs(first - mean), max(late.max() - mean, mean - late.min())
    return float(1e-3 * (4 * farthest / distance) ** 5) if distance > 3 * farthest else 1.0


def _trend_chance(
    course: _Course, residuals: Autocorrelation, noise: float, slowest: float
) -> float:
    independent = residuals.span / (2 * max(residuals.tau_int, residuals.least_tau, slowest))
    error = max(residuals.error, noise / math.sqrt(residuals.span))
    return _student(float(np.std(course.trend)), error, independent)


def _start_chance(course: _Course, late: Autocorrelation, noise: float, slowest: float) -> float:
    """For the first tenth, and the first quarter."""
    time, values, half = course.trajectories - course.trajectories[0], course.values, course.half
    tau, scatter = max(late.tau_int, late.least_tau), float(np.std(values[half:]))
    deviations = np.clip(
        values[:half] - np.mean(values[half:]), -_SPIKE * scatter, _SPIKE * scatter
    )
    chances = []
    for count in np.searchsorted(time, [time[-1] / 10, time[-1] / 4]):
        independent = min(count, 1 + time[count - 1] / (2 * tau))
        error = math.hypot(scatter / math.sqrt(independent), late.error)
        error = max(error, noise * math.sqrt(1 / (2 * tau * independent) + 1 / late.span))
        chances.append(_student(np.mean(deviations[:count]), error, late.span / max(tau, slowest)))
    return min(chances)


def _student(distance: float, error: float, independent: float) -> float:
    """The tails of Student's t, nearly, for an error from so many independent samples."""
    if not (error and independent):
        return 1.0
    freedom = _FREEDOM * independent
    return math.erfc(math.sqrt(freedom / 2 * math.log1p((distance / error) ** 2 / freedom)))


def start_of_equilibrium(series: Sequence[float] | Series, slack: float = 0.0) -> int:
    """How many values to drop so that the rest has the smallest naive error of its mean.

    Dropping a transient lowers that error, and dropping sound values raises it. This is White's
    marginal standard error rule. It keeps at least a fifth, and drops all that it may of a series
    that is still drifting. With `slack`, a squared error may be larger by that share.
    """
    rest, kept = np.array(series)[::-1] - series[-1], np.arange(1, len(series) + 1)
    errors = (np.cumsum(rest * rest) - np.cumsum(rest) ** 2 / kept) / kept**2
    fewest = min(len(rest), max(5, len(rest) // 5))
    by_cut = errors[fewest - 1 :][::-1]
    return int(np.argmax(by_cut <= by_cut.min() + slack * abs(by_cut.min())))


def has_trend(series: Sequence[float]) -> bool:
    """Whether a straight line through it changes by more than twice the scatter about that line.

    A short stretch of a slow series often does so by chance. So the change must also be more than
    its wandering would give, which the size of its steps tells.
    """
    if (count := len(series)) < 3:
        return True
    slope, offset = statistics.linear_regression(range(count), series)
    rest = [x - offset - slope * n for n, x in enumerate(series)]
    scatter = math.sqrt(statistics.fmean(x * x for x in rest))
    step = math.sqrt(statistics.fmean((a - b) ** 2 for a, b in pairwise(rest)))
    wandering = step * math.sqrt(count)  # of a random walk, which is the most
    rho = 1 - (step / scatter) ** 2 / 2 if scatter else 0.0
    if (rho := max(0.0, rho + (2 + 4 * rho) / count)) < 1:  # The line has taken so much of ρ.
        wandering = min(wandering, scatter * math.sqrt(12 / (count - 2) * (1 + rho) / (1 - rho)))
    return abs(slope) * count > max(2 * scatter, 1.5 * wandering)
