"""The eigensolver with vectors, and solves that are deflated, against dense matrices."""

import numpy as np
import pytest
from mpi4py import MPI

from prhmc.domain import storage
from prhmc.domain.rng import Rng
from prhmc.errors import BlowUp, RunError
from prhmc.fields.quark import QuarkSpace, stack
from prhmc.solvers import dense
from prhmc.solvers.deflation import DeflatingSolver, rough_modes
from prhmc.solvers.modes import lowest_modes
from prhmc.solvers.operator import Operator
from prhmc.solvers.sketch import sketch_spectrum
from prhmc.solvers.solver import Solver
from prhmc.solvers.subspace import Modes, filled
from tests import oracles
from tests.solvers.test_any_operator import SIZE, Spinors, hopping
from tests.support import dense_vector, fermions_on, gauge_field

RNG = Rng(1, 1)


def columns(space, field):
    return np.array([dense_vector(space, storage.copy(v, float)) for v in space.unstack(field)]).T


def assert_are_the_lowest(matrix, values, vectors, tolerance):
    assert values == pytest.approx(np.linalg.eigvalsh(matrix)[: len(values)], abs=tolerance)
    assert np.linalg.norm(matrix @ vectors - vectors * values, axis=0).max() < tolerance + 1e-13
    assert np.abs(vectors.conj().T @ vectors - np.eye(len(values))).max() < 1e-11


