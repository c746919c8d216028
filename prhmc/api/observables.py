"""From our estimates to pyerrors' observables, which carry the correlations through formulas.

pyerrors' errors need even spacing. So it gets the fluctuations summed onto one grid, which is right
on average, but noisy where the spacing changes. We also keep them as they were sampled, for our own
Γ method, as long as a formula has only observables of the same trajectories.
"""

import math
import statistics
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyerrors

from prhmc.statistics.estimates import Estimate
from prhmc.statistics.series import STREAM_STRIDE, Series
from prhmc.statistics.slowness import assess

_SHORTEST = 5  # pyerrors' replica. Zeros fill a shorter one, and change no sum.
_RARE = 0.1  # A spacing that covers less than this share of a stream is a gap in it.
_OPERATORS = "add radd sub rsub mul rmul truediv rtruediv pow rpow neg abs"
_FUNCTIONS = "sqrt log exp sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh"


class Observable(pyerrors.Obs):
    """With pyerrors' usual settings it has the error of `prhmc analyze`."""

    __slots__ = ()  # So any Obs can become one. They all have a __dict__ for the rest.
    as_sampled: pyerrors.Obs | None = None  # if that was not on the grid
    own_error: float | None = None  # if it is an estimate, and no formula of them

    def gamma_method(self, **settings: Any) -> None:
        super().gamma_method(**settings)
        for ensemble in self.mc_names:
            if (self.S[ensemble], self.tau_exp[ensemble]) == (2, 0):
                self.e_dvalue[ensemble] = self._own_error_from(ensemble)
        self._dvalue = math.hypot(*self.e_dvalue.values())  # type: ignore[misc]

    def _own_error_from(self, ensemble: str) -> float:
        if self.own_error is not None:
            return self.own_error
        sampled = self if self.as_sampled is None else self.as_sampled
        names = sampled.e_content[ensemble]
        times = [np.add(sampled.idl[name], k * STREAM_STRIDE) for k, name in enumerate(names)]
        deltas = np.concatenate([sampled.deltas[name] for name in names])
        return float(assess(np.concatenate(times).astype(float), deltas[None])[0].error[0])

    gm = gamma_method


def _also_as_sampled(operation: Callable[..., Any]) -> Callable[..., Any]:
    def operate(*operands: Any) -> Any:
        result, first = operation(*operands), operands[0].as_sampled
        twins = [
            getattr(x, "as_sampled", None) if isinstance(x, pyerrors.Obs) else x for x in operands
        ]
        if type(result) is pyerrors.Obs:
            result.__class__ = Observable
            _align_replicas(result)
            if first is not None and all(
                x is not None and getattr(x, "idl", first.idl) == first.idl for x in twins
            ):
                result.as_sampled = operation(*twins)
        return result

    return operate


def _align_replicas(result: Any) -> None:
    """pyerrors needs each one's spacing to be a multiple of the shortest."""
    for ensemble in result.mc_names:
        names = result.e_content[ensemble]
        steps = [int(np.min(np.diff(result.idl[name][:1000]))) for name in names]
        if any(step % min(steps) for step in steps):
            found = {
                n: _binned(np.array(result.idl[n]), result.deltas[n], max(steps)) for n in names
            }
            before = sum(result.shape[name] for name in names)
            after = sum(len(grid) for grid, _ in found.values())
            result.N += after - before
            for name, (grid, sums) in found.items():
                result.idl[name], result.shape[name] = grid, len(grid)
                result.deltas[name] = sums * after / before


for _name in *(f"__{name}__" for name in _OPERATORS.split()), *_FUNCTIONS.split():
    setattr(Observable, _name, _also_as_sampled(getattr(pyerrors.Obs, _name)))


def as_observable(found: Estimate, names: Sequence[str]) -> pyerrors.Obs:
    """`names` has pyerrors' name for each stream."""
    numbers, places = np.divmod(found.quantity.trajectories.astype(np.int64), STREAM_STRIDE)
    streams, starts = np.unique(numbers, return_index=True)
    times, deltas = (np.split(x, starts[1:]) for x in (places, found.quantity.fluctuations()))

    def made(kind: type[Any], grids: Sequence[Any], values: Sequence[Series]) -> Any:
        # Left to itself, pyerrors takes off each stream's own mean, and misses it if they differ.
        own = [names[stream] for stream in streams]
        observable = kind(values, own, idl=grids, means=[found.mean] * len(own))
        observable._value = found.mean
        return observable

    spacing = max(map(_widest_spacing, times))
    grids, sums = zip(
        *(_binned(*each, spacing) for each in zip(times, deltas, strict=True)), strict=True
    )
    weight = sum(map(len, grids)) / len(places)
    result = made(Observable, grids, [weight * each for each in sums])
    if not all(map(np.array_equal, grids, times)):
        result.as_sampled = made(pyerrors.Obs, [each.tolist() for each in times], deltas)
    result.own_error = found.error
    result.gamma_method()
    return result


def _widest_spacing(times: Any) -> int:
    gaps, counts = np.unique(np.diff(times), return_counts=True)
    usual = (gaps * counts >= _RARE * np.ptp(times)) & (counts >= min(3, max(counts, default=0)))
    return int(max(gaps[usual], default=np.median(gaps) if len(gaps) else 1))


def _binned(times: Any, deltas: Series, spacing: int) -> tuple[range, Any]:
    """Each sample is added to the nearest point of a grid."""
    offset = statistics.mode((times % spacing).tolist())
    bins = (times - offset + spacing // 2) // spacing
    first, sums = int(offset + spacing * bins[0]), np.bincount(bins - bins[0], deltas, _SHORTEST)
    return range(first, first + spacing * len(sums), spacing), sums
