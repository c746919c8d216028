"""Chains that exchange their fields share one Monte Carlo time, or *clock*.

They are correlated, so the fluctuations of a result must be added up at equal times before the Γ
method sees them. A *time* is a trajectory, numbered as by `join`, but with its clock's number in
place of its stream's.
"""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray

from prhmc.statistics.autocorrelation import gamma_method
from prhmc.statistics.series import STREAM_STRIDE, Series


def number_clocks(names: Sequence[Hashable | None]) -> list[int]:
    """Streams with the same name share a number. One without a name has its own."""
    first: dict[Hashable, int] = {}
    return [k if name is None else first.setdefault(name, k) for k, name in enumerate(names)]


def on_clocks(trajectories: Series, clocks: Sequence[int]) -> Series:
    """The times of `join`ed trajectories, from each stream's clock."""
    streams, own = np.divmod(trajectories, STREAM_STRIDE)
    return np.asarray(own + STREAM_STRIDE * np.array(clocks, float)[streams.astype(np.intp)])


class LinkedSeries:
    """Some series, by their numbers, and all their times. None has a time twice."""

    def __init__(self, members: Sequence[int], times: Sequence[Series]) -> None:
        self.members = members
        self.times: Series = np.unique(np.concatenate([times[k] for k in members]))
        self.places = {k: self._places_of(times[k]) for k in members}

    def _places_of(self, own: Series) -> slice | NDArray[np.intp]:
        return slice(None) if np.array_equal(own, self.times) else np.searchsorted(self.times, own)


def link(times: Sequence[Series]) -> list[LinkedSeries]:
    """Sorts series into sets that have no clock in common, and so are independent."""
    sets: list[tuple[set[float], list[int]]] = []
    for k, own in enumerate(times):
        clocks, members = set(np.unique(own // STREAM_STRIDE).tolist()), [k]
        for other in [each for each in sets if each[0] & clocks]:
            sets.remove(other)
            clocks, members = clocks | other[0], other[1] + members
        sets.append((clocks, members))
    return [LinkedSeries(members, times) for _, members in sets]


def error_of_sum(times: Sequence[Series], fluctuations: Sequence[Series]) -> float:
    """Of the sum of the means of several series."""
    variance = 0.0
    for linked in link(times):
        total = np.zeros(len(linked.times))
        for k, places in linked.places.items():
            total[places] += fluctuations[k] / len(fluctuations[k])
        variance += (len(total) * gamma_method(linked.times, total).error) ** 2
    return float(np.sqrt(variance))
