"""Chebyshev's iteration against dense matrices."""

import numpy as np
import pytest

from prhmc.domain.rng import Rng
from prhmc.errors import RunError
from prhmc.fields.quark import unstack
from prhmc.operators.chebyshev import ChebyshevSolver
from tests import oracles
from tests.support import dense_vector, fermions_on, gauge_field

pytestmark = pytest.mark.mpi

RNG = Rng(1, 1)


@pytest.fixture
def problem(lattice):
    whole = oracles.random_links(lattice.size, 1, roughness=0.6)
    dirac, kernel = (
        fermions_on(lattice).operator(gauge_field(lattice, whole)),
        oracles.kernel_matrix(whole),
    )
    return dirac, kernel, np.linalg.eigvalsh(kernel)[-1]


def residuals(dirac, kernel, shifts, source, solutions):
    b = dense_vector(dirac.space, source)
    found = (dense_vector(dirac.space, x) for x in unstack(solutions))
    return b, [b - kernel @ x - shift * x for shift, x in zip(shifts, found, strict=True)]


def test_the_residual_is_chebyshevs_polynomial_and_needs_no_sum_in_its_steps(problem):
    dirac, kernel, largest = problem
    ceiling, source, clock = 1.1 * largest, dirac.space.gaussian(RNG), dirac.space.lattice.clock
    solver = ChebyshevSolver(1e-3, 1000, ceiling=ceiling)
    clock.reset()
    x = solver.on(dirac).solve([0.01], source)()
    assert clock.traffic()["sums"] == 2
    b, (found,) = residuals(dirac, kernel, [0.01], source, x)
    t_n, t_before = (np.polynomial.Chebyshev.basis(solver.iterations - k) for k in (0, 1))
    scale = t_n(1 + 0.02 / ceiling)
    assert t_before(1 + 0.02 / ceiling) < 1e3 <= scale
    expected = oracles.function_of(kernel, lambda k: t_n(1 - 2 * k / ceiling) / scale) @ b
    assert np.allclose(found, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("links", "tolerance"), [(np.float64, 1e-11), (np.float32, 1e-5)])
def test_sources_of_any_lengths_and_shifts_share_a_pass(problem, links, tolerance):
    dirac, kernel, largest = problem
    solver = ChebyshevSolver(tolerance, 5000, ceiling=1.01 * largest)
    batch = solver.on(dirac if links == np.float64 else dirac.rounded)
    shifts = [[0.3], [0.01, 0.05, 7.0], [2.0, 1e4], [0.3, 0.4], [0.1]]
    sources = [dirac.space.gaussian(RNG.sub(n)) * (n != 4) for n in range(len(shifts))]
    asked = [batch.solve(own, source) for own, source in zip(shifts, sources, strict=True)]
    for own, source, answer in zip(shifts, sources, asked, strict=True):
        b, found = residuals(dirac, kernel, own, source, answer())
        assert max(map(np.linalg.norm, found)) <= tolerance * np.linalg.norm(b)
    assert solver.passes < 0.7 * solver.iterations


def test_an_overflow_above_the_ceiling_is_no_warning(problem):
    dirac, _, largest = problem
    solver = ChebyshevSolver(1e-3, 5000, ceiling=largest / 2)
    x = solver.on(dirac.rounded).solve([1e-4], dirac.space.gaussian(RNG))()
    assert (solver.misses, np.isfinite(x).all()) == (1, True)


@pytest.mark.parametrize("share", [0.99, 0.1])
def test_cg_takes_over_if_the_ceiling_is_too_low(problem, share):
    dirac, kernel, largest = problem
    source, solver = dirac.space.gaussian(RNG), ChebyshevSolver(1e-3, 1000, ceiling=share * largest)
    x = solver.on(dirac).solve([0.01, 0.5], source)()
    b, found = residuals(dirac, kernel, [0.01, 0.5], source, x)
    assert max(map(np.linalg.norm, found)) < 1e-6 * np.linalg.norm(b)


def test_it_keeps_the_limit_of_the_iterations(problem):
    dirac, _, largest = problem
    batch = ChebyshevSolver(1e-3, 5, ceiling=1.1 * largest).on(dirac)
    with pytest.raises(RunError, match=r"after 5 iterations.*solver\.max_iterations"):
        batch.solve([0.01], dirac.space.gaussian(RNG))()
