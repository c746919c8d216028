"""Averages with their autocorrelation, by Wolff's Γ method as pyerrors implements it."""

import re
from dataclasses import dataclass

import numpy as np
import pyerrors
from numpy.typing import NDArray

from prhmc.io.history import Columns

Series = NDArray[np.float64]

FEWEST_SAMPLES = 5  # for pyerrors
ENSEMBLE = "chain"
_BOOKKEEPING = re.compile(r"trajectory|thermalizing|accepted|exact|violation|correction|.*_pow\d")
_OBSERVABLES = re.compile(r"plaquette|polyakov_(re|abs)|condensate_\d+")


@dataclass(frozen=True)
class Estimate:
    """`tau_int` counts trajectories. With too few samples there is only a mean."""

    mean: float
    error: float | None
    tau_int: float | None


def quantities(rows: Columns) -> Columns:
    """The columns worth averaging that were measured at least once, and some that follow."""
    series = {}
    for name, column in rows.items():
        if not _BOOKKEEPING.fullmatch(name):
            series[name] = column
        if name == "polyakov_im":
            series["polyakov_abs"] = np.hypot(rows["polyakov_re"], column)
    # For the noisy rule it is R = exp(−δH) Ĉ that has the mean 1.
    factor = np.exp(np.minimum(-rows["delta_h"], 100))
    series["exp_minus_dh"] = factor * np.nan_to_num(rows["correction"], nan=1.0)
    return {name: column for name, column in series.items() if np.isfinite(column).any()}


def observables(rows: Columns) -> Columns:
    """The quantities that describe the state of the system."""
    return {name: c for name, c in quantities(rows).items() if _OBSERVABLES.fullmatch(name)}


def averages(rows: Columns) -> dict[str, Estimate]:
    estimates = {}
    for name, column in quantities(rows).items():
        known = np.isfinite(column)
        if np.sum(known) < FEWEST_SAMPLES:
            estimates[name] = Estimate(float(np.mean(column[known])), None, None)
        else:
            estimates[name] = estimate_of(observable(column[known]), rows["trajectory"][known])
    return estimates


def observable(values: Series) -> pyerrors.Obs:
    """Evenly spaced samples, analysed."""
    result = pyerrors.Obs([values], [ENSEMBLE])
    result.gamma_method()
    return result


def spacing(trajectories: Series) -> float:
    return float(trajectories[-1] - trajectories[0]) / (len(trajectories) - 1)


def estimate_of(quantity: pyerrors.Obs, trajectories: Series) -> Estimate:
    quantity.gamma_method()
    tau_int = quantity.e_tauint[ENSEMBLE] * spacing(trajectories)
    return Estimate(float(quantity.value), float(quantity.dvalue), float(tau_int))
