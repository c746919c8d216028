"""What the warm-up measures to see the field's slow changes. All of it is collective.

None of it depends on the table [measure], which must not change a chain.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from prhmc.actions.gauge import GaugeAction
from prhmc.domain import storage
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.measure.condensate import condensate_samples
from prhmc.measure.flow import energy_and_charge
from prhmc.measure.polyakov import polyakov_loop
from prhmc.solvers.solver import Solver
from prhmc.tuning.lengths import PARTS
from prhmc.tuning.prices import Solves, price
from prhmc.tuning.probes import Probe
from prhmc.tuning.trials import Sample
from prhmc.update.chain import MarkovChain
from prhmc.update.hamiltonian import State
from prhmc.update.rhmc import Rhmc

_SOURCES, _TOLERANCE = 2, 1e-3  # The condensate's error goes as the square of the tolerance.
_WILSON_FLOW, _FLOW_STEPS = GaugeAction(beta=3.0, force_precision=np.float32), [0.1] * 5


def rough_condensate(chain: MarkovChain[Any]) -> float | None:
    """That of the lightest quark, if there are quarks."""
    if not chain.quarks:
        return None
    quark = min(chain.parameters.species, key=lambda quark: quark.mass)
    solver = Solver(_TOLERANCE, chain.quarks.precise.max_iterations)
    rng = Rng(chain.parameters.run.seed, chain.trajectory, "drift")
    with chain.links.lattice.clock("tuning"):
        dirac = chain.quarks.fermions.on(chain.links).dirac(quark.variant)
        samples, _ = condensate_samples(dirac, [quark.mass], _SOURCES, solver, rng)
    return float(np.mean(samples))


def slow_quantities(links: GaugeField) -> tuple[float, ...]:
    """The plaquette, and the energy and the Polyakov loop's modulus after a rough flow.

    The flow removes fast noise, which would pass for a move of the slow modes.
    """
    with links.lattice.clock("tuning"):
        smooth = flowed(links)
        return links.plaquette(), energy_and_charge(smooth)[0], abs(polyakov_loop(smooth))


def flowed(links: GaugeField) -> GaugeField:
    """A copy after Wilson's flow, in Euler's steps."""
    links = links.copy()
    force = storage.zeros(*links.data.shape[:2])
    for step in _FLOW_STEPS:
        force.fill(0)
        _WILSON_FLOW.add_force(force, step, links)
        links.drift(1.0, force)
    return links


class PathProbe(Probe):
    """Its sample also has the slow quantities, at the steps that are nearest to equal intervals."""

    def __init__(self, chain: MarkovChain[Any], update: Rhmc, parts: int) -> None:
        super().__init__(chain, update, parts)
        self._points = [round(self._steps * part / PARTS) for part in range(PARTS + 1)]
        self._found: dict[int, tuple[float, ...]] = {}

    def wants(self, step: int) -> bool:
        return super().wants(step) or (self._attempts == 1 and step in self._points)

    def see(self, step: int, state: State) -> None:
        if super().wants(step):
            super().see(step, state)
        if step in self._points:
            self._found[step] = slow_quantities(state.links)

    def sample(self) -> Sample:
        chain, sample, none = self._chain, super().sample(), Solves(0, 0)
        parts = self._integrator, chain.gauge, chain.quarks, chain.parameters.volume
        solves = sample.dynamics - price(*parts, none, none).dynamics
        points = self._points if self._attempts == 1 else []
        return replace(sample, path=tuple(self._found[step] for step in points), solves=solves)
