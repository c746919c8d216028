"""Whether a reweighted susceptibility has a peak that noise has not made. It needs no MPI.

A search looks at many curves, and walks towards whatever is high. So it asks for more than the two
errors of a `clear` peak: the curve must be known well, and must fall far on both sides.
"""

import math
from dataclasses import dataclass
from typing import Self

from prhmc.analysis.scans.beta_curves import SUSCEPTIBILITY
from prhmc.analysis.scans.transition import Transition
from prhmc.statistics.peaks import Peak, Value

# These are all shares of the top's height.
_EACH_END, _BOTH_ENDS, _ERROR = 0.8, 0.65, 0.1  # at most. For both ends it is the geometric mean.
_SHALLOW_END, _SHALLOW_ERROR = 0.9, 0.04  # where the range has no room for the flanks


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
        if family.coverage.torn or family.left_out:
            return None
        (stretch,), peak = family.coverage.stretches, transition.peak
        curve = family.at([*stretch.reach, peak.beta.mean]) if peak else family.on_a_grid()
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
    def is_distinct(self) -> bool:
        """If any side is open, no point can be added there."""
        if not self.open_sides:
            return self.top.error <= _ERROR * self.top.mean
        return self.top.error <= _SHALLOW_ERROR * self.top.mean and not self._is_flat

    def why_no_peak(self, low: float, high: float) -> str | None:
        """Once that is sure. If any side is open, no point can be added there."""
        margin = 2 * self.peak.beta.error if self.peak else 0
        lowest = min(self.ends.values())
        rises = self.top.mean - lowest.mean > 3 * math.hypot(self.top.error, lowest.error)
        start = f"The range {low}:{high} holds no peak: {self.name}"
        if rises and not low - margin < self.beta < high + margin:
            side, end = ("below", low) if self.beta <= low else ("above", high)
            return f"{start} rises towards beta = {end}. Widen the range {side} it."
        if self._is_flat and self.top.error <= _SHALLOW_ERROR * self.top.mean:
            sides = (f"beta = {low if side < 0 else high}" for side in self._flat_sides)
            return (
                f"{start} falls by less than {1 - _SHALLOW_END:.0%} towards {' and '.join(sides)}. "
                "Widen the range."
            )
        return None

    @property
    def _flat_sides(self) -> list[int]:
        return [side for side, end in self.ends.items() if end.mean > _SHALLOW_END * self.top.mean]

    @property
    def _is_flat(self) -> bool:
        return bool(self._flat_sides)
