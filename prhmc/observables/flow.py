"""The energy and the topological charge along a gradient flow, and the scales t₀ and w₀."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray

from prhmc.keytypes import AnyCase, Real
from prhmc.observables.measurement import (
    Axes,
    Bytes,
    Context,
    Measurement,
    Released,
    Samples,
    setting,
)
from prhmc.observables.panels import CurvePanel, HistoryPanel, Mark, Panel
from prhmc.statistics.estimates import Estimate, Quantity
from prhmc.statistics.series import Series

_REFERENCE = 0.3  # t²E reaches it at t₀, and t d(t²E)/dt at w₀²
SHORTEST_FLOW = 0.25  # Before that time Q is mostly noise, and says little of topology.


class Flow(Measurement):
    """The energy and the topological charge along a gradient flow"""

    kind = "flow"
    arrays = "energy", "topological_charge"
    labels = ("time",)
    harmless = "time", "step"  # The axis tells them.
    has_charge = True
    released = Released(every=0, table="flow", in_table=arrays, reals=labels)
    options = {"--flow": "time", "--flow-step": "step", "--flow-action": "action"}
    option_defaults = {"step": 0.01}

    time: Real = setting(1.0, "How far a gradient flow goes, in lattice units", ge=0, le=1e3)
    step: Real = setting(0.02, "The longest step of the flow", ge=1e-4, le=0.1)
    action: Annotated[Literal["wilson", "symanzik", "zeuthen"], AnyCase] = setting(
        "wilson", "The action that drives the flow", since=3
    )

    def axes(self, context: Context) -> Axes:
        return (flow_times(self.time, self.step),)

    def memory(self, context: Context, each: Bytes) -> float:
        """The Zeuthen flow stores the force before it improves it."""
        return each.matrix * (12 if self.action == "zeuthen" else 6)

    def cautions(self) -> list[str]:
        if self.action == "wilson" or self.step <= 0.09:
            return []
        return [
            f"A step of {self.step:g} is unstable in the {self.action} flow, which spoils long "
            "flows. Use a flow step of 0.09 or less."
        ]

    def reduce(self, samples: Samples) -> Iterator[Quantity]:
        times, energy = np.array(samples.axes[0]), samples["energy"]
        charge = samples["topological_charge"][:, -1]
        yield samples.quantity("flow_energy", energy[:, -1], watched=True)
        yield samples.quantity("topological_charge", charge, is_charge=times[-1] >= SHORTEST_FLOW)
        yield samples.quantity("topological_charge_squared", charge**2)
        curve, middles = times**2 * energy, (times[1:] + times[:-1]) / 2
        yield from _crossing(samples, "t0", times, curve, 1)
        yield from _crossing(samples, "w0", middles, middles * np.diff(curve) / np.diff(times), 0.5)
        for time, series in zip(samples.axes[0], energy.T, strict=True):
            yield samples.quantity("flow", series, labels={"time": time}, listed=False)

    def panels(self, estimates: Sequence[Estimate]) -> Iterator[Panel]:
        charge = self.prefix + "topological_charge"
        yield from (HistoryPanel(each) for each in estimates if each.quantity.name == charge)
        times = ((each.quantity.labels.get("time"), each) for each in estimates)
        marks = [Mark(t, each, t * t) for t, each in times if t is not None]
        yield CurvePanel("flow time t", f"{self.prefix}t²E", {"": marks}, level=_REFERENCE)

    def describe(self, samples: Samples) -> str:
        return f"{len(samples)} flow(s) to t = {samples.axes[0][-1]:g}"

    def of_one_field(self, samples: Samples, values: dict[str, Any]) -> dict[str, Any]:
        names = "flow_energy", "topological_charge", "t0", "w0"
        rows = [
            {"time": time} | {array: float(samples[array][0, k]) for array in self.arrays}
            for k, time in enumerate(samples.axes[0])
        ]
        return {name: values.get(name) for name in names} | {"flow": rows}


def flow_times(time: float, step: float) -> tuple[float, ...]:
    """From 0 on, in equal steps of at most `step`."""
    count = math.ceil(time / step - 1e-9)
    return tuple(round(time * n / max(count, 1), 12) for n in range(count + 1))


def _crossing(
    samples: Samples, name: str, times: Series, curve: NDArray[np.float64], power: float
) -> Iterator[Quantity]:
    """A power of the time at which the mean curve first reaches the reference, if it does."""
    mean = np.mean(curve, axis=0)
    for k in np.flatnonzero((mean[:-1] < _REFERENCE) & (mean[1:] >= _REFERENCE))[:1]:
        formula = partial(_interpolate, times[k], times[k + 1], power)
        yield samples.quantity(name, curve[:, k], curve[:, k + 1], formula=formula, headline=True)


def _interpolate(s: float, t: float, power: float, a: Any, b: Any) -> Any:
    return (s + (t - s) * (_REFERENCE - a) / (b - a)) ** power
