"""Rational Hybrid Monte Carlo: Horváth, Kennedy and Sint, hep-lat/9809092."""

import math
from dataclasses import dataclass, replace
from typing import Self

from prhmc.actions.term import Term
from prhmc.domain.rng import Rng
from prhmc.errors import BlowUp
from prhmc.fields.gauge import GaugeField
from prhmc.update.acceptance import Rule, Verdict
from prhmc.update.hamiltonian import Hamiltonian
from prhmc.update.integrator import Integrator
from prhmc.update.observer import NOBODY, Observer


@dataclass(frozen=True)
class Outcome:
    proposal: GaugeField
    verdict: Verdict


@dataclass(frozen=True)
class Rhmc:
    hamiltonian: Hamiltonian
    integrator: Integrator

    def with_term(self, term: Term) -> Self:
        """The same update with one more term in the action, on the coarsest time scale."""
        terms, (coarse, *finer) = self.hamiltonian.terms, self.integrator.scales
        scales = replace(coarse, terms=[*coarse.terms, term]), *finer
        hamiltonian = Hamiltonian({**terms, f"term {len(terms)}": term})
        return type(self)(hamiltonian, replace(self.integrator, scales=scales))

    def halved(self) -> Self:
        """The same number of steps, each half as long."""
        return replace(self, integrator=replace(self.integrator, length=self.integrator.length / 2))

    def trajectory(
        self, links: GaugeField, rule: Rule, rng: Rng, observer: Observer = NOBODY
    ) -> Outcome:
        """Propose by molecular dynamics, then accept or reject. Collective."""
        observer.look()
        start = self.hamiltonian.refresh(links, rng.sub("refresh"))
        end = self.integrator.evolve(start, observer)
        observer.look()
        first, last = self.hamiltonian.energy(start), self.hamiltonian.energy(end)
        if not math.isfinite(last - first):
            raise BlowUp("δH is a NaN or infinite: the step size may be far too large.")
        observer.ended(first, last)
        return Outcome(end.links, rule.decide(last - first, links, end.links, rng.sub("accept")))
