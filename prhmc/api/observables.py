"""From our estimates to pyerrors' observables, which carry the correlations through formulas."""

import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyerrors

from prhmc.statistics.estimates import Estimate
from prhmc.statistics.series import STREAM_STRIDE, Series

_SHORTEST = 5  # pyerrors' replica. Zeros fill a shorter one, and change no sum.
_RARE = 0.1  # A spacing that covers less than this share of a stream is a gap in it.


class Observable(pyerrors.Obs):
    """With pyerrors' usual settings it has the error of `prhmc analyze`.

    For evenly spaced samples that is pyerrors' own.
    """

    own_error: float

    def gamma_method(self, **settings: Any) -> None:
        super().gamma_method(**settings)
        (ensemble,) = self.e_names
        if (self.S[ensemble], self.tau_exp[ensemble]) == (2, 0):
            self._dvalue = self.e_dvalue[ensemble] = self.own_error

    gm = gamma_method


def as_observable(found: Estimate, names: Sequence[str]) -> pyerrors.Obs:
    """`names` has pyerrors' name for each stream."""
    assert found.error is not None
    numbers, places = np.divmod(found.quantity.trajectories.astype(np.int64), STREAM_STRIDE)
    streams, starts = np.unique(numbers, return_index=True)
    times, deltas = (np.split(x, starts[1:]) for x in (places, found.quantity.fluctuations()))
    spacing = max(map(_widest_spacing, times))
    grids, sums = zip(*map(_binned, times, deltas, [spacing] * len(times)), strict=True)
    weight = sum(map(len, grids)) / len(places)
    # pyerrors would take off each stream's own mean, and not notice when they disagree.
    result = Observable(
        [weight * each for each in sums],
        [names[stream] for stream in streams],
        idl=grids,
        means=[found.mean] * len(streams),
    )
    result._value, result.own_error = found.mean, found.error
    result.gamma_method()
    return result


def _widest_spacing(times: Any) -> int:
    gaps, counts = np.unique(np.diff(times), return_counts=True)
    usual = (gaps * counts >= _RARE * np.ptp(times)) & (counts >= min(3, max(counts, default=0)))
    return int(max(gaps[usual], default=np.median(gaps) if len(gaps) else 1))


def _binned(times: Any, deltas: Series, spacing: int) -> tuple[range, Any]:
    """pyerrors needs even spacing. So each sample is added to the nearest point of one grid."""
    offset = statistics.mode((times % spacing).tolist())
    bins = (times - offset + spacing // 2) // spacing
    first, sums = int(offset + spacing * bins[0]), np.bincount(bins - bins[0], deltas, _SHORTEST)
    return range(first, first + spacing * len(sums), spacing), sums
