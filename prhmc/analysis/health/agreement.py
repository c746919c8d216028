"""The verdict on several streams of one ensemble together."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from prhmc.analysis.dataset import Dataset
from prhmc.analysis.health.problem import Problem
from prhmc.analysis.health.verdict import Health, judge
from prhmc.analysis.streams import Stream
from prhmc.statistics.autocorrelation import Autocorrelation, gamma_methods
from prhmc.statistics.estimates import Estimate

_FALSE_ALARMS = 1e-3  # aimed at, for all comparisons of a point or a scan together
_FEWEST_SAMPLES = 10


def judge_together(
    streams: Sequence[Stream], joined: Dataset, estimates: Sequence[Estimate], chains: int = 1
) -> Health:
    """Each stream's own problems under its name, and those that only the whole can have.

    `chains` counts the streams of all points, if those of a scan are judged at once.
    """
    chains = max(chains, len(streams))
    points = round(chains / len(streams))
    if len(streams) == 1:
        faults = streams[0].faults(chains)
    else:
        faults = [
            replace(problem, message=f"{stream.name}: {problem.message}")
            for stream in streams
            for problem in stream.faults(chains, streams)
            if problem.kind != "too-short"  # Only the whole needs a length.
        ]
        if not any(fault.kind == "stuck" for fault in faults):
            faults += filter(None, [disagreement(streams, points)])
    return judge(joined.rows, faults, estimates, streams[0].parameters)


class _Mean(NamedTuple):
    stream: Stream
    value: float
    variance: float
    freedom: float  # how many independent squares that variance is worth


def disagreement(streams: Sequence[Stream], points: int = 1) -> Problem | None:
    """Welch's test for each observable and each pair of streams, with the Γ method's errors."""
    means: dict[str, list[_Mean]] = {}
    own = [
        (stream, name, series)
        for stream in streams
        for name, series in stream.watched.items()
        if len(series[0]) >= _FEWEST_SAMPLES
    ]
    for (stream, name, _), found in zip(own, gamma_methods([x for *_, x in own]), strict=True):
        means.setdefault(name, []).append(_mean(stream, found))
    pairs = [(name, *two) for name in means for two in itertools.combinations(means[name], 2)]
    if not pairs:
        return None
    name, one, other = min(pairs, key=lambda pair: _chance(*pair[1:]))
    if _chance(one, other) * len(pairs) * points > _FALSE_ALARMS:
        return None
    return Problem(
        "streams-disagree",
        int(one.stream.rows["trajectory"][0]),
        f"The streams disagree: {name} is {one.value:.5g} in {one.stream.name} and "
        f"{other.value:.5g} in {other.stream.name}, which is {_distance(one, other):.1f} standard "
        "errors apart. They still remember their starts, or keep to different phases, so their "
        "joint average means little. Run on until each has changed its phase several times, or "
        "leave out their beginnings with `prhmc analyze --skip`. At a first-order transition, "
        "`prhmc scan --temper` helps them to change.",
    )


def _mean(stream: Stream, found: Autocorrelation) -> _Mean:
    # A stream that looks faster than it is would have both a small error and a short window.
    variance = found.error**2 * max(1, found.least_tau / found.tau_int)
    freedom = found.span / (2 * found.window + found.spacing)
    return _Mean(stream, float(np.mean(found.values)), variance, max(1.0, freedom))


def _distance(one: _Mean, other: _Mean) -> float:
    return abs(one.value - other.value) / math.sqrt(one.variance + other.variance)


def _chance(one: _Mean, other: _Mean) -> float:
    """That two sound streams lie so far apart, by Student's distribution."""
    from scipy.special import stdtr  # It is slow to import, and a single chain never needs it.

    scatter = sum(mean.variance**2 / mean.freedom for mean in (one, other))
    return 2 * float(stdtr((one.variance + other.variance) ** 2 / scatter, -_distance(one, other)))
