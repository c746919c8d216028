"""One picture of a chain: histories, autocorrelations and acceptance probabilities."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prhmc.errors import InputError
from prhmc.io.folders.history import Columns
from prhmc.statistics.autocorrelation import gamma_method
from prhmc.statistics.estimates import FEWEST_SAMPLES
from prhmc.statistics.series import Series, measured, observables


def draw_chain(path: Path, history: Columns, rows: Columns, title: str) -> None:
    """`rows` is the part of the history that is averaged. The rest is drawn in grey."""
    whole, averaged = observables(history), observables(rows)
    averaged.pop("polyakov_abs", None)
    figure = Figure(figsize=(10, 2.1 * len(averaged) + 2.8), layout="constrained")
    panels = figure.subplots(len(averaged) + 1, 2, width_ratios=[2, 1], squeeze=False)
    for (left, right), (name, column) in zip(panels, averaged.items(), strict=False):
        _draw_history(left, history["trajectory"], whole[name], "lightgrey")
        _draw_history(left, rows["trajectory"], column, "tab:blue")
        left.set_ylabel(name)
        _draw_autocorrelation(right, *measured(rows, column))
    left, right = panels[-1]
    _draw_history(left, rows["trajectory"], rows["delta_h"], "tab:blue")
    left.set(xlabel="trajectory", ylabel="δH")
    p = np.clip(rows["p_accept"], -0.5, 1.5)
    right.hist(p, bins=np.linspace(min(0, p.min()), max(1, p.max()), 51))
    for bound in 0, 1:
        right.axvline(bound, color="tab:red", linewidth=1)
    right.set(xlabel="acceptance probability, before clipping", ylabel="trajectories")
    figure.suptitle(title, parse_math=False, fontsize="medium", wrap=True)
    save(figure, path)


def save(figure: Figure, path: Path) -> None:
    try:
        figure.savefig(path, dpi=110)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot write the plot: {error}") from None


def _draw_history(axes: Axes, trajectories: Series, values: Series, colour: str) -> None:
    known = np.isfinite(values)
    axes.plot(trajectories[known], values[known], color=colour, linewidth=0.7)


def _draw_autocorrelation(axes: Axes, trajectories: Series, values: Series) -> None:
    axes.set(xlabel="separation in trajectories", ylabel="autocorrelation")
    if len(values) < FEWEST_SAMPLES or np.ptp(values) == 0:
        return
    found = gamma_method(trajectories, values)
    shown = slice(3 * int(np.sum(found.separations < found.window)) + 5)
    axes.plot(found.separations[shown], found.rho[shown], ".-")
    axes.axvline(found.window, color="grey", linestyle=":", label="window")
    axes.axhline(0, color="grey", linewidth=0.7)
    axes.legend()
