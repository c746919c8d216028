"""Replica exchange: neighbours on a ladder of gauge actions swap their fields.

Together the chains sample the product of their weights. A swap changes the total action by

    ΔS = S_a(U_b) + S_b(U_a) − S_a(U_a) − S_b(U_b),

and is accepted with the probability min(1, exp(−ΔS)). The quarks are the same on all rungs, so
their determinants drop out, and each trajectory draws its pseudofermions anew.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.fields.translation import translated
from prhmc.parameters import Parameters
from prhmc.update.assembly import build_gauge


class Offer(NamedTuple):
    """What a rung tells its partner of its field."""

    links: GaugeField
    rise: float  # of the action, if the partner takes it


class Swap(NamedTuple):
    delta_s: float
    accepted: bool


class Exchange:
    """The rule for one ladder. It moves no field between ranks."""

    def __init__(self, rungs: Sequence[Parameters]) -> None:
        self.rungs, self.actions = rungs, [build_gauge(rung) for rung in rungs]

    def partner(self, rung: int, trajectory: int) -> int | None:
        """Even and odd pairs take turns, so a field keeps its direction until a swap fails."""
        other = rung + 1 if (rung + trajectory) % 2 == 0 else rung - 1
        return other if 0 <= other < len(self.rungs) else None

    def offer(self, rung: int, trajectory: int, links: GaugeField, gauge_action: float) -> Offer:
        """Before that trajectory. `gauge_action` is the S / 6Vβ of its last row. Collective."""
        partner = self.partner(rung, trajectory)
        assert partner is not None
        own, other = self.actions[rung], self.actions[partner]
        unit = 6 * links.lattice.volume * gauge_action
        if replace(other, beta=own.beta) == own:
            return Offer(links, (other.beta - own.beta) * unit)
        if not own.defect:  # To move the field is to let the defect visit all places.
            links = translated(links, self._shift(rung, trajectory))
        return Offer(links, other.value(links) - own.beta * unit)

    def decide(self, trajectory: int, rises: Mapping[int, float]) -> dict[int, Swap]:
        """For the lower rung of each pair in which both have made an offer. Not collective."""
        swaps = {}
        for rung in sorted(rises):
            if self.partner(rung, trajectory) == rung + 1 and rung + 1 in rises:
                delta_s = rises[rung] + rises[rung + 1]
                chance = self._rng(rung, trajectory).sub("swap").uniform()
                swaps[rung] = Swap(delta_s, chance < math.exp(-max(delta_s, 0.0)))
        return swaps

    def _shift(self, rung: int, trajectory: int) -> list[int]:
        """A random one that leaves the weight as it is.

        The staggered phases and the boundary's sign change only by a gauge transformation. But a
        magnetic field's Polyakov loops single out an origin in x and y.
        """
        parameters, rng = self.rungs[rung], self._rng(rung, trajectory)
        size = parameters.lattice.size
        free = (1, 1, *size[2:]) if parameters.fermions.magnetic_flux else size
        return [int(rng.sub("shift", mu).uniform() * extent) for mu, extent in enumerate(free)]

    def _rng(self, rung: int, trajectory: int) -> Rng:
        return Rng(self.rungs[rung].run.seed, trajectory, "exchange")
