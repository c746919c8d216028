"""Whether a reweighted susceptibility has a peak that noise has not made. It needs no MPI.

A search looks at many curves, and walks towards whatever is high. So it asks for more than the two
errors of a `clear` peak: see `Summit.is_distinct`.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from prhmc.analysis.scans.beta_curves import SUSCEPTIBILITY
from prhmc.analysis.scans.transition import Transition
from prhmc.statistics.peaks import Peak, Value

# Shares of the top's height.
_EACH_END, _BOTH_ENDS = 0.8, 0.65  # The flanks go on while an end, or their mean, is higher.
_FLAT = 0.2  # a fall that is too small to wait for
_SURE = 3.0  # errors


@dataclass(frozen=True)
class Summit:
    """The highest place of a curve, which may be one of its ends."""

    name: str
    beta: float
    top: Value
    ends: dict[int, Value]  # on the sides −1 and 1
    peak: Peak | None

    @classmethod
    def of(cls, transition: Transition) -> Self | None:
        """None if a point cannot be reweighted, or the curve is only noise."""
        family, name = transition.family, f"{transition.quantity}{SUSCEPTIBILITY}"
        if family.coverage.torn or family.left_out or len(family.stretches_of(name)) != 1:
            return None
        (own,), (of_all,) = family.stretches_of(name), family.coverage.stretches
        low, high = max(own.reach[0], of_all.reach[0]), min(own.reach[1], of_all.reach[1])
        peak = transition.peak
        betas = [low, high, peak.beta.mean] if peak else np.clip(own.grid(), low, high).tolist()
        curve = family.at(betas)
        if not all(name in values for values in curve.values()):
            return None
        best = max(curve, key=lambda beta: curve[beta][name].mean)
        ends = {-1: curve[min(curve)][name], 1: curve[max(curve)][name]}
        top = curve[best][name]
        return cls(name, best, top, ends, peak) if top.mean > 0 else None

    @property
    def open_sides(self) -> list[int]:
        """Those on which it has not fallen far enough."""
        shares = {side: end.mean / self.top.mean for side, end in self.ends.items()}
        if high := [side for side, share in shares.items() if share > _EACH_END]:
            return high
        return [*shares] if shares[-1] * shares[1] > _BOTH_ENDS**2 else []

    @property
    def unsure_sides(self) -> list[int]:
        """Those on which noise may have made its fall."""
        return [side for side, drop in self._drops.items() if drop.mean <= _SURE * drop.error]

    @property
    def is_distinct(self) -> bool:
        """Whether it surely falls on both sides, or surely falls far on the two together."""
        if not self.unsure_sides:
            return True
        ends = math.prod(end.mean + 2 * end.error for end in self.ends.values())
        return not self.open_sides and ends <= (_EACH_END * (self.top.mean - self.top.error)) ** 2

    def why_no_peak(self, low: float, high: float) -> str | None:
        """Once that is sure. The range must have no room for points on the open sides."""
        margin = 2 * self.peak.beta.error if self.peak else 0
        rises = len(self.unsure_sides) < 2
        start = f"The range {low}:{high} holds no peak: {self.name}"
        if rises and not low - margin < self.beta < high + margin:
            side, end = ("below", low) if self.beta <= low else ("above", high)
            return f"{start} rises towards beta = {end}. Widen the range {side} it."
        flat = [
            f"beta = {low if side < 0 else high}"
            for side, drop in self._drops.items()
            if drop.mean + 2 * drop.error < _FLAT * self.top.mean
        ]
        if flat and not self.is_distinct:
            return f"{start} does not clearly fall towards {' or '.join(flat)}. Widen the range."
        return None

    @property
    def _drops(self) -> dict[int, Value]:
        """From the top to each end. Their errors are on the safe side."""
        return {
            side: Value(self.top.mean - end.mean, math.hypot(self.top.error, end.error))
            for side, end in self.ends.items()
        }
