"""Choosing the forces' solver and its tolerance, on one field. All of it is collective."""

import math
from dataclasses import replace

from prhmc.actions.quarks import QuarkAction
from prhmc.domain import storage
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.fields.momenta import kinetic_energy
from prhmc.kernels.jit import Field
from prhmc.operators.chebyshev import ChebyshevSolver, degree
from prhmc.solvers.eigenvalues import LARGEST, extreme_eigenvalues
from prhmc.solvers.solver import Solver
from prhmc.update.observer import Observer

_TOLERANCES = [float(f"{digit}e-{n}") for n in (3, 4, 5, 6) for digit in (7, 5, 3, 2, 1.4, 1)][2:]
_HEADROOM = 1.1  # over K's largest eigenvalue, which is a few percent larger in the confined phase
_USUAL = 1e-5  # a tolerance at which CG is mostly just reversible
_GAIN = 0.85  # Chebyshev's iteration must need less than this much of CG's iterations there.


def force_tolerance(
    quarks: QuarkAction, links: GaugeField, rng: Rng, length: float, observer: Observer
) -> float:
    """The loosest at which the solver's error hardly adds to δH.

    An error δF of the force changes H at the rate tr(P δF), whose spread is |δF|. That norm is a
    sum over all sites, so one field is enough to know it.
    """
    lattice, quarks = links.lattice, _refreshed(quarks, links, rng)

    def force(tolerance: float, step: float, total: Field) -> Field:
        observer.look()
        replace(quarks, rough=quarks.rough.to(tolerance)).push(total, step, links)
        return total

    def norm(field: Field) -> float:
        return math.sqrt(2 * kinetic_energy(lattice, field))

    true = force(_TOLERANCES[-1], 1.0, storage.zeros(*links.data.shape[:2]))
    allowed = min(0.3 / math.sqrt(length), 3e-3 * norm(true))
    tolerance = _TOLERANCES[0]
    while tolerance > _TOLERANCES[-1]:
        error = norm(force(tolerance, -1.0, storage.copy(true)))
        if error <= allowed:
            break
        aim = max(_TOLERANCES[-1], 1.1 * tolerance * allowed / error)
        tolerance = max(t for t in _TOLERANCES if t < tolerance and t <= aim)
    return tolerance


def cheaper_than_cg(
    quarks: QuarkAction, links: GaugeField, rng: Rng, length: float, observer: Observer
) -> ChebyshevSolver | None:
    """Chebyshev's iteration at the tolerance that δH allows, if it beats a reversible CG.

    It loses where K has few low eigenvalues, as in a small box or in the plasma. CG notices that.
    """
    rough, largest = quarks.rough, largest_eigenvalue(quarks, links, rng)
    ceiling = math.ceil(10 * _HEADROOM * largest) / 10
    quarks = _refreshed(quarks, links, rng)

    def iterations(solver: Solver) -> int:
        observer.look()
        replace(quarks, rough=solver).push(storage.zeros(*links.data.shape[:2]), 1.0, links)
        return solver.iterations

    to_beat = _GAIN * iterations(rough.to(min(rough.tolerance, _USUAL)))
    solver = ChebyshevSolver(_TOLERANCES[0], rough.max_iterations, rough.precision, ceiling=ceiling)
    smooth = replace(quarks, rough=solver)
    fewest = (degree(f.force.lowest_shift, smooth.tolerance_of(f), ceiling) for f in quarks.fields)
    if sum(fewest) >= to_beat:
        return None
    found = force_tolerance(smooth, links, rng, length, observer)
    return solver.to(found) if iterations(solver.to(found)) < to_beat else None


def largest_eigenvalue(quarks: QuarkAction, links: GaugeField, rng: Rng) -> float:
    """Of any quark's K, to about a percent."""
    operators = quarks.fermions.on(links)
    return max(
        extreme_eigenvalues(operators.dirac(variant), 1.0, rng, 1e-2, [LARGEST])[0] - 1
        for variant in dict.fromkeys(field.plan.variant for field in quarks.fields)
    )


def _refreshed(quarks: QuarkAction, links: GaugeField, rng: Rng) -> QuarkAction:
    quarks = replace(quarks, precise=Solver(1e-5, quarks.precise.max_iterations))
    quarks.refresh(links, rng)
    return quarks
