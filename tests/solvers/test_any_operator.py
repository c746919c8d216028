"""The solvers on operators that have only an `apply`, against dense matrices."""

from functools import cache

import numpy as np
import pytest
from mpi4py import MPI

from prhmc.domain import storage
from prhmc.domain.rng import Rng
from prhmc.domain.sites import EVEN, ODD
from prhmc.errors import BlowUp, RunError
from prhmc.fields.quark import QuarkSpace, stack
from prhmc.solvers.eigenvalues import extreme_eigenvalues
from prhmc.solvers.nested import PartialFractions, inverse
from prhmc.solvers.operator import Operator
from prhmc.solvers.quadrature import Form
from prhmc.solvers.solver import Solver
from tests import oracles
from tests.support import dense_vector, fermions_on, gauge_field

pytestmark = pytest.mark.mpi

RNG, SIZE, SITES = Rng(1, 1), (2, 2, 2, 8), 64


@cache
def hopping():
    """A Hermitian H that joins each site to those a step away in t, and mixes all 12 components.

    Also H² + ½, with its eigenvalues.
    """
    rng, h = np.random.default_rng(1), np.zeros((SITES, 12, SITES, 12), complex)
    for site in range(SITES):
        h[site, :, (site + 8) % SITES] = rng.normal(size=(12, 12, 2)) @ [0.2, 0.2j]
    h = h.reshape(12 * SITES, -1)
    h = h + h.conj().T
    matrix = h @ h + 0.5 * np.eye(len(h))
    return h, matrix, np.linalg.eigvalsh(matrix)


class Spinors(Operator):
    """H² + ½. Every rank multiplies the whole vector, so the layout cannot change a bit."""

    lower_bound = 0.5

    def __init__(self, lattice):
        self.space = QuarkSpace(lattice, spins=4, parities=(EVEN, ODD))

    def dense(self, field):
        whole = np.zeros((SITES, 12), complex)
        mine = self.space.global_index(), storage.to_rows(field, 12)
        for sites, rows in self.space.lattice.comm.allgather(mine):
            whole[sites] = rows
        return whole.ravel()

    def apply(self, field):
        products = (hopping()[1] @ self.dense(v) for v in self.space.unstack(field))
        mine = self.space.global_index()
        return stack([self.space.from_rows(p.reshape(-1, 12)[mine]) for p in products])


@pytest.fixture
def spinors(make_lattice):
    return Spinors(make_lattice(SIZE))


def relative_residual(matrix, shift, x, b):
    return np.linalg.norm(matrix @ x + shift * x - b) / np.linalg.norm(b)


def test_sources_and_shifts_are_solved_together_down_to_the_lower_bound(spinors):
    """The sources end at different times, and one at once."""
    space, batch = spinors.space, Solver(1e-8, 999).on(spinors)
    shifts = [[5.0], [0.1], [-0.2, 0.0, 3.0]]
    sources = [space.gaussian(RNG.sub(n)) * (n != 1) for n in range(3)]
    asked = [batch.solve(*question) for question in zip(shifts, sources, strict=True)]
    assert not asked[1]().any()
    for n in 0, 2:
        b, x = spinors.dense(sources[n]), asked[n]()
        pairs = zip(shifts[n], map(spinors.dense, space.unstack(x)), strict=True)
        expected = [relative_residual(hopping()[1], *pair, b) for pair in pairs]
        assert 1e-9 < max(expected) < 1e-8
        _, norms = spinors.residuals(np.array(shifts[n]), x, stack([sources[n]] * len(expected)))
        assert norms / np.linalg.norm(b) == pytest.approx(expected, rel=1e-5)
    with pytest.raises(ValueError, match=r"above -0\.5"):
        batch.solve([-0.5], sources[0])


def simple_pole(matrix, v):
    return matrix.partial_fractions(0.0, np.ones(1), np.zeros(1), v)


def test_the_quadrature_and_the_ends_of_the_spectrum_are_the_dense_ones(spinors):
    source, (_, matrix, eigenvalues) = spinors.space.z4_noise(RNG), hopping()
    b, found = spinors.dense(source), Solver(1e-9, 999).on(spinors)
    expected = np.vdot(b, np.linalg.solve(matrix, b)).real
    assert found.expectation(Form(simple_pole, 0.0, source))() == pytest.approx(expected, abs=1e-9)
    assert extreme_eigenvalues(spinors, 1.0, RNG, 1e-6) == pytest.approx(
        eigenvalues[[0, -1]] + 1, rel=1e-6
    )


