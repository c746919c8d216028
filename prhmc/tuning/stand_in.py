"""Cheap trajectories in place of a chain's own, early in its warm-up. All of it is collective.

While they run on a small lattice, the chain's links are copies of the small field. So its
checkpoints hold all that is needed to go on.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from prhmc.actions.plan import plan_quarks
from prhmc.domain.lattice import Lattice
from prhmc.domain.ranks import on_root
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.fields.tiling import small_lattice, tiled
from prhmc.parameters import Parameters
from prhmc.tuning.approach import eased, floor_after, small_size
from prhmc.update.assembly import build_quarks, build_update
from prhmc.update.chain import MarkovChain
from prhmc.update.observer import NOBODY, Observer
from prhmc.update.protocol import Outcome, Update


def small_chain(chain: MarkovChain[Any], request: Parameters) -> MarkovChain[Any] | None:
    """One with the same settings on a corner of the links, or on all if they have no small lattice.

    There is none if a program has put in links or terms of its own, which that would lose.
    """
    links, large = chain.links, chain.links.lattice
    if size := small_size(request):
        links = tiled(links, large.once("small", lambda: small_lattice(size, large)))
    if chain.trajectory:
        expected = tiled(links, large)
    else:
        expected = GaugeField.named(request.run.start, large, request.run.seed)
    if chain.own_terms or chain.links.distance_to(expected):
        return None
    small = MarkovChain(chain.tuner, chain.plans, links, chain.trajectory, chain.warn)
    small.observers = chain.observers
    return small


def approaching(small: MarkovChain[Any], request: Parameters) -> Update:
    """The update for the next trajectory on the way to equilibrium."""
    assert small.quarks
    rough = eased(request, floor_after(request, small.trajectory))
    plans = on_root(small.links.lattice.comm, lambda: plan_quarks(rough))
    quarks = build_quarks(rough, plans, small.quarks.fermions) if plans else None
    gauge = replace(small.gauge, force_precision=np.float32)
    return build_update(rough, gauge, quarks).thermalizing(settled=False)


@dataclass(frozen=True)
class StandIn:
    """An update of a small lattice, for the field that its copies make.

    A `rehearsal` keeps the old field even if it is accepted. So it cannot change the phase.
    """

    update: Update
    small: Lattice
    rehearsal: bool
    exact = False

    @property
    def columns(self) -> Sequence[str]:
        return self.update.columns

    def work(self) -> Mapping[str, int]:
        return self.update.work()

    def thermalizing(self, settled: bool) -> Update:
        return self

    def step(self, links: GaugeField, rng: Rng, observer: Observer = NOBODY) -> Outcome:
        large = links.lattice
        with large.clock("cheap start"):
            watcher = observer if self.rehearsal else _OnlyLooking(observer)
            outcome = self.update.step(tiled(links, self.small), rng, watcher)
            if self.rehearsal:
                return Outcome(links, outcome.diagnostics, rejected=outcome.rejected and links)
            return Outcome(tiled(outcome.links, large), outcome.diagnostics)


@dataclass(frozen=True)
class _OnlyLooking(Observer):
    """It keeps quiet about steps that are not the chain's."""

    observer: Observer

    def look(self) -> None:
        self.observer.look()