class Diagonal(Operator):
    """These eigenvalues, for the even sites' components in their order."""

    def __init__(self, lattice, values):
        self.space = QuarkSpace(lattice)
        rows = np.reshape(values, (-1, 3))[self.space.global_index() // 2]
        self._factors = self.space.from_rows(rows * (1 + 1j))

    def apply(self, field):
        return field * np.tile(self._factors, (1, self.space.count(field), 1))


@pytest.mark.parametrize("values", [[1.0], [0, 0, 0, 2, 2, 5], np.arange(-9, 9.0)])
def test_small_matrices_are_diagonalised(values):
    rng = np.random.default_rng(1)
    q = np.linalg.qr(rng.normal(size=(len(values),) * 2 + (2,)) @ [1, 1j])[0]
    for matrix in q * values @ q.conj().T, np.diag(values).astype(complex):
        assert_are_the_lowest(matrix, *dense.diagonalise(matrix), 1e-13)


def test_dependent_vectors_drop_out():
    v = np.random.default_rng(1).normal(size=(9, 5, 2)) @ [1, 1j]
    v[:, 2] = v[:, 0] - 2j * v[:, 1]
    kept = v @ dense.orthonormaliser(dense.product(v.conj().T, v), 1e-10)
    assert np.abs(kept.conj().T @ kept - np.eye(4)).max() < 1e-13


@pytest.mark.mpi
@pytest.mark.parametrize(("coarse", "fine"), [("f4", "f8"), ("f8", "f8"), ("f4", "f4")])
@pytest.mark.sampled
def test_products_of_many_vectors_are_right_and_have_the_same_bits_on_any_layout(
    make_lattice, coarse, fine
):
    factors = np.random.default_rng(1).normal(size=(11, 3, 2)) @ [1, 1j]

    def results(comm):
        space = QuarkSpace(make_lattice((4, 2, 2, 4), comm))
        basis = filled(space, 11, RNG, coarse)
        y = storage.copy(stack([space.gaussian(RNG.sub(n)) * n for n in (1e-9, 0, 1e9)]), fine)
        fields = basis.vectors, y, basis.times(factors, fine)
        return basis.products(y), *(columns(space, field) for field in fields)

    (products, v, y, mixed), alone = map(results, (MPI.COMM_WORLD, MPI.COMM_SELF))
    assert (products.tobytes(), mixed.tobytes()) == (alone[0].tobytes(), alone[3].tobytes())
    error = 20 * np.finfo(fine).eps
    assert np.all(abs(products - v.conj().T @ y) <= error * np.linalg.norm(y, axis=0))
    assert np.abs(mixed - v @ factors).max() < error


@pytest.mark.mpi
@pytest.mark.slow
def test_the_modes_of_spinors_are_the_dense_ones_on_any_layout(make_lattice):
    def results(comm):
        spinors = Spinors(make_lattice(SIZE, comm))
        values, basis = lowest_modes(spinors, 3, RNG, 1e-6)
        return values, np.array([*map(spinors.dense, spinors.space.unstack(basis.vectors))]).T

    values, vectors = results(MPI.COMM_WORLD)
    assert_are_the_lowest(hopping()[1], values, vectors, 1e-6)
    if MPI.COMM_WORLD.size > 1:
        assert vectors.tobytes() == results(MPI.COMM_SELF)[1].tobytes()


@pytest.mark.mpi
@pytest.mark.thorough
def test_spins_and_both_parities_are_told_apart(make_lattice):
    class Levels(Spinors):
        diagonal = np.linspace(0, 1, 64 * 12) ** 0.25

        def apply(self, field):
            rows = self.diagonal.reshape(64, 12)[self.space.global_index()]
            return field * np.tile(
                self.space.from_rows(rows * (1 + 1j)), (1, self.space.count(field), 1)
            )

    levels = Levels(make_lattice(SIZE))
    values, basis = lowest_modes(levels, 14, RNG, 1e-9)
    vectors = np.array([*map(levels.dense, levels.space.unstack(basis.vectors))])
    assert values == pytest.approx(levels.diagonal[:14], abs=1e-12)
    assert np.abs(abs(vectors) - np.eye(14, 64 * 12)).max() < 1e-6


@pytest.mark.parametrize(
    ("lowest", "count"),
    [
        ([0] * 5 + [0.1] * 40, 9),
        ([0.3] * 60, 3),
        ([0, 0.01] + [0.3 + 1e-7 * n for n in range(40)], 6),
        ([0.3 + 1e-8 * n for n in range(40)], 2),
        ([2.0] * 192, 4),
        ([0.0] * 192, 4),
        ([], 192),
        ([], 150),
    ],
    ids=["zeros", "equal", "cluster", "lowest cluster", "constant", "nothing", "all", "most"],
)
@pytest.mark.sampled
def test_equal_and_nearly_equal_eigenvalues_are_all_found(make_lattice, lowest, count):
    values = np.append(lowest, np.linspace(0.5, 4, 192 - len(lowest)))
    operator = Diagonal(make_lattice((4, 4, 2, 4)), values)
    found, basis = lowest_modes(operator, count, RNG, 1e-10)
    assert_are_the_lowest(np.diag(values), found, columns(operator.space, basis.vectors), 1e-10)


@pytest.mark.mpi
@pytest.mark.thorough
def test_it_says_why_it_fails(make_lattice):
    lattice, values = make_lattice((4, 4, 2, 4)), np.linspace(0, 4, 192)
    with pytest.raises(RunError, match="did not converge in 20 iterations"):
        lowest_modes(Diagonal(lattice, values), 2, RNG, 1e-10, 20)
    with pytest.raises(RunError, match="Rounding errors allow no less"):
        lowest_modes(Diagonal(lattice, values), 2, RNG, 1e-17)
    with pytest.raises(RunError, match="met a NaN"):
        lowest_modes(Diagonal(lattice, values * np.nan), 2, RNG, 1e-10)


@pytest.fixture
def staggered(lattice):
    whole = oracles.random_links(lattice.size, 1, roughness=1)
    return fermions_on(lattice).operator(gauge_field(lattice, whole)), oracles.kernel_matrix(whole)


@pytest.mark.mpi
@pytest.mark.parametrize("vectors", ["rough", "random"])
@pytest.mark.sampled
def test_a_deflated_solve_has_its_accuracy_with_any_vectors(staggered, vectors):
    (dirac, kernel), shifts = staggered, [1e-5, 1e-4, 1.0, 2.0]
    space, sketch = dirac.space, sketch_spectrum(dirac, RNG, 40, 1e-5)
    modes = rough_modes(dirac, 48, 1e-5, sketch, RNG)
    if vectors == "random":  # They are neither orthogonal nor near any eigenvector.
        modes = Modes(modes.values, filled(space, len(modes.values), RNG, np.float32))
    solver, plain = (
        DeflatingSolver(1e-9, 9999, modes=modes),
        Solver(1e-9, 9999),
    )
    sources = [space.gaussian(RNG) * scale for scale in (1e-30, 0)]
    batch = solver.on(dirac)
    x, nothing = (answer() for answer in [batch.solve(shifts, source) for source in sources])
    x, b = columns(space, x), columns(space, sources[0])
    assert np.linalg.norm(kernel @ x + x * shifts - b, axis=0).max() < 1e-9 * np.linalg.norm(b)
    assert not nothing.any()
    if vectors == "rough":
        solver = solver.to(1e-9)
        for each in solver, plain:
            each.on(dirac).solve(shifts[:1], sources[0] * 1e30)()
        assert solver.iterations < plain.iterations / 3
        with pytest.raises(BlowUp):
            batch.solve(shifts[:1], sources[0] * np.nan)()
