"""What follows from a flow or a correlator. The values may be plain numbers or carry errors."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

_REFERENCE = 0.3
_ROUNDING = 1e-28  # A correlator that has fallen by this much is rounding error.


def flow_scales(times: Sequence[float], energies: Sequence[Any]) -> dict[str, Any]:
    """t₀ and w₀, where t²E and t d(t²E)/dt first reach 0.3, or None if the flow is too short."""
    curve = [(t, t * t * energy) for t, energy in zip(times, energies, strict=True)]
    slopes = [
        ((s + t) / 2, (b - a) * (s + t) / (2 * (t - s))) for (s, a), (t, b) in pairwise(curve)
    ]
    square = _crossing(slopes)
    return {"t0": _crossing(curve), "w0": None if square is None else square**0.5}


def _crossing(curve: Sequence[tuple[float, Any]]) -> Any:
    for (s, a), (t, b) in pairwise(curve):
        if float(a) < _REFERENCE <= float(b):
            return s + (t - s) * (_REFERENCE - a) / (b - a)
    return None


def effective_masses(correlator: Sequence[Any]) -> list[Any]:
    """For t = 1 … T/2, the m of the cosh through C(t − 1), C(t) and C(t + 1), or else None."""
    extent = len(correlator)
    folded = [correlator[t % extent] + correlator[-t] for t in range(extent // 2 + 2)]
    ratios = [
        (folded[t - 1] + folded[t + 1]) / (2 * folded[t])
        if float(folded[t]) > _ROUNDING * float(folded[0])
        else 0
        for t in range(1, extent // 2 + 1)
    ]
    return [np.arccosh(ratio) if float(ratio) > 1 else None for ratio in ratios]
