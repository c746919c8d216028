import numpy as np
import pytest
from mpi4py import MPI

from prhmc.domain import storage
from prhmc.domain.rng import Rng
from prhmc.errors import RunError
from prhmc.fields.gauge import GaugeField
from prhmc.fields.quark import stack, unstack
from prhmc.operators.dirac import EvenOddDirac
from prhmc.solvers.eigenvalues import extreme_eigenvalues
from prhmc.solvers.quadrature import Form
from prhmc.solvers.solver import MOST_SOURCES, Solver
from tests import oracles
from tests.support import dense_vector, fermions_on, gauge_field

pytestmark = pytest.mark.mpi

RNG = Rng(1, 1)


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
    solutions = unstack(Solver(1e-7, 3000, "single").on(dirac).solve(shifts, source)())
    for shift, x in zip(shifts, solutions, strict=True):
        exact = np.linalg.solve(kernel + shift * np.eye(len(b)), b)
        error = np.linalg.norm(dense_vector(dirac.space, x) - exact) / np.linalg.norm(exact)
        assert error < 2**-23 * np.linalg.cond(kernel + shift * np.eye(len(b)))


@pytest.mark.parametrize("power", [1, 2, 6])
@pytest.mark.parametrize("tolerance", [1e-6, 1e-8, 1e-11])
@pytest.mark.sampled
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


@pytest.mark.parametrize("shift", [0.01, 1e-5, 3.0])
@pytest.mark.parametrize("tolerance", [1e-8, 1e-5])
@pytest.mark.sampled
def test_a_simple_pole_is_as_accurate_from_a_solve_of_half_the_digits(problem, shift, tolerance):
    dirac, source, kernel = problem
    b, half, whole = dense_vector(dirac.space, source), *(Solver(tolerance, 9999) for _ in "ab")
    exact = 0.03 * np.vdot(b, np.linalg.solve(kernel + shift * np.eye(len(b)), b)).real
    assert abs(half.on(dirac).simple_pole(0.03, shift, source)() - exact) < tolerance
    whole.on(dirac).solve([shift], source, tolerance=tolerance / len(b))()
    assert half.iterations < whole.iterations


SHIFTS = [[1e-5, 0.01], [0.3], [0.02, 0.1, 5.0]]


@pytest.mark.parametrize("precision", ["double", "single"])
def test_sources_that_share_a_pass_get_what_they_get_alone(problem, precision):
    """They end at different times, one at once, and there are more than fit into a pass."""
    dirac = problem[0] if precision == "double" else problem[0].rounded
    sources = [dirac.space.gaussian(RNG.sub(n)) * (n != 4) for n in range(MOST_SOURCES + 2)]
    alone, together = (Solver(1e-6, 5000, precision) for _ in "ab")
    batch, clock = together.on(dirac), dirac.space.lattice.clock
    clock.reset()
    expected = [alone.on(dirac).solve(SHIFTS[n % 3], b)() for n, b in enumerate(sources)]
    sums = clock.traffic()["sums"]
    asked = [batch.solve(SHIFTS[n % 3], b) for n, b in enumerate(sources)]
    for answer, x in reversed([*zip(asked, expected, strict=True)]):
        assert np.allclose(answer(), x, rtol=0, atol=30 * np.finfo(x.dtype).eps * abs(x).max())
    assert together.iterations == alone.iterations
    assert clock.traffic()["sums"] - sums < sums / 2


def worst_residual(dirac, kernel, shifts, source, solutions):
    b = dense_vector(dirac.space, source)
    found = (dense_vector(dirac.space, x) for x in unstack(solutions))
    residuals = (kernel @ x + shift * x - b for shift, x in zip(shifts, found, strict=True))
    return max(map(np.linalg.norm, residuals)) / np.linalg.norm(b)


@pytest.fixture
def passes(monkeypatch):
    """The bytes of a real in the links and in the quarks, each time that a Dslash is set up."""
    seen, hops = [], EvenOddDirac.hops

    def noting(dirac, like):
        seen.append((dirac.packed.itemsize, like.itemsize))
        return hops(dirac, like)

    monkeypatch.setattr(EvenOddDirac, "hops", noting)
    return seen


