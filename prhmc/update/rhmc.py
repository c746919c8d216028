"""Rational Hybrid Monte Carlo: Horváth, Kennedy and Sint, hep-lat/9809092."""

import math
from dataclasses import dataclass, replace
from typing import Self

from prhmc.actions.term import Term
from prhmc.domain.streams import Streams
from prhmc.errors import RunError
from prhmc.fields.gauge import GaugeField
from prhmc.update.acceptance import Rule, Verdict
from prhmc.update.hamiltonian import Hamiltonian
from prhmc.update.integrator import Integrator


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

    def trajectory(self, links: GaugeField, rule: Rule, rng: Streams) -> Outcome:
        """Propose by molecular dynamics, then accept or reject. Collective."""
        start = self.hamiltonian.refresh(links, rng.sub("refresh"))
        end = self.integrator.evolve(start)
        delta_h = self.hamiltonian.energy(end) - self.hamiltonian.energy(start)
        if not math.isfinite(delta_h):
            raise RunError("δH is a NaN or infinite: the step size may be far too large.")
        return Outcome(end.links, rule.decide(delta_h, links, end.links, rng.sub("accept")))
