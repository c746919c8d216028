"""The panels that show how a peak depends on the volume."""

import numpy as np
from matplotlib.axes import Axes

from prhmc.analysis.display.text import brief
from prhmc.analysis.scans.volumes import InfiniteVolume


def draw_places(axes: Axes, limit: InfiniteVolume) -> None:
    """With the line, a band for its error, and its end at an infinite volume."""
    inverse = 1 / np.array(limit.volumes)
    means, errors, _ = np.transpose([peak.beta for peak in limit.peaks])
    axes.errorbar(inverse, means, errors, fmt="ko", markersize=4, capsize=2)
    beta, error, _ = limit.beta_c
    axes.errorbar([0], [beta], [error], fmt="C3s", markersize=4, capsize=2)
    grid = np.linspace(0, 1.05 * inverse[0], 30)
    line, band = np.transpose([limit.line.at(x) for x in grid])
    axes.plot(grid, line, "C3", linewidth=1)
    axes.fill_between(grid, line - band, line + band, color="C3", alpha=0.15, lw=0)
    axes.set(xlabel="1/V", ylabel=f"β_c of {limit.quantity}")
    axes.locator_params(axis="x", nbins=4)
    axes.ticklabel_format(useOffset=False)
    doubt = "" if limit.is_checked else ", not checked"
    axes.set_title(f"{limit.name}: {brief(beta, error)}{doubt}", fontsize="small", parse_math=False)


def draw_heights(axes: Axes, limit: InfiniteVolume) -> None:
    """With the line that is proportional to V and meets the last."""
    pairs = zip(limit.volumes, limit.peaks, strict=True)
    if known := [(volume, *peak.height[:2]) for volume, peak in pairs if peak.height.determined]:
        volumes, means, errors = np.transpose(known)
        axes.errorbar(volumes, means, errors, fmt="ko", markersize=4, capsize=2)
        axes.plot([0, volumes[-1]], [0, means[-1]], "C3--", linewidth=1, label="first order")
        axes.set(xlabel="V", ylabel="height of the peak")
        axes.locator_params(axis="x", nbins=4)
        axes.legend(fontsize="small", frameon=False)
