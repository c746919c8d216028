"""Averages with their autocorrelation, by Wolff's Γ method as pyerrors implements it."""

from dataclasses import dataclass

import numpy as np
import pyerrors
from numpy.typing import NDArray

from prhmc.io.history import Columns

_BOOKKEEPING = {"trajectory", "thermalizing", "accepted", "exact", "violation", "correction"}
_FEWEST_SAMPLES = 5  # for pyerrors


@dataclass(frozen=True)
class Estimate:
    """`tau_int` counts trajectories. With too few samples there is only a mean."""

    mean: float
    error: float | None
    tau_int: float | None


def averages(rows: Columns) -> dict[str, Estimate]:
    """An estimate for each quantity that was measured at least once."""
    series = {name: column for name, column in rows.items() if name not in _BOOKKEEPING}
    # For the noisy rule it is R = exp(−δH) Ĉ that has the mean 1.
    factor = np.exp(np.minimum(-rows["delta_h"], 300))
    series["exp_minus_dh"] = factor * np.nan_to_num(rows["correction"], nan=1.0)
    estimates = {}
    for name, column in series.items():
        measured = np.isfinite(column)
        if measured.any():
            estimates[name] = _estimate(column[measured], rows["trajectory"][measured])
    return estimates


def _estimate(values: NDArray[np.float64], trajectories: NDArray[np.float64]) -> Estimate:
    if len(values) < _FEWEST_SAMPLES:
        return Estimate(float(np.mean(values)), None, None)
    observable = pyerrors.Obs([values], ["chain"])
    observable.gamma_method()
    spacing = (trajectories[-1] - trajectories[0]) / (len(values) - 1)
    tau_int = observable.e_tauint["chain"] * spacing
    return Estimate(float(observable.value), float(observable.dvalue), float(tau_int))
