import numpy as np
import pytest

from prhmc.domain.streams import Streams
from prhmc.errors import RunError
from prhmc.fields.gauge import GaugeField
from prhmc.fields.quark import unstack
from prhmc.solvers.eigenvalues import extreme_eigenvalues
from prhmc.solvers.quadrature import Form
from prhmc.solvers.solver import Solver
from tests import oracles
from tests.support import dense_vector, fermions_on, gauge_field

pytestmark = pytest.mark.mpi

RNG = Streams(1, 1)


@pytest.fixture
def problem(lattice):
    whole = oracles.random_links(lattice.size, 1, roughness=0.6)
    dirac = fermions_on(lattice).operator(gauge_field(lattice, whole))
    return dirac, dirac.space.gaussian(RNG), oracles.kernel_matrix(whole)


@pytest.mark.parametrize("shifts", [[0.01], [0.01, 0.01, 0.03, 0.5, 7, 1e4]])
def test_every_shift_is_solved_to_the_tolerance(problem, shifts):
    dirac, source, kernel = problem
    b = dense_vector(dirac.space, source)
    solutions = unstack(Solver(1e-11, 1000).on(dirac).solve(shifts, source)())
    for shift, x in zip(shifts, solutions, strict=True):
        x = dense_vector(dirac.space, x)
        assert np.linalg.norm(kernel @ x + shift * x - b) < 1.01e-11 * np.linalg.norm(b)


def test_a_converged_shift_is_dropped(problem):
    """It stops at the tolerance, though the lowest shift goes on for long after."""
    dirac, source, kernel = problem
    solver = Solver(1e-6, 1000)
    x = dense_vector(dirac.space, unstack(solver.on(dirac).solve([0.01, 3.0], source)())[1])
    b = dense_vector(dirac.space, source)
    assert solver.iterations > 50
    assert 1e-7 < np.linalg.norm(kernel @ x + 3 * x - b) / np.linalg.norm(b) < 1e-6


def test_single_precision_solves_to_its_own_rounding(lattice):
    whole = oracles.random_links(lattice.size, 1, roughness=0.6)
    dirac = fermions_on(lattice).operator(gauge_field(lattice, whole), np.float32)
    source, kernel = dirac.space.gaussian(RNG), oracles.kernel_matrix(whole)
    b, shifts = dense_vector(dirac.space, source), [1e-6, 0.01, 2.0]
    solutions = unstack(Solver(1e-7, 1000, "single").on(dirac).solve(shifts, source)())
    for shift, x in zip(shifts, solutions, strict=True):
        exact = np.linalg.solve(kernel + shift * np.eye(len(b)), b)
        error = np.linalg.norm(dense_vector(dirac.space, x) - exact) / np.linalg.norm(exact)
        assert error < 2**-23 * np.linalg.cond(kernel + shift * np.eye(len(b)))


@pytest.mark.parametrize("power", [1, 2, 6])
@pytest.mark.parametrize("tolerance", [1e-6, 1e-8, 1e-11])
def test_the_quadrature_reaches_the_tolerance_and_for_a_simple_pole_beats_a_solve(
    problem, power, tolerance
):
    dirac, source, kernel = problem

    def f(matrix, v):
        for _ in range(power):
            v = matrix.partial_fractions(0.0, np.array([0.1]), np.array([0.1]), v)
        return v

    b, quadrature, cg = dense_vector(dirac.space, source), *(Solver(tolerance, 999) for _ in "ab")
    exact = np.vdot(b, oracles.function_of(kernel, lambda k: (0.1 / (k + 0.1)) ** power) @ b).real
    error = quadrature.on(dirac).expectation(Form(f, 0.1, source))() - exact
    assert abs(error) < tolerance
    cg.on(dirac).solve([0.1], source)()
    assert quadrature.iterations < cg.iterations or power > 1


def test_a_zero_source_has_a_zero_solution(problem):
    dirac, source, _ = problem
    assert not Solver(1e-11, 10).on(dirac).solve([0.1], np.zeros_like(source))().any()


def test_a_solve_that_does_not_converge_names_the_cause(problem):
    dirac, source, _ = problem
    with pytest.raises(RunError, match=r"after 5 iterations.*solver\.max_iterations"):
        Solver(1e-11, 5).on(dirac).solve([0.01], source)()


def test_a_nan_on_one_rank_stops_all(lattice):
    links = GaugeField.cold(lattice)
    if lattice.comm.rank == 0:
        links.data[0, 1, 3] = np.nan
    dirac = fermions_on(lattice).operator(links)
    with pytest.raises(RunError, match="NaN"):
        Solver(1e-11, 1000).on(dirac).solve([0.1], dirac.space.gaussian(RNG))()
    with pytest.raises(RunError, match="NaN"):
        extreme_eigenvalues(dirac, 0.1, RNG, 1e-6)


def test_lanczos_finds_the_ends_of_the_dense_spectrum(problem):
    dirac, _, kernel = problem
    expected = np.linalg.eigvalsh(kernel)[[0, -1]] + 0.01
    assert extreme_eigenvalues(dirac, 0.01, RNG, 1e-8) == pytest.approx(expected, rel=1e-9)


def test_lanczos_stops_when_the_free_fields_few_eigenvalues_are_used_up(lattice):
    dirac = fermions_on(lattice).operator(GaugeField.cold(lattice))
    # Σ sin² p_μ on 4×2×6×4 runs from 0 + 0 + 0 + ½ to 1 + 0 + ¾ + ½.
    assert extreme_eigenvalues(dirac, 0.01, RNG, 1e-8) == pytest.approx([0.51, 2.26], rel=1e-10)
