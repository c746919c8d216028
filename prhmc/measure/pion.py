"""The Goldstone pion."""

from collections.abc import Sequence

import numpy as np

from prhmc.domain import storage
from prhmc.domain.rng import Rng
from prhmc.domain.sites import EVEN
from prhmc.measure.subject import Subject
from prhmc.observables.measurement import Arrays
from prhmc.observables.pion import TOLERANCE, Pion
from prhmc.operators.dirac import EvenOddDirac
from prhmc.parameters import Species
from prhmc.solvers.solver import Solver


def take(measurement: Pion, subject: Subject, rng: Rng) -> Arrays:
    source = subject.source or random_even_site(subject.links.lattice.size, rng)

    def correlator(quark: Species) -> list[float]:
        solver = subject.solver_for(quark.variant, measurement, [quark.mass])
        return pion_correlator(subject.operators.dirac(quark.variant), quark.mass, solver, source)

    return {"correlator": [correlator(quark) for quark in subject.quarks]}


def pion_correlator(
    dirac: EvenOddDirac, mass: float, solver: Solver, source: Sequence[int] = (0, 0, 0, 0)
) -> list[float]:
    """C(t) = Σ |(D + m)⁻¹(x, source)|², over colours and the sites x at t later. Collective.

    The source is an even site. There (D + m)⁻¹ = (m − D) M⁻¹.
    """
    lattice, batch = dirac.space.lattice, solver.to(TOLERANCE).on(dirac)
    places = [sites.coordinates + lattice.origin for sites in lattice.parities]
    squares = np.zeros((2, len(places[EVEN])))
    point = np.all(places[EVEN] == source, axis=1)[:, None]
    colours = np.eye(3, dtype=np.complex128)
    fields = (storage.from_rows(point * colour, lattice.blocks) for colour in colours)
    for solution in [batch.solve([mass**2], field) for field in fields]:
        x = solution()
        for total, propagator in zip(squares, (mass * x, dirac.d_oe(x)), strict=True):
            for component in propagator.swapaxes(0, 1):
                total += np.square(component).ravel()
    later = (np.array(places)[..., 3] - source[3]) % lattice.size[3]
    return [lattice.sum(squares[later == t]) for t in range(lattice.size[3])]


def random_even_site(size: Sequence[int], rng: Rng) -> list[int]:
    """Moving the source from field to field makes the measurements less correlated."""
    return [2 * int(rng.sub(mu).uniform() * (extent // 2)) for mu, extent in enumerate(size)]
