import numpy as np
import pytest

from prhmc.domain.streams import Streams
from prhmc.errors import RunError
from prhmc.fields.gauge import GaugeField
from prhmc.operators.staggered import OneLink
from prhmc.solvers.cg import Solver
from prhmc.solvers.lanczos import extreme_eigenvalues
from tests import oracles
from tests.support import dense_vector, gauge_field

pytestmark = pytest.mark.mpi

RNG = Streams(1, 1)


@pytest.fixture
def problem(lattice):
    whole = oracles.random_links(lattice.size, 1, roughness=0.6)
    dirac = OneLink(lattice).operator(gauge_field(lattice, whole))
    return dirac, dirac.space.gaussian(RNG), oracles.kernel_matrix(whole)


@pytest.mark.parametrize("shifts", [[0.01], [0.01, 0.01, 0.03, 0.5, 7, 1e4]])
def test_every_shift_is_solved_to_the_tolerance(problem, shifts):
    dirac, source, kernel = problem
    b = dense_vector(dirac.space, source)
    for shift, x in zip(shifts, Solver(1e-11, 1000).solve(dirac, shifts, source), strict=True):
        x = dense_vector(dirac.space, x)
        assert np.linalg.norm(kernel @ x + shift * x - b) < 1.01e-11 * np.linalg.norm(b)


def test_a_converged_shift_is_dropped(problem):
    """It stops at the tolerance, though the lowest shift goes on for long after."""
    dirac, source, kernel = problem
    solver = Solver(1e-6, 1000)
    x = dense_vector(dirac.space, solver.solve(dirac, [0.01, 3.0], source)[1])
    b = dense_vector(dirac.space, source)
    assert solver.iterations > 50
    assert 1e-7 < np.linalg.norm(kernel @ x + 3 * x - b) / np.linalg.norm(b) < 1e-6


def test_a_zero_source_has_a_zero_solution(problem):
    dirac, *_ = problem
    assert not Solver(1e-11, 10).solve(dirac, [0.1], dirac.space.zeros()).any()


def test_a_solve_that_does_not_converge_names_the_cause(problem):
    dirac, source, _ = problem
    with pytest.raises(RunError, match=r"after 5 iterations.*solver\.max_iterations"):
        Solver(1e-11, 5).solve(dirac, [0.01], source)


def test_a_nan_on_one_rank_stops_all(lattice):
    links = GaugeField.cold(lattice)
    if lattice.comm.rank == 0:
        links.data[3, 1, 0, 0] = np.nan
    dirac = OneLink(lattice).operator(links)
    with pytest.raises(RunError, match="NaN"):
        Solver(1e-11, 1000).solve(dirac, [0.1], dirac.space.gaussian(RNG))
    with pytest.raises(RunError, match="NaN"):
        extreme_eigenvalues(dirac, 0.1, RNG, 1e-6)


def test_lanczos_finds_the_ends_of_the_dense_spectrum(problem):
    dirac, _, kernel = problem
    expected = np.linalg.eigvalsh(kernel)[[0, -1]] + 0.01
    assert extreme_eigenvalues(dirac, 0.01, RNG, 1e-8) == pytest.approx(expected, rel=1e-9)


def test_lanczos_stops_when_the_free_fields_few_eigenvalues_are_used_up(lattice):
    dirac = OneLink(lattice).operator(GaugeField.cold(lattice))
    # Σ sin² p_μ on 4×2×6×4 runs from 0 + 0 + 0 + ½ to 1 + 0 + ¾ + ½.
    assert extreme_eigenvalues(dirac, 0.01, RNG, 1e-8) == pytest.approx([0.51, 2.26], rel=1e-10)
