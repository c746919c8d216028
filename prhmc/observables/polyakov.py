"""The Polyakov loop."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from prhmc.observables.measurement import Measurement, Released, Samples
from prhmc.observables.panels import HistoryPanel, Panel
from prhmc.statistics.cumulants import with_cumulants
from prhmc.statistics.estimates import Estimate, Quantity
from prhmc.statistics.series import Series

_FEWEST_CHANGES = 35  # of the centre sector. They make a chain of about 50 τ.


class Polyakov(Measurement):
    """The Polyakov loop"""

    kind = "polyakov"
    arrays = "polyakov_re", "polyakov_im"
    released = Released(every=1, columns={name: name for name in arrays})
    unasked = True

    def reduce(self, samples: Samples) -> Iterator[Quantity]:
        re, im, context = samples["polyakov_re"], samples["polyakov_im"], samples.context
        volume = math.prod(context.size[:3]) if context.size else None
        # Without quarks the phase only tells which of three equal sectors was visited.
        matters = not context.quenched
        how = {"judged": matters, "is_sampled": matters or _tunnels(re, im)}
        real = samples.quantity("polyakov_re", re, of_the_phase=matters, **how)
        yield from with_cumulants(real, volume)
        yield samples.quantity("polyakov_im", im, **how)
        modulus = samples.quantity(
            "polyakov_abs", np.hypot(re, im), of_the_phase=True, headline=True
        )
        yield from with_cumulants(modulus, volume)

    def panels(self, estimates: Sequence[Estimate]) -> Iterator[Panel]:
        """The real part, or else the modulus."""
        means = [e for e in estimates if e.quantity.is_mean and e.quantity.of_the_phase]
        return map(HistoryPanel, means[:1])

    def of_one_field(self, samples: Samples, values: dict[str, Any]) -> dict[str, Any]:
        return {"polyakov": [values["polyakov_re"], values["polyakov_im"]]}


def _tunnels(re: Series, im: Series) -> bool:
    """Whether it changes its sector often enough for a mean over all three."""
    changes = np.count_nonzero(np.diff(np.rint(np.arctan2(im, re) * (3 / (2 * np.pi)))))
    return bool(changes >= min(_FEWEST_CHANGES, (len(re) - 1) // 4))
