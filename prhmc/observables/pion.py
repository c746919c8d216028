"""The Goldstone pion's correlator, and its effective mass."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from prhmc.observables.low_modes import Demand, UsesModes
from prhmc.observables.measurement import Axes, Bytes, Context, Released, Samples
from prhmc.observables.panels import CurvePanel, Mark, Panel
from prhmc.statistics.estimates import Estimate, Quantity

TOLERANCE = 1e-16  # The correlator falls by many orders of magnitude.
_ROUNDING = 1e-28  # A correlator that has fallen by this much is rounding error.


class Pion(UsesModes):
    """Each quark's Goldstone pion"""

    kind = "pion"
    arrays = ("correlator",)
    labels = "quark", "t"
    harmless = ("modes",)
    needs_quarks = unasked = True
    released = Released(every=0, table="pion", in_table=arrays)
    options = {"--modes": "modes"}

    def axes(self, context: Context) -> Axes:
        return context.quarks, tuple(range(context.size[3]))

    def demand(self, masses: Sequence[float], tolerance: float) -> Demand:
        return Demand(3, [[mass] for mass in masses], TOLERANCE)

    def memory(self, context: Context, each: Bytes) -> float:
        return each.operator + each.solves(3, 1)

    def reduce(self, samples: Samples) -> Iterator[Quantity]:
        quarks, times = samples.axes
        for quark, c in zip(quarks, samples["correlator"].transpose(1, 2, 0), strict=True):
            for t, series in zip(times, c, strict=True):
                yield samples.quantity(f"pion_{quark}", series, labels={"t": t}, listed=False)
            folded = [c[t % len(c)] + c[-t % len(c)] for t in range(len(c) // 2 + 2)]
            for t in range(1, len(c) // 2 + 1):
                series = folded[t], (folded[t - 1] + folded[t + 1]) / 2
                here, beside = map(np.mean, series)
                if beside > here > _ROUNDING * np.mean(folded[0]):
                    how = {"formula": _effective_mass, "denominator": _curvature}
                    yield samples.quantity(f"pion_{quark}_mass", *series, labels={"t": t}, **how)

    def panels(self, estimates: Sequence[Estimate]) -> Iterator[Panel]:
        lines: dict[str, list[Mark]] = {}
        for each in estimates:
            if not each.quantity.is_mean:
                legend = each.quantity.name.removesuffix("_mass")
                lines.setdefault(legend, []).append(Mark(each.quantity.labels["t"], each))
        yield CurvePanel("t", "effective mass", lines)

    def of_one_field(self, samples: Samples, values: dict[str, Any]) -> dict[str, Any]:
        masses = {q.labels["t"]: q.value() for q in self.reduce(samples) if not q.is_mean}
        times = range(1, len(samples.axes[1]) // 2 + 1)
        return {"pion": values["pion_0"], "pion_mass": [masses.get(t) for t in times]}


def _effective_mass(here: Any, beside: Any) -> Any:
    """The m of the cosh through C(t − 1), C(t) and C(t + 1)."""
    return np.arccosh(beside / here)


def _curvature(here: Any, beside: Any) -> Any:
    return beside - here
