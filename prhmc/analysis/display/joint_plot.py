"""One picture of several runs: histograms, points and reweighted curves."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prhmc.analysis.display.plot import save
from prhmc.analysis.reducer import phase_means
from prhmc.analysis.results import Results
from prhmc.analysis.scans.ensembles import BETA, Ensemble, grouped, spell
from prhmc.analysis.scans.joint import Curves, Joint
from prhmc.statistics.series import Columns

_KINDS = {"": "mean", "_susceptibility": "susceptibility", "_binder": "Binder cumulant"}
_SHADES = "Blues", "Oranges", "Greens", "Purples", "Reds", "Greys"
_UNKNOWN = np.nan, np.nan

Line = Sequence[tuple[Ensemble, Results]]  # points that differ only along the axis


def draw_joint(path: Path, joint: Joint, title: str) -> None:
    """A row for each observable, and a colour for each family of points."""
    points = [point for point, _ in joint.points]
    found = dict.fromkeys(name for point in points for name in _observables(point))
    names = [name for name in found if name != "polyakov_re"] or ["plaquette"]
    axis = _axis(points)
    others = ({key: v for key, v in point.values.items() if key != axis} for point in points)
    lines = grouped(zip(others, joint.points, strict=True))

    figure = Figure(figsize=(13, 2.7 * len(names) + 0.9), layout="constrained")
    panels = figure.subplots(len(names), 4, squeeze=False)
    for number, (values, line) in enumerate(lines):
        shades = _SHADES[number % len(_SHADES)]
        curves = next((c for c in joint.curves if axis == BETA and c.family.values == values), None)
        for (histograms, *plots), name in zip(panels, names, strict=True):
            _draw_histograms(histograms, line, name, axis, shades)
            for axes, (ending, label) in zip(plots, _KINDS.items(), strict=True):
                axes.set(xlabel="β" if axis == BETA else axis, ylabel=f"{name}: {label}")
                _draw_points(axes, line, name + ending, axis, shades, spell(values))
                if curves:
                    _draw_curve(axes, curves, name + ending, shades)
    for row in panels:
        for axes in row[1:]:
            axes.locator_params(axis="x", nbins=5)
            axes.set_visible(bool(np.isfinite(axes.dataLim.intervaly).all()))
    _draw_legend(figure, panels[0, 0], "outside lower left", columns=6)
    _draw_legend(figure, panels[0, 1], "outside lower right", columns=2)
    figure.suptitle(title, parse_math=False, fontsize="medium", wrap=True)
    save(figure, path)


def _observables(point: Ensemble) -> Columns:
    return {each.name: each.series[0] for each in phase_means(point.dataset)}


def _draw_legend(figure: Figure, axes: Axes, where: Any, columns: int) -> None:
    """Below the panels, unless it would be too long."""
    handles, labels = axes.get_legend_handles_labels()
    if 0 < len(labels) <= 4 * columns:
        figure.legend(handles, labels, loc=where, ncols=columns, fontsize="small", frameon=False)


def _axis(points: Sequence[Ensemble]) -> str:
    """β, unless only another number differs between the points."""
    keys = points[0].values
    numbers = (k for k in keys if all(isinstance(p.values[k], int | float) for p in points))
    return BETA if BETA in keys else next(numbers, BETA)


def _place(point: Ensemble, axis: str) -> float:
    return point.values.get(axis, point.parameters.gauge.beta)


def _draw_histograms(axes: Axes, line: Line, name: str, axis: str, shades: str) -> None:
    axes.set(xlabel=name, ylabel="density of fields")
    symbol = "β" if axis == BETA else axis
    for (point, _), depth in zip(line, np.linspace(1, 0.4, len(line))[::-1], strict=True):
        values = _observables(point).get(name, np.empty(0))
        if len(values := values[np.isfinite(values)]) and np.ptp(values) > 1e-9:
            density, edges = np.histogram(values, min(30, len(values) // 20 + 3), density=True)
            colour = colormaps[shades](depth)
            axes.stairs(density, edges, color=colour, label=f"{symbol} = {_place(point, axis):g}")


def _draw_points(axes: Axes, line: Line, name: str, axis: str, shades: str, label: str) -> None:
    known = [(_place(p, axis), e) for p, results in line if (e := results.estimates.get(name))]
    axes.errorbar(
        [place for place, _ in known],
        [estimate.mean for _, estimate in known],
        [estimate.error or 0 for _, estimate in known],
        fmt="o",
        markersize=4,
        capsize=2,
        color=colormaps[shades](0.85),
        label=label,
    )


def _draw_curve(axes: Axes, curves: Curves, name: str, shades: str) -> None:
    """With a band for its error, and one for that of β_c."""
    colour = colormaps[shades](0.7)
    for stretch in curves.family.overlap.stretches:
        # What is measured less often may have gaps of its own. NaN breaks the line there.
        found = [(b, *v.get(name, _UNKNOWN)) for b, v in curves.values.items() if stretch.covers(b)]
        betas, means, errors = np.reshape(found, (-1, 3)).T
        axes.plot(betas, means, color=colour, linewidth=1)
        axes.fill_between(betas, means - errors, means + errors, color=colour, alpha=0.2, lw=0)
    observable = name.removesuffix("_susceptibility")
    if observable != name and (peak := curves.peaks.get(observable)):
        beta, error = peak.beta
        limits = axes.get_xlim()
        axes.axvline(beta, color=colour, linewidth=0.8, linestyle="--")
        axes.axvspan(
            max(beta - error, limits[0]),
            min(beta + error, limits[1]),
            color=colour,
            alpha=0.1,
            lw=0,
        )