@pytest.mark.parametrize("mass", [1e-4, 3e-3, 0.1, 2.0])
@pytest.mark.parametrize("tolerance", [1e-5, 1e-8, 1e-11])
@pytest.mark.sampled
def test_mixed_precision_reaches_the_tolerance_at_any_mass(problem, passes, mass, tolerance):
    dirac, source, kernel = problem
    shifts = mass**2 * np.array([1, 1.5, 30, 1e3])
    x = Solver(tolerance, 2000).on(dirac).solve(shifts, source)()
    assert worst_residual(dirac, kernel, shifts, source, x) < tolerance
    assert (passes[0], x.itemsize) == ((8, 8), 8)
    assert (4, 4) in passes or mass < 1e-3


@pytest.mark.parametrize("tolerance", [1e-8, 1e-13])
@pytest.mark.sampled
def test_renewing_reaches_any_tolerance_with_all_steps_in_single_precision(
    problem, monkeypatch, tolerance
):
    """The sources are renewed together, though one ends early and one has a second shift."""
    dirac, _, kernel = problem
    steps, fused_step = [], EvenOddDirac.fused_step
    monkeypatch.setattr(
        EvenOddDirac, "fused_step", lambda d, like: steps.append(like) or fused_step(d, like)
    )
    cases = [(dirac.space.gaussian(RNG.sub(n)), s) for n, s in enumerate([[0.01], [2], [0.02, 1]])]
    mixed, double = Solver(tolerance, 2000), Solver(tolerance, 2000, "double")
    batch = mixed.on(dirac)
    for (source, shifts), answer in [(case, batch.solve(*case[::-1])) for case in cases]:
        assert worst_residual(dirac, kernel, shifts, source, answer()) < tolerance
    assert {like.itemsize for like in steps} == {4}
    for source, shifts in cases:
        double.on(dirac).solve(shifts, source)()
    assert mixed.iterations < 1.2 * double.iterations


@pytest.mark.parametrize("size", [1e-40, 1e40])
def test_a_source_beyond_the_range_of_single_precision_is_solved(problem, size):
    dirac, source, kernel = problem
    x = Solver(1e-8, 2000).on(dirac).solve([0.1], source := size * source)()
    assert worst_residual(dirac, kernel, [0.1], source, x) < 1e-8


def test_a_limit_of_iterations_that_serves_double_precision_serves_mixed(problem):
    dirac, source, kernel = problem
    (double := Solver(0.9e-10, 2000, "double")).on(dirac).solve([0.003], source)()
    (free := Solver(1e-10, 2000)).on(dirac).solve([0.003], source)()
    limit = double.iterations + 5
    assert free.iterations > limit
    x = Solver(1e-10, limit).on(dirac).solve([0.003], source)()
    assert worst_residual(dirac, kernel, [0.003], source, x) < 1e-10


def test_a_tolerance_below_the_limit_of_double_precision_ends(problem):
    dirac, source, kernel = problem
    x = Solver(1e-19, 2000).on(dirac).solve([0.1], source)()
    assert worst_residual(dirac, kernel, [0.1], source, x) < 1e-14


@pytest.mark.parametrize(
    ("mass", "tolerance", "vectors"), [(0.2, 1e-4, 4), (0.2, 1e-7, 8), (1e-3, 1e-4, 8)]
)
def test_a_forces_vectors_begin_in_single_precision_only_where_that_reaches_the_tolerance(
    problem, passes, mass, tolerance, vectors
):
    dirac, source, _ = problem
    shifts = mass**2 * np.array([1, 2, 4])
    x = Solver(tolerance, 2000).on(dirac.rounded).solve(shifts, source)()
    assert (passes[0], x.itemsize) == ((4, vectors), vectors)
    assert (4, 4) in passes
    _, norms = dirac.rounded.residuals(shifts, storage.copy(x, np.float64), stack([source] * 3))
    assert norms.max() < tolerance * np.sqrt(dirac.space.dot(source, source))


