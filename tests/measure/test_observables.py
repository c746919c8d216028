import numpy as np
import pytest

from prhmc.domain.rng import Rng
from prhmc.measure.condensate import condensate_samples
from prhmc.measure.polyakov import polyakov_loop
from prhmc.solvers.solver import Solver
from tests import oracles
from tests.support import fermions_on, gauge_field


@pytest.mark.mpi
@pytest.mark.parametrize("size", [(4, 2, 6, 4), (2, 2, 2, 8)])
def test_the_polyakov_loop_matches_numpy(make_lattice, size):
    whole = oracles.random_links(size, 1)
    found = polyakov_loop(gauge_field(make_lattice(size), whole))
    assert found == pytest.approx(oracles.polyakov_loop(whole), abs=1e-14)


def test_the_condensate_is_the_trace_of_the_dense_propagator(lattice):
    whole, masses = oracles.random_links(lattice.size, 1), [0.5, 0.1, 0.5]
    dirac = fermions_on(lattice).operator(gauge_field(lattice, whole))
    samples, slopes = condensate_samples(dirac, masses, 400, Solver(1e-8, 1000), Rng(1, 1))
    d = oracles.dirac_matrix(whole)
    exact = [np.trace(np.linalg.inv(d + m * np.eye(len(d)))).real / lattice.volume for m in masses]
    errors = samples.std(axis=0) / np.sqrt(len(samples))
    assert np.all(errors < 0.01 * np.array(exact))
    assert np.all(abs(samples.mean(axis=0) - exact) < 3 * errors)
    inverses = [np.linalg.inv(d + m * np.eye(len(d))) for m in masses]
    exact = [-np.trace(g @ g).real / lattice.volume for g in inverses]
    errors = slopes.std(axis=0) / np.sqrt(len(slopes))
    assert np.all(errors < 0.05 * np.abs(exact))
    assert np.all(abs(slopes.mean(axis=0) - exact) < 3 * errors)
