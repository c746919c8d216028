"""Wolff's Γ method (hep-lat/0306017) for many series on the same trajectories. It needs only NumPy.

A scan has some 10⁵ short series, for which Python's overhead would be most of the time.

Several streams are what Wolff and pyerrors call replicas: pairs are counted within each, and share
one autocorrelation. Deviations are from the mean of all, as in Wolff's paper. pyerrors takes off
each replica's own mean, so its error does not grow when they disagree.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from prhmc.statistics.series import RARE_GAPS, Rows, Series, clock, stream_slices
from prhmc.statistics.spacings import Cells, EvenSamples

_DENSE_ENOUGH = 20  # If the dense stretches last so many τ_int, narrow cells tell Γ better.
_BATCH = 2**16  # values


class Autocorrelations(NamedTuple):
    """For each series, the fields of an `Autocorrelation`."""

    error: Series
    tau_int: Series
    window: Series
    least_tau: Series
    spacing: Series
    span: Series


def batches(trajectories: Sequence[Series]) -> Iterator[list[int]]:
    """The places of those series that can be the rows of one call. A long one goes alone."""
    groups: dict[bytes | int, list[int]] = {}
    for place, own in enumerate(trajectories):
        groups.setdefault(own.tobytes() if len(own) < _BATCH else place, []).append(place)
    for group in groups.values():
        size = 1 + _BATCH // len(trajectories[group[0]])
        yield from (group[start : start + size] for start in range(0, len(group), size))


def as_rows(series: Sequence[Series]) -> Rows:
    return np.array(series) if len(series) > 1 else series[0][None]  # One needs no copy.


def autocorrelations(trajectories: Series, rows: Rows) -> Autocorrelations:
    """The trajectories must rise, and there must be at least two. They may be `join`ed."""
    count, gaps = len(trajectories), _gaps_within_streams(trajectories)
    table = np.zeros((len(Autocorrelations._fields), len(rows)))
    found, deviations = Autocorrelations(*table), rows - rows.sum(axis=1, keepdims=True) / count
    squares = np.einsum("rn,rn->r", deviations, deviations)
    found.spacing[:] = narrow = gaps.min() if len(gaps) else 1.0
    found.error[~np.isfinite(squares)] = np.nan
    found.tau_int[:], found.span[:] = narrow / 2, narrow * count
    if not len(gaps):  # One sample of each stream: they are independent.
        found.error[:] = np.sqrt(squares / (count - 1)) / math.sqrt(count)
        return found
    if not (varies := (squares >= 1e-300 * count) & (rows != rows[:, :1]).any(axis=1)).any():
        return found
    streams = stream_slices(trajectories)

    def fill(which: np.ndarray, spacing: float, even: bool = False) -> None:
        own = deviations if which.all() else deviations[which]
        samples = EvenSamples(own, streams) if even else Cells(own, streams, trajectories, spacing)
        table[:4, which] = samples.summed() * [[1], [spacing], [spacing], [spacing]]
        found.spacing[which] = spacing

    if narrow == gaps.max():
        fill(varies, narrow, even=True)
        return found
    narrow, wide = np.quantile(gaps, [RARE_GAPS, 1 - RARE_GAPS], method="lower").tolist()
    found.span[:] = clock(trajectories)[-1]
    fill(varies, wide)
    dense = varies & (narrow * np.sum(gaps <= narrow) >= _DENSE_ENOUGH * found.tau_int)
    if narrow < wide and dense.any():
        fill(dense, narrow)
    return found


def _gaps_within_streams(trajectories: Series) -> Series:
    gaps, streams = trajectories[1:] - trajectories[:-1], stream_slices(trajectories)
    return np.delete(gaps, [stream.start - 1 for stream in streams[1:]]) if streams[1:] else gaps
