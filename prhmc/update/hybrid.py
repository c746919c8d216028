"""The R and R₀ algorithms of Gottlieb, Liu, Toussaint, Renken and Sugar (1987). Both are inexact.

Each leapfrog step estimates the force of det M^α afresh, as α times that of conventional HMC with
a new pseudofermion. R₀ draws it at the midpoint, where the force is taken, and has errors of order
δτ. R draws it α δτ/2 earlier, which cancels them and leaves δτ².
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from prhmc.actions.quarks import QuarkAction
from prhmc.actions.term import Term
from prhmc.domain.rng import Rng
from prhmc.errors import BlowUp
from prhmc.fields.gauge import GaugeField
from prhmc.fields.momenta import gaussian_momenta
from prhmc.kernels.jit import Field
from prhmc.update.acceptance import COLUMNS, Verdict
from prhmc.update.dynamics import Careful, solver_work
from prhmc.update.observer import NOBODY, Observer
from prhmc.update.protocol import Outcome, Update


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
    quarks: QuarkAction | None  # the term whose solves are counted
    columns = COLUMNS
    exact = False

    def work(self) -> Mapping[str, int]:
        return solver_work(self.quarks)

    def thermalizing(self, settled: bool) -> Update:
        return Careful(self)

    def halved(self) -> Self:
        return replace(self, length=self.length / 2)

    def step(self, links: GaugeField, rng: Rng, observer: Observer = NOBODY) -> Outcome:
        """There is no Hamiltonian, so no δH, and nothing to decide. Collective."""
        new, momenta = links.copy(), gaussian_momenta(links.lattice, rng.sub("momenta"))
        self.evolve(new, momenta, rng, observer)
        if not new.distance_from_su3() < 1e-6:
            raise BlowUp("The links hold a NaN or have left SU(3): the step may be far too large.")
        new.reunitarise()
        return Verdict(accepted=True, delta_h=None, probability=1.0).outcome(links, new)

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
