"""One picture of several runs: histograms, points and reweighted curves."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prhmc.analysis.display.volume_plot import draw_heights, draw_places
from prhmc.analysis.scans.beta_curves import BINDER, SUSCEPTIBILITY, beta_of
from prhmc.analysis.scans.ensembles import BETA, Ensemble, grouped, spell
from prhmc.analysis.scans.joint import Curves, Joint, headlines
from prhmc.statistics.estimates import Estimate, Quantity
from prhmc.statistics.peaks import Peak

_KINDS = {"": "mean", SUSCEPTIBILITY: "susceptibility", BINDER: "Binder cumulant"}
_SHADES = "Blues", "Oranges", "Greens", "Purples", "Reds", "Greys"
_MOST_HISTOGRAMS = 24  # of a line

# The points that differ only along the axis, each with its place and its estimates by their titles
Line = Sequence[tuple[float, dict[str, Estimate]]]


def joint_figure(joint: Joint, title: str) -> Figure:
    """A row for each headline that tells the phases apart, and a panel for each other one.

    Each family of points has a colour. Each infinite volume has two panels more.
    """
    found = {name: e.quantity for _, own in joint.points for name, e in headlines(own).items()}
    rows = [name for name, each in found.items() if each.of_the_phase and each.is_mean]
    others = [name for name in found if name not in rows]
    count = max(1, len(rows) + math.ceil((len(others) + 2 * len(joint.infinite_volumes)) / 4))
    figure = Figure(figsize=(13, 2.7 * count + 0.9), layout="constrained")
    panels, axis = figure.subplots(count, 4, squeeze=False), _axis([p for p, _ in joint.points])
    symbol = "β" if axis == BETA else axis
    plots = {
        name + ending: (axes, f"{name}: {label}")
        for name, row in zip(rows, panels, strict=False)
        for axes, (ending, label) in zip(row[1:], _KINDS.items(), strict=True)
    }
    rest = panels[len(rows) :].flat
    plots |= {name: (next(rest), name) for name in others}
    for limit in joint.infinite_volumes:
        draw_places(next(rest), limit)
        draw_heights(next(rest), limit)
    for (one, _), (other, _) in pairwise(plots.values()):
        other.sharex(one)

    for number, (values, line) in enumerate(_lines(joint, axis)):
        shades = _SHADES[number % len(_SHADES)]
        curves = next((c for c in joint.curves if axis == BETA and c.family.values == values), None)
        for name, axes in zip(rows, panels[:, 0], strict=False):
            _draw_histograms(axes, line, name, symbol, shades)
        for name, (axes, label) in plots.items():
            axes.set(xlabel=symbol, ylabel=label)
            axes.locator_params(axis="x", nbins=5)
            _draw_points(axes, line, name, shades, spell(values))
            if curves and name in curves.family.quantities:
                _draw_curve(axes, curves, curves.family.quantities[name], shades)
            peaks = curves.peaks if curves and name.endswith(SUSCEPTIBILITY) else {}
            if peak := peaks.get(name.removesuffix(SUSCEPTIBILITY)):
                _draw_peak(axes, peak, shades)
    for axes in panels.flat:
        axes.set_visible(bool(np.isfinite(axes.dataLim.intervaly).all()))
    if rows:
        _draw_legend(figure, panels[0, 0], "outside lower left", columns=6)
    _draw_legend(figure, panels[0, 1 if rows else 0], "outside lower right", columns=2)
    figure.suptitle(title, parse_math=False, fontsize="medium", wrap=True)
    return figure


def _axis(points: Sequence[Ensemble]) -> str:
    """β, unless only another number differs between the points."""
    keys = points[0].values
    numbers = (k for k in keys if all(isinstance(p.values[k], int | float) for p in points))
    return BETA if BETA in keys else next(numbers, BETA)


def _lines(joint: Joint, axis: str) -> list[tuple[dict[str, Any], list[Any]]]:
    """Each `Line`, with the values that tell it from the others."""
    return grouped(
        (
            {key: value for key, value in point.values.items() if key != axis},
            (
                point.values.get(axis, beta_of(point)),
                {each.quantity.title: each for each in results.all_estimates},
            ),
        )
        for point, results in joint.points
    )


def _draw_legend(figure: Figure, axes: Axes, where: Any, columns: int) -> None:
    """Below the panels, unless it would be too long."""
    handles, labels = axes.get_legend_handles_labels()
    if 0 < len(labels) <= 4 * columns:
        figure.legend(handles, labels, loc=where, ncols=columns, fontsize="small", frameon=False)


def _draw_histograms(axes: Axes, line: Line, name: str, symbol: str, shades: str) -> None:
    shown = line[:: (stride := math.ceil(len(line) / _MOST_HISTOGRAMS))]
    axes.set(xlabel=name, ylabel="density of fields" + (stride > 1) * f", at 1 point in {stride}")
    for (place, estimates), depth in zip(shown, np.linspace(1, 0.4, len(shown))[::-1], strict=True):
        if name in estimates and np.ptp(values := estimates[name].quantity.series[0]) > 1e-9:
            density, edges = np.histogram(values, min(30, len(values) // 20 + 3), density=True)
            axes.stairs(
                density, edges, color=colormaps[shades](depth), label=f"{symbol} = {place:g}"
            )


def _draw_points(axes: Axes, line: Line, name: str, shades: str, label: str) -> None:
    known = [(place, own[name]) for place, own in line if name in own and own[name].determined]
    means, errors = [e.mean for _, e in known], [e.error or 0 for _, e in known]
    room = [max(0, e.mean - e.quantity.least) for _, e in known]
    axes.errorbar(
        [place for place, _ in known],
        means,
        np.array([np.minimum(errors, room), errors]),
        fmt="o",
        markersize=4 if len(known) < 40 else 2,
        capsize=2 if len(known) < 40 else 0,
        elinewidth=1.5 if len(known) < 40 else 0.4,
        color=colormaps[shades](0.85),
        label=label,
    )


def _draw_curve(axes: Axes, curves: Curves, quantity: Quantity, shades: str) -> None:
    """With a band for its error. NaN breaks both at gaps, and where nothing is determined."""
    rows, unknown = [], (np.nan, np.nan)
    for stretch in curves.family.coverage.stretches:
        own = ((b, at.get(quantity.title)) for b, at in curves.values.items() if stretch.covers(b))
        rows += [(b, *(v[:2] if v and v.determined else unknown)) for b, v in own]
        rows.append((np.nan, *unknown))
    betas, means, errors = np.reshape(rows, (-1, 3)).T
    low, middle, high = np.maximum(quantity.least, [means - errors, means, means + errors])
    axes.plot(betas, middle, color=colormaps[shades](0.7), linewidth=1)
    axes.fill_between(betas, low, high, color=colormaps[shades](0.7), alpha=0.2, lw=0)


def _draw_peak(axes: Axes, peak: Peak, shades: str) -> None:
    """With a band for the error of β_c."""
    (beta, error, _), (first, last), colour = peak.beta, axes.get_xlim(), colormaps[shades](0.7)
    axes.axvline(beta, color=colour, linewidth=0.8, linestyle="--")
    axes.axvspan(max(beta - error, first), min(beta + error, last), color=colour, alpha=0.1, lw=0)
    if peak.method == "fit":
        axes.text(beta, 0.03, " fit", color=colour, transform=axes.get_xaxis_transform())
