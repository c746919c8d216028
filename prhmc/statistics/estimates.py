"""Averages with their autocorrelation. pyerrors carries the fluctuations through formulas."""

from dataclasses import dataclass

import numpy as np
import pyerrors

from prhmc.io.folders.history import Columns
from prhmc.statistics.autocorrelation import gamma_method
from prhmc.statistics.series import Series, measured, quantities

FEWEST_SAMPLES = 5  # for pyerrors
_ENSEMBLE = "chain"


@dataclass(frozen=True)
class Estimate:
    """`tau_int` counts trajectories. With too few samples there is only a mean."""

    mean: float
    error: float | None
    tau_int: float | None


def averages(rows: Columns) -> dict[str, Estimate]:
    estimates = {}
    for name, column in quantities(rows).items():
        trajectories, values = measured(rows, column)
        if len(values) < FEWEST_SAMPLES:
            estimates[name] = Estimate(float(np.mean(values)), None, None)
        else:
            estimates[name] = estimate_of(observable(values), trajectories)
    return estimates


def observable(values: Series) -> pyerrors.Obs:
    """The mean of some samples, for use in formulas with others of the same trajectories."""
    return pyerrors.Obs([values], [_ENSEMBLE])


def estimate_of(quantity: pyerrors.Obs, trajectories: Series) -> Estimate:
    found = gamma_method(trajectories, quantity.deltas[_ENSEMBLE])
    return Estimate(float(quantity.value), found.error, found.tau_int)
