"""The heatbath with overrelaxation, for a gauge action without quarks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from prhmc.actions.gauge import GaugeAction
from prhmc.domain.lattice import Lattice
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.fields.stages import Stages
from prhmc.kernels.jit import Reals
from prhmc.update.observer import NOBODY, Observer
from prhmc.update.protocol import Outcome, Update

# A link is moved together with its weight in the action, which reunitarising takes off again. So
# in place of 0 it needs one that is merely lost in rounding.
_LEAST_WEIGHT = 1e-20


@dataclass(frozen=True)
class Heatbath:
    """Each of its moves keeps the distribution exp(−S), so a trajectory is never rejected."""

    action: GaugeAction
    overrelaxation: int  # sweeps
    columns = ()
    exact = True

    def step(self, links: GaugeField, rng: Rng, observer: Observer = NOBODY) -> Outcome:
        """One sweep of the heatbath, and then those of overrelaxation. Collective."""
        with links.lattice.clock("gauge heatbath"):
            observer.look()
            stages, rows = self._begin(links, rng)
            stages.heat(rows, self.action.beta, rng.sub("heatbath"))
            reserves = stages.reserves(rng.sub("reserves"))
            for _ in range(self.overrelaxation):
                observer.look()
                stages.reflect(rows, self.action.beta, reserves)
            return Outcome(stages.links(rows))

    def energy_error(self, links: GaugeField, rng: Rng) -> float:
        """What overrelaxation adds to S and the reserves. That must be rounding. Collective."""
        (stages, rows), total = self._begin(links, rng), links.lattice.sum
        reserves = stages.reserves(rng.sub("reserves"))
        before = self.action.value(links) + total(reserves)
        stages.reflect(rows, self.action.beta, reserves)
        return self.action.value(stages.links(rows)) + total(reserves) - before

    def work(self) -> Mapping[str, int]:
        return {}

    def thermalizing(self, settled: bool) -> Update:
        return self

    def _begin(self, links: GaugeField, rng: Rng) -> tuple[Stages, Reals]:
        lattice, loops = links.lattice, self.action.loops
        stages = lattice.once((Stages, loops), lambda: Stages(lattice, loops))
        rows = stages.rows(links)
        if (weights := self.action.link_weights(lattice)) is not None:
            rows[: len(weights)] *= np.maximum(weights, _LEAST_WEIGHT)[..., None]
        _rotate_time_slice(lattice, rows, int(3 * rng.sub("centre").uniform()))
        stages.fill(rows)
        return stages, rows


def _rotate_time_slice(lattice: Lattice, rows: Reals, thirds: int) -> None:
    """Multiply the links from t = 0 to 1 by a cube root of 1. No loop of the action changes."""
    sites = np.flatnonzero(lattice.origin[3] + lattice.sites.coordinates[:, 3] == 0)
    cos, sin = math.cos(2 * math.pi * thirds / 3), math.sin(2 * math.pi * thirds / 3)
    real, imaginary = rows[sites, 3, ::2], rows[sites, 3, 1::2]
    rows[sites, 3, ::2] = cos * real - sin * imaginary
    rows[sites, 3, 1::2] = sin * real + cos * imaginary
