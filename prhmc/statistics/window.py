"""Where the Γ method ends its sum over the autocorrelation, for many series at once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from prhmc.statistics.series import Rows, Series

Gamma = Callable[[int], Rows]  # gives each series' Γ at so many multiples of a spacing, from 0 on
Windows = NDArray[np.intp]

_WOLFFS_S = 2.0  # the slowest mode's time, over the one that τ_int suggests
# If τ_int is so many errors above that of one exponential, there is a slower mode behind a fast
# one. Wolff's window would cut off its tail, so S is doubled.
_TAIL = 2.0
_FIRST_LAGS = 32


def up_to_the_window(gamma: Gamma, count: int, longest: int) -> tuple[Rows, Windows]:
    """Γ, with zeros beyond the window, and that window. `longest` is the longest stream."""
    widest, lags = max(1, longest // 2 - 1), _FIRST_LAGS
    while True:
        found = gamma(min(lags, widest + 1))
        excess = np.maximum(found[:, 1:].cumsum(axis=1) / found[:, :1], 1e-15)  # τ_int − ½
        windows = _first_good(excess, _WOLFFS_S, count)
        tau = 0.5 + excess[np.arange(len(found)), windows - 1]
        least = np.maximum(0.5, exponential_tau(found[:, 1] / found[:, 0]))
        if (tailed := tau > least * (1 + _TAIL * np.sqrt(4 * windows / count))).any():
            windows[tailed] = _first_good(excess[tailed], 2 * _WOLFFS_S, count)
        if (last := windows.max()) < excess.shape[1] or lags > widest:
            return found[:, : last + 1] * (np.arange(last + 1) <= windows[:, None]), windows
        lags = max(3 * lags, round(8 * excess[:, -1].max())) if lags < 200 else 30 * lags


def exponential_tau(rho: Series) -> Series:
    """The τ_int of an exponential with this ρ(1), or 0 if there is none."""
    return np.where((rho > 0) & (rho < 1), (1 + rho) / np.maximum(1 - rho, 1e-15) / 2, 0.0)


def _first_good(excess: Rows, factor: float, count: int) -> Windows:
    """The first window beyond which more noise is added than bias removed, or else the last."""
    windows, slowest = np.arange(1, excess.shape[1] + 1), factor / np.log1p(1 / excess)
    enough = np.exp(-windows / slowest) < slowest / np.sqrt(windows * count)
    enough[:, -1] = True
    return np.asarray(windows[enough.argmax(axis=1)])
