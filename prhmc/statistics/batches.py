"""The errors of `gamma_method` for many series at once.

Curves need some 10⁵ of them. For short series Python's overhead would then be most of the time.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft

from prhmc.statistics.autocorrelation import WOLFFS_S, gamma_method
from prhmc.statistics.series import STREAM_STRIDE, Series, stream_slices

_LONG = 4096  # samples


def errors_of_rows(trajectories: Series, rows: NDArray[np.float64]) -> Series:
    """Each row is a series on these trajectories, which varies."""
    count, gaps = len(trajectories), np.diff(trajectories)
    if count > _LONG or len(np.unique(gaps[gaps < STREAM_STRIDE / 2])) != 1:
        return np.array([gamma_method(trajectories, row).error for row in rows])
    streams = stream_slices(trajectories)
    lengths = [stream.stop - stream.start for stream in streams]
    windows = np.arange(1, max(2, max(lengths) // 2))
    deviations = rows - np.mean(rows, axis=1, keepdims=True)
    size = next_fast_len(max(lengths) + len(windows), real=True)
    spectra = (rfft(deviations[:, stream], size) for stream in streams)
    products = irfft(sum(each.real**2 + each.imag**2 for each in spectra), size)
    pairs = count - np.sum(np.minimum.outer(lengths, windows), axis=0)
    variance = products[:, :1] / count
    excess = np.maximum(np.cumsum(products[:, windows] / pairs, axis=1) / variance, 1e-15)
    slowest = WOLFFS_S / np.log1p(1 / excess)
    enough = np.exp(-windows / slowest) < slowest / np.sqrt(windows * count)
    enough[:, -1] = True
    last = np.argmax(enough, axis=1)
    tau = (0.5 + excess[np.arange(len(rows)), last]) * (1 + (2 * windows[last] + 1) / count)
    return np.sqrt(2 * tau * variance[:, 0] / count)
