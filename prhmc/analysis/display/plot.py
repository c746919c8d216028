"""One picture of a chain: each measurement's panels, and the acceptance step."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prhmc.analysis.reducer import quantities, quantities_of
from prhmc.analysis.streams import Stream
from prhmc.errors import InputError
from prhmc.observables.panels import CurvePanel, HistoryPanel, Mark, Panel
from prhmc.statistics.autocorrelation import gamma_method
from prhmc.statistics.estimates import FEWEST_SAMPLES, Quantity
from prhmc.statistics.series import Columns

_LONGEST_LEGEND = 8


def chain_figure(stream: Stream, title: str) -> Figure:
    """What is not averaged is drawn in grey, as far as it lies in the range of the rest."""
    panels, rows = list(_panels(stream)), stream.rows
    histories = [panel.of.quantity for panel in panels if isinstance(panel, HistoryPanel)]
    curves = [panel for panel in panels if isinstance(panel, CurvePanel) and _has_marks(panel)]
    has_steps = "p_accept" in rows and "delta_h" in rows
    count = max(1, len(histories) + has_steps + (len(curves) + 1) // 2)
    figure = Figure(figsize=(10, 2.1 * count + 0.8), layout="constrained")
    grid, whole = figure.add_gridspec(count, 6), {q.name: q for q in quantities(stream.whole)}
    for row, quantity in enumerate(histories):
        left, right = figure.add_subplot(grid[row, :4]), figure.add_subplot(grid[row, 4:])
        _draw_history(left, quantity, whole[quantity.name])
        _draw_autocorrelation(right, quantity)
    if has_steps:
        row = len(histories)
        _draw_steps(figure.add_subplot(grid[row, :4]), figure.add_subplot(grid[row, 4:]), rows)
    for number, curve in enumerate(curves):
        row, column = len(histories) + has_steps + number // 2, 3 * (number % 2)
        _draw_curve(figure.add_subplot(grid[row, column : column + 3]), curve)
    figure.suptitle(title, parse_math=False, fontsize="medium", wrap=True)
    return figure


def save(figure: Figure, path: Path) -> None:
    try:
        figure.savefig(path, dpi=110)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot write the plot: {error}") from None


def _panels(stream: Stream) -> Iterator[Panel]:
    for samples in stream.dataset.samples:
        names = {quantity.name for quantity in quantities_of(samples)}
        own = [each for each in stream.estimates if each.quantity.name in names]
        yield from samples.measurement.panels(own)


def _draw_history(axes: Axes, averaged: Quantity, whole: Quantity) -> None:
    axes.plot(averaged.trajectories, *averaged.series, color="tab:blue", linewidth=0.7)
    axes.set(xlabel="trajectory", ylabel=averaged.name, ylim=axes.get_ylim())
    before = whole.trajectories <= averaged.trajectories[0]
    axes.plot(whole.trajectories[before], whole.series[0][before], color="lightgrey", linewidth=0.7)


def _draw_autocorrelation(axes: Axes, quantity: Quantity) -> None:
    axes.set(xlabel="separation in trajectories", ylabel="autocorrelation")
    (values,) = quantity.series
    if len(values) < FEWEST_SAMPLES or np.ptp(values) == 0:
        return
    found = gamma_method(quantity.trajectories, values)
    shown = slice(3 * int(np.sum(found.separations < found.window)) + 5)
    axes.plot(found.separations[shown], found.rho[shown], ".-")
    axes.axvline(found.window, color="grey", linestyle=":", label="window")
    axes.axhline(0, color="grey", linewidth=0.7)
    axes.legend()


def _draw_steps(left: Axes, right: Axes, rows: Columns) -> None:
    left.plot(rows["trajectory"], rows["delta_h"], color="tab:blue", linewidth=0.7)
    left.set(xlabel="trajectory", ylabel="δH")
    p = np.clip(rows["p_accept"], -0.5, 1.5)
    right.hist(p, bins=np.linspace(min(0, p.min()), max(1, p.max()), 51).tolist())
    for bound in 0, 1:
        right.axvline(bound, color="tab:red", linewidth=1)
    right.set(xlabel="probability to accept, unclipped", ylabel="trajectories")


def _drawn(marks: Sequence[Mark], logarithmic: bool) -> list[Mark]:
    return [m for m in marks if m.of.determined and (m.of.mean > 0 or not logarithmic)]


def _has_marks(panel: CurvePanel) -> bool:
    return any(_drawn(marks, panel.logarithmic) for marks in panel.lines.values())


def _draw_curve(axes: Axes, panel: CurvePanel) -> None:
    for legend, marks in panel.lines.items():
        drawn = _drawn(marks, panel.logarithmic)
        x, y = [m.x for m in drawn], [m.factor * m.of.mean for m in drawn]
        errors = [m.factor * (m.of.error or 0) for m in drawn]
        axes.errorbar(x, y, errors, fmt=".-", linewidth=0.8, label=legend)
    if panel.level is not None and axes.get_ylim()[1] > panel.level / 2:
        axes.axhline(panel.level, color="grey", linestyle=":")
    if all(isinstance(mark.x, int) for marks in panel.lines.values() for mark in marks):
        axes.locator_params(axis="x", integer=True)
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
    axes.set_yscale("log" if panel.logarithmic else "linear")
    if any(panel.lines) and len(panel.lines) <= _LONGEST_LEGEND:
        axes.legend(fontsize="small")