def test_the_layout_changes_no_bit(make_lattice):
    def results(comm):
        spinors = Spinors(make_lattice(SIZE, comm))
        source, batch = spinors.space.gaussian(RNG), Solver(1e-5, 999).on(spinors)
        x = batch.partial_fractions(0.3, np.array([1.0, 2.0]), np.array([1.0, 4.0]), source)()
        return spinors.dense(x), spinors.dense(source), spinors.space.inner(x, source)

    (x, b, inner), (alone, _, inner_alone) = map(results, (MPI.COMM_WORLD, MPI.COMM_SELF))
    assert (x.tobytes(), inner) == (alone.tobytes(), inner_alone)
    first, second = (np.linalg.solve(hopping()[1] + s * np.eye(len(b)), b) for s in (1, 4))
    assert np.abs(x - (0.3 * b + first + 2 * second)).max() < 1e-4


@pytest.fixture
def staggered(make_lattice):
    lattice = make_lattice(SIZE)
    whole = oracles.random_links(SIZE, 1, roughness=0.6)
    dirac = fermions_on(lattice).operator(gauge_field(lattice, whole))
    return dirac, dirac.space.gaussian(RNG), oracles.kernel_matrix(whole)


def test_the_fused_step_and_the_plain_one_take_the_same_path(staggered):
    dirac, source, _ = staggered

    class Plain(Operator):
        space, apply = dirac.space, dirac.apply

    fused, plain = Solver(1e-4, 999, "double"), Solver(1e-4, 999)
    x, y = (s.on(k).solve([0.5, 2.0], source)() for s, k in [(fused, dirac), (plain, Plain())])
    assert fused.iterations == plain.iterations
    assert np.abs(x - y).max() < 1e-12


def test_cg_and_lanczos_work_on_a_rational_function_that_is_itself_solved_for(staggered):
    dirac, source, kernel = staggered
    outer = PartialFractions(Solver(1e-12, 999), dirac, 2.0, [-0.15, 1.0], [0.1, 2.0])
    matrix = oracles.function_of(kernel, lambda k: 2 - 0.15 / (k + 0.1) + 1 / (k + 2))
    ends = np.linalg.eigvalsh(matrix)[[0, -1]]
    assert 0 < outer.lower_bound < ends[0]
    solutions = dirac.space.unstack(Solver(1e-9, 999).on(outer).solve([0.0, 1.0], source)())
    for shift, x in enumerate(solutions):
        x, b = (dense_vector(dirac.space, field) for field in (x, source))
        assert relative_residual(matrix, shift, x, b) < 1e-9
    assert extreme_eigenvalues(outer, 0.0, RNG, 1e-7) == pytest.approx(ends, rel=1e-7)


def test_solves_nest_twice_on_spinors(spinors):
    """(1 + (1 + (K + 40)⁻¹)⁻¹)⁻¹ = (K + 41) / (2K + 81)."""
    inner = inverse(Solver(1e-10, 99), inverse(Solver(1e-11, 99), spinors, 40.0), 1.0)
    source, matrix = spinors.space.gaussian(RNG), hopping()[1]
    x, b = map(spinors.dense, (Solver(1e-8, 99).on(inner).solve([1.0], source)(), source))
    assert np.abs(2 * matrix @ x + 81 * x - matrix @ b - 41 * b).max() < 1e-5


def test_a_failure_inside_an_operator_reaches_the_caller(spinors, monkeypatch):
    source, solver = spinors.space.gaussian(RNG), Solver(1e-8, 999)
    with pytest.raises(RunError, match=r"after 3 iterations on K \+ 0\.25"):
        solver.on(inverse(Solver(1e-10, 3), spinors, 0.25)).solve([1.0], source)()
    monkeypatch.setattr(spinors, "apply", lambda field: field * np.nan)
    with pytest.raises(BlowUp):
        solver.on(spinors).solve([1.0], source)()
