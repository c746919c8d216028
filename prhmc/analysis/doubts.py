"""Reasons not to trust a chain's averages yet."""

import math
from collections.abc import Mapping

import numpy as np

from prhmc.analysis.averages import Estimate, Series, observable, observables
from prhmc.io.history import Columns

# The Γ method needs a chain of many autocorrelation times, and underestimates τ in a shorter one.
_LEAST_TAUS, _LEAST_TRAJECTORIES = 50, 100
_DRIFT_SIGMAS = 4.5


def doubts(rows: Columns, estimates: Mapping[str, Estimate]) -> list[str]:
    length, series, found = len(rows["trajectory"]), observables(rows), []
    taus = {name: estimates[name].tau_int or 0.0 for name in series}
    slowest = max(taus, key=lambda name: taus[name], default=None)
    if slowest and length < (needed := max(_LEAST_TAUS * taus[slowest], _LEAST_TRAJECTORIES)):
        reason = f" ({slowest} has tau_int = {taus[slowest]:.1f})" if taus[slowest] else ""
        found.append(
            f"The chain is too short for its autocorrelation{reason}, so the errors may be too "
            f"small. It has {length} trajectories and needs at least {math.ceil(needed)}."
        )
    drifting = [name for name, column in series.items() if _drifts(column[np.isfinite(column)])]
    if drifting:
        found.append(
            f"The chain is still drifting in {', '.join(drifting)}, so it may not be thermalized. "
            "Look at it with --plot, and leave out its beginning with --skip."
        )
    return found


def _drifts(values: Series) -> bool:
    """Whether there is a steady trend, or a beginning that is unlike the second half.

    A drift inflates the error of the whole series and would hide behind it. So the errors come
    from the residuals of the trend, and from the second half.
    """
    if len(values) < 20 or np.ptp(values) == 0:
        return False
    time = np.linspace(-0.5, 0.5, len(values))
    slope, mean = np.polyfit(time, values, 1)
    if abs(slope) > _DRIFT_SIGMAS * math.sqrt(12) * observable(values - mean - slope * time).dvalue:
        return True
    late = observable(values[len(values) // 2 :])
    return any(
        abs(np.mean(early) - late.value)
        > _DRIFT_SIGMAS * late.dvalue * math.sqrt(1 + late.N / len(early))
        for early in (values[: len(values) // 10], values[: len(values) // 4])
    )
