"""What the warm-up measures along a trajectory. All of it is collective."""

import itertools
import math
from dataclasses import replace
from typing import Any

from prhmc.solvers.solver import Solver
from prhmc.tuning.prices import Solves, price
from prhmc.tuning.trials import Sample
from prhmc.update.chain import MarkovChain
from prhmc.update.hamiltonian import Hamiltonian, State
from prhmc.update.observer import Observer
from prhmc.update.rhmc import Rhmc

_BLOWN_UP = 1e3  # the |δH| that stands for it


class Probe(Observer):
    """Makes a `Sample` of the chain's next trajectory.

    If it measures H between several `parts`, one trajectory gives several values of δH. Where the
    step is nearly too long, the error of H is a random walk, so they are scaled like one. On
    a lattice that is smaller than the parameters say, they are scaled to the whole volume.
    """

    def __init__(self, chain: MarkovChain[Any], update: Rhmc, parts: int) -> None:
        self._chain, self._integrator = chain, update.integrator
        self._steps = chain.parameters.steps
        self._stops = {round(self._steps * n / parts) for n in range(parts)} - {0, self._steps}
        terms = dict(update.hamiltonian.terms)
        if quarks := chain.quarks:  # For an action the tolerance is the error of the whole sum.
            terms["quarks"] = replace(quarks, precise=Solver(1e-3, quarks.precise.max_iterations))
        self._hamiltonian, self._before = Hamiltonian(terms), self._solves()
        self._energies: dict[int, float] = {}
        self._attempts = 1

    def wants(self, step: int) -> bool:
        return self._attempts == 1 and step in self._stops

    def see(self, step: int, state: State) -> None:
        self._energies[step] = self._hamiltonian.energy(state)

    def ended(self, first: float, last: float) -> None:
        self._energies |= {0: first, self._steps: last}

    def blew_up(self) -> None:
        self._attempts += 1

    def sample(self) -> Sample:
        pairs = itertools.combinations(sorted(self._energies.items()), 2)
        shares = [(abs(b - a), (j - i) / self._steps) for (i, a), (j, b) in pairs]
        copies = self._chain.parameters.volume / self._chain.links.lattice.volume
        errors = tuple(error / math.sqrt(share / copies) for error, share in shares if share >= 0.4)
        precise, rough = (
            Solves(*((a - b) // self._attempts for a, b in zip(now, then, strict=True)))
            for now, then in zip(self._solves(), self._before, strict=True)
        )
        chain = self._chain
        parts = self._integrator, chain.gauge, chain.quarks, chain.parameters.volume
        errors = errors if self._attempts == 1 else (_BLOWN_UP,)
        return Sample(self._steps, errors, *price(*parts, precise, rough))

    def _solves(self) -> list[Solves]:
        if not (quarks := self._chain.quarks):
            return [Solves(0, 0)] * 2
        return [Solves(s.iterations, s.passes) for s in (quarks.precise, quarks.rough)]