@pytest.mark.parametrize("links", [np.float32, np.float64])
def test_a_solve_that_single_precision_spoils_is_finished_in_double(problem, monkeypatch, links):
    dirac, source, kernel = problem
    rash = dirac.rounding._replace(residual=lambda _: 1e-20)
    monkeypatch.setattr(EvenOddDirac, "rounding", rash)
    dirac, shifts = dirac.rounded if links == np.float32 else dirac, np.array([1e-4, 0.01, 1.0])
    plain, mixed = Solver(1e-11, 2000, "double"), Solver(1e-11, 2000)
    exact, x = (solver.on(dirac).solve(shifts, source)() for solver in (plain, mixed))
    assert mixed.iterations > 1.5 * plain.iterations
    assert np.sqrt(dirac.space.dot(x - exact, x - exact) / dirac.space.dot(x, x)) < 1e-10
    if links == np.float64:
        assert worst_residual(dirac, kernel, shifts, source, x) < 1e-11
    with pytest.raises(RunError, match="did not converge"):
        Solver(1e-11, plain.iterations // 2).on(dirac).solve(shifts, source)()


@pytest.mark.parametrize("mass", [1e-3, 0.03, 1.0])
@pytest.mark.sampled
def test_quadratures_in_mixed_precision_and_in_one_pass_lose_no_accuracy(problem, passes, mass):
    dirac, _, kernel = problem
    batch, asked = Solver(1e-11, 2000).on(dirac), []
    for n, shift in enumerate([mass**2, 4 * mass**2, 2.0]):
        source, poles = dirac.space.gaussian(RNG.sub(n)), np.array([shift])

        def f(matrix, v, poles=poles):
            return matrix.partial_fractions(0.0, np.sqrt(poles), poles, v)

        b, m = dense_vector(dirac.space, source), kernel + shift * np.eye(len(kernel))
        exact = np.sqrt(shift) * np.vdot(b, np.linalg.solve(m, b)).real
        double = Solver(1e-11, 2000, "double").on(dirac).expectation(Form(f, shift, source))()
        # Double precision itself loses as many digits as the condition number has.
        assert abs(double - exact) < 1e-11 + 2**-52 * np.linalg.cond(m) * exact
        asked.append((batch.expectation(Form(f, shift, source)), double))
    assert (4, 8) not in passes
    assert max(abs(answer() - double) for answer, double in asked) < 1e-11
    assert (4, 8) in passes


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


def test_the_lowest_eigenvalue_on_rounded_links_keeps_its_tolerance(lattice, passes):
    whole, shift = oracles.random_links(lattice.size, 3, roughness=3), 0.0041**2
    dirac = fermions_on(lattice).operator(gauge_field(lattice, whole))
    expected = np.linalg.eigvalsh(oracles.kernel_matrix(whole))[[0, -1]] + shift
    assert extreme_eigenvalues(dirac, shift, RNG, 1e-4) == pytest.approx(expected, rel=1e-5)
    assert passes == [(4, 8)]


@pytest.mark.parametrize("shared", ["1", "0"], ids=["mailbox", "mpi"])
def test_sums_that_travel_with_halos_give_the_bits_of_one_rank(make_lattice, monkeypatch, shared):
    """The sources drop out in turn. The tiny one does not fit the excerpt of a tally."""
    monkeypatch.setenv("PRHMC_SHARED_MEMORY", shared)
    whole = oracles.random_links(size := (2, 2, 4, 4), 1, roughness=0.6)

    def solved(comm):
        lattice = make_lattice(size, comm)
        dirac = fermions_on(lattice).operator(gauge_field(lattice, whole))
        batch, space = Solver(1e-8, 999, "double").on(dirac), dirac.space
        b = space.gaussian(RNG)
        cases = (0.1, 1.0), (1.0, 1e-50), (9.0, 1.0)
        asked = [batch.solve([shift], space.combine(a, b, 0, b)) for shift, a in cases]
        x = np.array([dense_vector(space, answer()) for answer in asked])
        return x.tobytes(), batch.solver.passes, lattice.clock.traffic()

    (x, passes, traffic), (alone, *_) = map(solved, (MPI.COMM_WORLD, MPI.COMM_SELF))
    assert x == alone
    assert traffic["sums_with_halos"] >= passes > 20
    assert traffic["exchanges"] + traffic["sums"] - traffic["sums_with_halos"] < 2 * passes + 12
