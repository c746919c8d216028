import numpy as np
import pytest

from prhmc.measure.pion import pion_correlator
from prhmc.solvers.solver import Solver
from tests import improved, oracles
from tests.support import fermions_on, gauge_field


@pytest.mark.mpi
@pytest.mark.parametrize("action", ["one-link", "hisq"])
@pytest.mark.parametrize("source", [(0, 0, 0, 0), (3, 1, 4, 2)])
@pytest.mark.sampled
def test_the_correlator_is_the_dense_one_and_obeys_the_ward_identity(lattice, action, source):
    whole, mass = oracles.random_links(lattice.size, 1), 0.1
    dirac = fermions_on(lattice, action).operator(gauge_field(lattice, whole))
    found = pion_correlator(dirac, mass, Solver(1e-16, 1000), source)

    d, shape = improved.dense(whole, action), (*lattice.size[::-1], 3)
    propagator = np.linalg.inv(d + mass * np.eye(len(d))).reshape(*shape, *shape)
    column = propagator[..., *source[::-1], :]
    slices = np.sum(np.abs(column) ** 2, axis=(1, 2, 3, 4, 5))
    assert found == pytest.approx(np.roll(slices, -source[3]), rel=1e-10)
    # m Σ C(t) is the condensate at the source.
    assert mass * sum(found) == pytest.approx(np.trace(column[source[::-1]]).real, rel=1e-10)
