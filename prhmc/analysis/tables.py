"""Averages of the flow, the pion correlator and the chiral susceptibility."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from prhmc.analysis.scales import effective_masses, flow_scales
from prhmc.io.folders.history import Columns
from prhmc.statistics.estimates import FEWEST_SAMPLES, Estimate, estimate_of, observable
from prhmc.statistics.series import Series, select

Curve = list[dict[str, Any]]  # of estimates, each with its time


def mean_of(series: Series) -> Any:
    """With its error, if there are enough samples."""
    return observable(series) if len(series) >= FEWEST_SAMPLES else float(np.mean(series))


def as_estimate(value: Any, trajectories: Series) -> Estimate:
    """Of a formula in such means."""
    if isinstance(value, float):
        return Estimate(float(value), None, None)
    return estimate_of(value, trajectories)


class _Samples:
    """Measurements of one curve on a string of trajectories, all at the same points."""

    def __init__(self, table: Columns, axis: str, trajectories: Series) -> None:
        rows = select(table, np.isin(table["trajectory"], trajectories))
        numbers, starts = np.unique(rows["trajectory"], return_index=True)
        grids = [tuple(grid) for grid in np.split(_rounded(rows[axis]), starts[1:])]
        # The newest settings count, but the last rows may still be on their way to the file.
        if len(grids) > 1 and grids[-1] == grids[-2][: len(grids[-1])] != grids[-2]:
            grids[-1] = ()
        self.points = next((grid for grid in reversed(grids) if grid), ())
        self.trajectories = numbers[[grid == self.points for grid in grids][: len(numbers)]]
        self.left_out = sum(grid not in (self.points, ()) for grid in grids)
        self._rows = select(rows, np.isin(rows["trajectory"], self.trajectories))

    def columns(self, name: str) -> Series:
        """One series for each point."""
        return self._rows[name].reshape(len(self.trajectories), len(self.points)).T

    def estimate(self, value: Any) -> Estimate:
        return as_estimate(value, self.trajectories)

    def curve(self, axis: str, points: Sequence[float], values: Sequence[Any]) -> Curve:
        pairs = zip(points, values, strict=True)
        return [
            {axis: t, **asdict(self.estimate(value))} for t, value in pairs if value is not None
        ]


def flow_actions(settings: Sequence[Mapping[str, Any]], trajectories: Series) -> list[str]:
    """The one that held at each trajectory of a run with these settings. The table does not say."""
    actions = np.full(len(trajectories), "wilson", dtype=object)
    for entry in settings:
        action = entry["parameters"].get("measure", {}).get("flow_action", "wilson")
        actions[trajectories >= entry["first_trajectory"]] = action
    return actions.tolist()


def flow_results(
    table: Columns,
    trajectories: Series,
    warn: Callable[[str], None],
    actions: Sequence[str] = (),
) -> tuple[dict[str, Estimate], dict[str, Curve]]:
    """`actions` are the `flow_actions` of the trajectories, if they may differ."""
    has_flow = np.isin(trajectories, table["trajectory"])
    flowed, kinds = trajectories[has_flow], np.array(actions or [""] * len(has_flow))[has_flow]
    alike = flowed[kinds == kinds[-1:]]
    samples = _Samples(table, "time", alike)
    if not samples.points:
        return {}, {}
    if left_out := samples.left_out + len(flowed) - len(alike):
        warn(
            f"The flow's settings have changed. Its figures are from {len(samples.trajectories)} "
            f"flow(s) to t = {samples.points[-1]:g}, and leave out {left_out} other(s)."
        )
    energies = [mean_of(series) for series in samples.columns("energy")]
    charge = samples.columns("topological_charge")[-1]
    values = {
        "flow_energy": energies[-1],
        "topological_charge": mean_of(charge),
        "topological_charge_squared": mean_of(charge**2),
        **flow_scales(samples.points, energies),
    }
    estimates = {name: samples.estimate(v) for name, v in values.items() if v is not None}
    return estimates, {"flow": samples.curve("time", samples.points, energies)}


def pion_results(table: Columns, trajectories: Series) -> dict[str, Curve]:
    curves = {}
    for quark, rows in _by_quark(table):
        samples = _Samples(rows, "t", trajectories)
        if samples.points:
            correlator = [mean_of(series) for series in samples.columns("correlator")]
            masses = effective_masses(correlator)
            curves[f"pion_{quark}"] = samples.curve("t", range(len(correlator)), correlator)
            curves[f"pion_{quark}_mass"] = samples.curve("t", range(1, len(masses) + 1), masses)
    return curves


def susceptibilities(
    table: Columns, history: Columns, parameters: Mapping[str, Any]
) -> dict[str, Estimate]:
    """d⟨condensate⟩/dm is the connected part, plus N_f/4 times the disconnected one."""
    results, volume = {}, np.prod(parameters["lattice"]["size"])
    for quark, rows in _by_quark(table):
        name = f"condensate_{quark}"
        samples = _Samples(rows, "quark", history["trajectory"])
        if not samples.points:
            continue
        connected = mean_of(samples.columns("connected")[0])
        results[f"{name}_connected"] = samples.estimate(connected)
        same = select(history, np.isin(history["trajectory"], samples.trajectories))
        if len(same[name]) >= FEWEST_SAMPLES and np.isfinite(same[f"{name}_pow2"]).all():
            variance = mean_of(same[f"{name}_pow2"]) - mean_of(same[name]) ** 2
            weight = float(volume) * parameters["quarks"][quark]["flavors"] / 4
            results[f"chiral_susceptibility_{quark}"] = samples.estimate(
                connected + weight * variance
            )
    return results


def _rounded(points: Series) -> Series:
    """A spreadsheet may have dropped the last digits of the earlier ones."""
    return np.round(points, 9)


def _by_quark(table: Columns) -> Iterator[tuple[int, Columns]]:
    for quark in np.unique(table["quark"]):
        yield int(quark), select(table, table["quark"] == quark)
