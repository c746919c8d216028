"""Rational Hybrid Monte Carlo: Horváth, Kennedy and Sint, hep-lat/9809092."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

from prhmc.actions.quarks import QuarkAction
from prhmc.domain.rng import Rng
from prhmc.errors import BlowUp
from prhmc.fields.gauge import GaugeField
from prhmc.update.acceptance import COLUMNS, AlwaysAccept, Metropolis, Rule
from prhmc.update.dynamics import Careful, solver_work
from prhmc.update.hamiltonian import Hamiltonian
from prhmc.update.integrator import Integrator
from prhmc.update.observer import NOBODY, Observer
from prhmc.update.protocol import Outcome, Update


@dataclass(frozen=True)
class Rhmc:
    hamiltonian: Hamiltonian
    integrator: Integrator
    rule: Rule
    quarks: QuarkAction | None  # the term whose solves are counted
    columns = COLUMNS

    def step(self, links: GaugeField, rng: Rng, observer: Observer = NOBODY) -> Outcome:
        """Propose by molecular dynamics, then accept or reject. Collective."""
        observer.look()
        start = self.hamiltonian.refresh(links, rng.sub("refresh"))
        end = self.integrator.evolve(start, observer)
        observer.look()
        first, last = self.hamiltonian.energy(start), self.hamiltonian.energy(end)
        if not math.isfinite(last - first):
            raise BlowUp("δH is a NaN or infinite: the step size may be far too large.")
        observer.ended(first, last)
        verdict = self.rule.decide(last - first, links, end.links, rng.sub("accept"))
        return verdict.outcome(links, end.links)

    @property
    def exact(self) -> bool:
        return self.rule.exact

    def work(self) -> Mapping[str, int]:
        return solver_work(self.quarks)

    def thermalizing(self, settled: bool) -> Update:
        # Far from equilibrium δH grows with the volume, and an exact rule would reject for ever.
        # Metropolis then removes the step-size error, and has no violations to fear.
        rule = Metropolis() if settled and self.exact else AlwaysAccept()
        return Careful(replace(self, rule=rule))

    def halved(self) -> Self:
        return replace(self, integrator=replace(self.integrator, length=self.integrator.length / 2))
