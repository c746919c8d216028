"""What the updates by molecular dynamics have in common. Above all, their steps can blow up."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

from prhmc.actions.quarks import QuarkAction
from prhmc.domain.rng import Rng
from prhmc.errors import BlowUp, RunError
from prhmc.fields.gauge import GaugeField
from prhmc.update.observer import NOBODY, Observer
from prhmc.update.protocol import Outcome, Update

_HALVINGS = 16


class Dynamics(Update, Protocol):
    def halved(self) -> Self:
        """The same number of steps, each half as long."""


def solver_work(quarks: QuarkAction | None) -> Mapping[str, int]:
    return {"cg_iterations": quarks.precise.iterations + quarks.rough.iterations if quarks else 0}


def largest_delta_h(volume: int) -> float:
    """Beyond this a trajectory has blown up. A sound δH grows at most as the root of the volume."""
    return max(10.0, math.sqrt(volume) / 2)


@dataclass(frozen=True)
class Careful:
    """An update that halves a trajectory and its steps until it is sound.

    That depends on the field, which breaks detailed balance. So it serves only to thermalise.
    """

    update: Dynamics
    exact = False

    @property
    def columns(self) -> Sequence[str]:
        return self.update.columns

    def work(self) -> Mapping[str, int]:
        return self.update.work()

    def thermalizing(self, settled: bool) -> Update:
        return self.update.thermalizing(settled)

    def step(self, links: GaugeField, rng: Rng, observer: Observer = NOBODY) -> Outcome:
        update = self.update
        for _ in range(_HALVINGS):
            try:
                outcome = update.step(links, rng, observer)
                delta_h = outcome.diagnostics["delta_h"] or 0
                if abs(delta_h) <= largest_delta_h(links.lattice.volume):
                    return outcome
                cause = f"δH is {delta_h:.3g}."
                del outcome
            except BlowUp as error:
                cause = str(error)
            observer.blew_up()
            update = update.halved()
        raise RunError(
            f"The trajectory blows up even with steps {2 ** (_HALVINGS - 1)} times as short, so no "
            f"step size will work. {cause} Check the couplings, the masses and any term of your "
            "own."
        )
