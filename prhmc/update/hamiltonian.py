"""Phase space and its energy."""

from collections.abc import Mapping
from dataclasses import dataclass

from prhmc.actions.term import Term
from prhmc.domain import storage
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.fields.momenta import gaussian_momenta, kinetic_energy
from prhmc.kernels.jit import Field


@dataclass(frozen=True)
class State:
    links: GaugeField
    momenta: Field

    def copy(self) -> "State":
        return State(self.links.copy(), storage.copy(self.momenta))


@dataclass(frozen=True)
class Hamiltonian:
    """H = ½ tr P² + Σ S. A term's name selects its random numbers."""

    terms: Mapping[str, Term]

    def refresh(self, links: GaugeField, rng: Rng) -> State:
        """Draw the momenta and the pseudofermions from exp(−H). Collective."""
        for name, term in self.terms.items():
            term.refresh(links, rng.sub(name))
        links.remembered.clear()  # Freed later, it would leave a hole that no force can use.
        return State(links, self.momenta(links, rng))

    def momenta(self, links: GaugeField, rng: Rng) -> Field:
        """Those that `refresh` draws."""
        return gaussian_momenta(links.lattice, rng.sub("momenta"))

    def energy(self, state: State) -> float:
        """Collective."""
        potential = sum(term.value(state.links) for term in self.terms.values())
        return kinetic_energy(state.links.lattice, state.momenta) + potential
