"""A trajectory and its reverse, which should end where they began.

A force that depends on the links alone is reversible, however inaccurate. But rounding errors grow
in a solve, until they change the solution by a few percent of the solver's own error. So the way
back has other forces, and misses the start in proportion to the tolerance.
"""

import math
from dataclasses import dataclass

import numpy as np

from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.fields.momenta import gaussian_momenta, kinetic_energy
from prhmc.update.hamiltonian import State
from prhmc.update.observer import NOBODY, Observer
from prhmc.update.rhmc import Rhmc

LINK_LIMIT = 1e-5
# Enough to change how some links round to single precision, and far below the limits. Without it a
# small lattice often repeats every bit on the way back, which hides what a large one suffers.
_NUDGE = 1e-9


def energy_limit(volume: int) -> float:
    """Rounding errors of the sites add up at random."""
    return min(1e-2, 1e-4 * max(1, math.sqrt(volume / 4**4)))


@dataclass(frozen=True)
class RoundTrip:
    turn: State  # from which the way back began
    last: float  # H there
    delta_h: float  # of the way out
    link_error: float  # the largest
    energy_error: float
    # The norm of ΔP. H errs by about tr(P ΔP), so this is its spread, with far less noise.
    momentum_error: float


def round_trip(rhmc: Rhmc, links: GaugeField, rng: Rng, observer: Observer = NOBODY) -> RoundTrip:
    """Collective."""
    lattice, hamiltonian = links.lattice, rhmc.hamiltonian
    start = hamiltonian.refresh(links, rng)
    first, turn = hamiltonian.energy(start), rhmc.integrator.evolve(start, observer)
    del start  # To spare memory, its momenta are drawn again at the end.
    delta_h = hamiltonian.energy(turn) - first
    turn.links.drift(_NUDGE, gaussian_momenta(lattice, rng.sub("nudge")))
    np.negative(turn.momenta, out=turn.momenta)
    last, back = hamiltonian.energy(turn), rhmc.integrator.evolve(turn, observer)
    energy_error = abs(delta_h + hamiltonian.energy(back) - last)
    np.add(back.momenta, hamiltonian.momenta(links, rng), out=back.momenta)
    momentum_error = math.sqrt(2 * kinetic_energy(lattice, back.momenta))
    link_error = back.links.distance_to(links)
    return RoundTrip(turn, last, delta_h, link_error, energy_error, momentum_error)
