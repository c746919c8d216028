"""The chiral condensate, with its fluctuations and its derivative by the mass."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from prhmc.keytypes import Whole
from prhmc.observables.low_modes import Demand, UsesModes
from prhmc.observables.measurement import (
    Axes,
    Bytes,
    Context,
    Released,
    Samples,
    setting,
)
from prhmc.observables.panels import HistoryPanel, Panel
from prhmc.statistics.cumulants import with_cumulants
from prhmc.statistics.estimates import FEWEST_SAMPLES, Estimate, Quantity
from prhmc.statistics.series import Series

POWERS = "condensate", "pow2", "pow3", "pow4"  # A power of the noisy mean would be biased.


class Condensate(UsesModes):
    """Each quark's chiral condensate and connected susceptibility"""

    kind = "condensate"
    arrays = *POWERS, "connected", "condensate_error", "connected_error"
    labels = ("quark",)
    harmless = "sources", "modes"
    needs_quarks = unasked = True
    released = Released(
        every=1,
        columns={"condensate": "condensate_{quark}"}
        | {power: f"condensate_{{quark}}_{power}" for power in POWERS[1:]},
        table="susceptibility",
        in_table=("connected",),
    )
    options = {"--sources": "sources", "--modes": "modes"}

    sources: Whole = setting(
        4, "Noise vectors. The susceptibility needs 2, and the Binder cumulant 4", ge=1, le=10**5
    )

    def axes(self, context: Context) -> Axes:
        return (context.quarks,)

    def demand(self, masses: Sequence[float], tolerance: float) -> Demand:
        return Demand(self.sources, [masses], tolerance, is_trace=True)

    def memory(self, context: Context, each: Bytes) -> float:
        return each.operator + each.solves(self.sources, len(context.quarks))

    def reduce(self, samples: Samples) -> Iterator[Quantity]:
        context = samples.context
        for index, quark in enumerate(samples.axes[0]):
            name, powers = f"condensate_{quark}", [samples[power][:, index] for power in POWERS]
            mean = samples.quantity(name, powers[0], of_the_phase=True, headline=True)
            noise, connected = self._noise(*powers), samples["connected"][:, index]
            yield from with_cumulants(mean, context.volume, noise)
            yield samples.quantity(f"{name}_connected", connected)
            # ln Z does not depend on a quark that is not in the sea.
            if context.volume and context.in_the_sea and quark in context.quarks:
                weight = context.volume * context.flavors[int(quark)] / 4
                x = powers[0] - np.nanmean(powers[0])
                chi = samples.quantity(
                    f"chiral_susceptibility_{quark}",
                    *(connected, x, x * x + noise[0]),
                    formula=partial(_chiral_susceptibility, weight),
                ).measured()
                if len(chi.trajectories) >= FEWEST_SAMPLES:
                    yield chi

    def _noise(self, p1: Series, p2: Series, p3: Series, p4: Series) -> list[Series]:
        """On each field, the unbiased powers about that field's own mean."""
        square = p1 * p1
        u2 = p2 - square
        u3 = p3 - p1 * (square + 3 * u2)
        u4 = p4 - square * (square + 6 * u2) - 4 * p1 * u3
        gaussian, known = 3 * (self.sources - 1) / (self.sources + 1) * u2 * u2, np.isfinite(u4)
        if known.any() and np.mean(gaussian[known]) < 1e-13 * np.mean(p4[known]):
            # So little noise is lost in the rounding of the higher powers. It is a sum over many
            # sites, so take what a Gaussian gives.
            return [u2, 0 * u3, gaussian + 0 * u4]
        return [u2, u3, u4]

    def panels(self, estimates: Sequence[Estimate]) -> Iterator[Panel]:
        means = (each for each in estimates if each.quantity.is_mean)
        return (HistoryPanel(each) for each in means if each.quantity.of_the_phase)

    def of_one_field(self, samples: Samples, values: dict[str, Any]) -> dict[str, Any]:
        def noisy(array: str) -> dict[str, float]:
            return {"mean": samples[array].item(), "error": samples[f"{array}_error"].item()}

        return {
            "condensate": noisy("condensate"),
            "connected_susceptibility": noisy("connected"),
            "sources": self.sources,
        }


def _chiral_susceptibility(weight: float, connected: Any, m1: Any, m2: Any) -> Any:
    """d⟨condensate⟩/dm is the connected part, plus N_f/4 times the disconnected one."""
    return connected + weight * (m2 - m1**2)
