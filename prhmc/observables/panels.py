"""What a measurement wants drawn. `analysis/display` draws it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from prhmc.statistics.estimates import Estimate


@dataclass(frozen=True)
class HistoryPanel:
    """The samples of a mean against the trajectory, beside their autocorrelation."""

    of: Estimate


class Mark(NamedTuple):
    """An estimate times a factor, at a place along the axis."""

    x: float
    of: Estimate
    factor: float = 1.0


@dataclass(frozen=True)
class CurvePanel:
    x_label: str
    y_label: str
    lines: Mapping[str, Sequence[Mark]]  # by their legends
    logarithmic: bool = False
    level: float | None = None  # for a horizontal line


Panel = HistoryPanel | CurvePanel
