"""Figures with the range in which they should lie."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple


class Doubt(NamedTuple):
    """A reason why a figure may be so many times too large, or too small."""

    down: float
    up: float
    why: str = ""


class Span(NamedTuple):
    low: float
    value: float
    high: float

    @classmethod
    def doubted(cls, value: float, doubts: Iterable[Doubt]) -> "Span":
        """The doubts are independent, so their logarithms add in quadrature."""
        logs = [(math.log(doubt.down), math.log(doubt.up)) for doubt in doubts]
        down, up = (math.exp(math.hypot(*(pair[side] for pair in logs))) for side in (0, 1))
        return cls(value / down, value, value * up)

    def map(self, rising: Callable[[float], float]) -> "Span":
        return Span(*map(rising, self))

    @property
    def doubt(self) -> Doubt:
        return Doubt(self.value / self.low, self.high / self.value) if self.low else Doubt(1, 1)
