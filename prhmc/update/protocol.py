"""What a chain asks of an update. A new kind is one such class, and a branch of `build_update`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.update.observer import NOBODY, Observer

Row = dict[str, float | None]


@dataclass(frozen=True)
class Outcome:
    links: GaugeField  # on which the chain goes on
    diagnostics: Row = field(default_factory=dict)  # a value for each of the update's columns
    rejected: GaugeField | None = None  # the proposal, if it was turned down
    violation: int = 0  # 1 or −1 if its probability was above 1 or below 0


class Update(Protocol):
    """One step of a Markov chain. The history calls it a trajectory, whatever it does."""

    @property
    def exact(self) -> bool:
        """Whether it leaves the distribution exp(−S) unchanged."""

    @property
    def columns(self) -> Sequence[str]:
        """The names of its diagnostics."""

    def work(self) -> Mapping[str, int]:
        """Running totals. Each is one more column, which holds what a step has added."""

    def step(self, links: GaugeField, rng: Rng, observer: Observer = NOBODY) -> Outcome:
        """The given links stay as they are, and all chance comes from `rng`. Collective."""

    def thermalizing(self, settled: bool) -> "Update":
        """What stands in for it far from equilibrium, or nearer once the field has `settled`.

        That has the same columns, and need not be exact. It may be the update itself.
        """
