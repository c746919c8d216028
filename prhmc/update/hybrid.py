"""The R and R₀ algorithms of Gottlieb, Liu, Toussaint, Renken and Sugar (1987). Both are inexact.

Each leapfrog step estimates the force of det M^α afresh, as α times that of conventional HMC with
a new pseudofermion. R₀ draws it at the midpoint, where the force is taken, and has errors of order
δτ. R draws it α δτ/2 earlier, which cancels them and leaves δτ².
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from prhmc.actions.term import Term
from prhmc.domain.rng import Rng
from prhmc.errors import BlowUp
from prhmc.fields.gauge import GaugeField
from prhmc.fields.momenta import gaussian_momenta
from prhmc.kernels.jit import Field
from prhmc.update.acceptance import Rule, Verdict
from prhmc.update.observer import NOBODY, Observer
from prhmc.update.rhmc import Outcome


@dataclass(frozen=True)
class NoisyForce:
    term: Term  # φ† M⁻¹ φ
    weight: float  # α
    lead: float  # how much of a step before the midpoint φ is drawn


@dataclass(frozen=True)
class HybridMd:
    terms: Sequence[Term]
    noisy: Sequence[NoisyForce]
    steps: int
    length: float

    def with_term(self, term: Term) -> Self:
        return replace(self, terms=[*self.terms, term])

    def halved(self) -> Self:
        """The same number of steps, each half as long."""
        return replace(self, length=self.length / 2)

    def trajectory(
        self, links: GaugeField, rule: Rule, rng: Rng, observer: Observer = NOBODY
    ) -> Outcome:
        """There is no Hamiltonian, so no δH, and `rule` has nothing to decide. Collective."""
        links, momenta = links.copy(), gaussian_momenta(links.lattice, rng.sub("momenta"))
        self.evolve(links, momenta, rng, observer)
        if not links.distance_from_su3() < 1e-6:
            raise BlowUp("The links hold a NaN or have left SU(3): the step may be far too large.")
        links.reunitarise()
        return Outcome(links, Verdict(accepted=True, delta_h=None, probability=1.0))

    def evolve(
        self, links: GaugeField, momenta: Field, rng: Rng, observer: Observer = NOBODY
    ) -> None:
        """Move the links and the momenta in place. Collective."""
        step = self.length / self.steps
        for number in range(self.steps):
            observer.look()
            to_midpoint = 0.5
            for index, force in sorted(enumerate(self.noisy), key=lambda pair: -pair[1].lead):
                links.drift((to_midpoint - force.lead) * step, momenta)
                force.term.refresh(links, rng.sub("noise", number, index))
                to_midpoint = force.lead
            links.drift(to_midpoint * step, momenta)
            for term in self.terms:
                term.push(momenta, step, links)
            for force in self.noisy:
                force.term.push(momenta, force.weight * step, links)
            links.drift(0.5 * step, momenta)
