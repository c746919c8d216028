from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI
from scipy.sparse.linalg import eigsh

import prhmc
from tests import improved, oracles
from tests.support import my_box

SIZE = (4, 2, 2, 8)
LINKS, PSI = oracles.random_links(SIZE, 1), oracles.random_quarks(SIZE, 2)


@pytest.fixture
def mine(make_lattice):
    """Cuts this rank's box out of a whole field."""
    lattice = make_lattice(SIZE)
    box = SimpleNamespace(size=SIZE, grid=lattice.grid, origin=lattice.origin)
    return lambda whole: my_box(box, whole)


def dense_solution(matrix, mass, source):
    shifted = matrix + mass * np.eye(len(matrix))
    return np.linalg.solve(shifted, source.ravel()).reshape(source.shape)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("action", "keys", "dense"),
    [
        ("one-link", {}, {}),
        ("stout", {"imaginary_mu": 0.3}, {"theta": 0.3}),
        (
            "hisq",
            {"naik_epsilon": -0.2, "magnetic_flux": 1, "charge": "2/3"},
            {"epsilon": -0.2, "flux": 2},
        ),
    ],
)
def test_apply_solve_and_eigenvalues_are_those_of_the_dense_matrix(mine, action, keys, dense):
    dirac = prhmc.Dirac(mine(LINKS), 0.1, action, size=SIZE, **keys)
    d = improved.dense(LINKS, action, **dense)
    expected = (d @ PSI.ravel()).reshape(PSI.shape) + 0.1 * PSI
    assert dirac.apply(mine(PSI)) == pytest.approx(mine(expected), abs=1e-12)
    assert dirac.solve(mine(PSI)) == pytest.approx(mine(dense_solution(d, 0.1, PSI)), abs=1e-8)
    assert dirac.eigenvalues() == pytest.approx(np.linalg.eigvalsh(-d @ d)[[0, -1]] + 0.01)


@pytest.mark.mpi
def test_shifts_and_sources_have_their_own_axes_and_the_same_bits_on_any_layout(mine):
    even = oracles.parity_mask(PSI.shape, 0).reshape(PSI.shape)
    sources = [PSI * even, PSI * ~even, 0 * PSI, 1e-200 * PSI, 1e200 * PSI.real]
    sources += [oracles.random_quarks(SIZE, seed) for seed in range(5)]
    shifts, d = [0.3, -0.05, 0, 0.3], oracles.dirac_matrix(LINKS)
    found = prhmc.Dirac(mine(LINKS), 0.1, size=SIZE).solve([*map(mine, sources)], shifts)
    alone = prhmc.Dirac(LINKS, 0.1, comm=MPI.COMM_SELF).solve(sources, shifts)
    assert alone.shape == (4, 10, *PSI.shape)
    for k, n in np.ndindex(4, 10):
        assert np.array_equal(found[k, n], mine(alone[k, n]))
        scale = np.abs(sources[n]).max() or 1.0
        x, b = alone[k, n].ravel() / scale, sources[n].ravel() / scale
        assert np.linalg.norm(d @ x + (0.1 + shifts[k]) * x - b) <= 1e-10 * np.linalg.norm(b)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-8])
def test_the_tolerance_is_that_of_d_plus_m_for_a_light_quark_too(tolerance):
    dirac = prhmc.Dirac(LINKS, 1e-3)
    residual = np.linalg.norm(dirac.apply(dirac.solve(PSI, tolerance=tolerance)) - PSI)
    assert 1e-3 * tolerance < residual / np.linalg.norm(PSI) < tolerance
    with pytest.raises(prhmc.RunError, match="Raise max_iterations"):
        dirac.solve(PSI, max_iterations=3)


def test_scipy_finds_the_lowest_eigenvalues_with_the_linear_operator():
    m, d = prhmc.Dirac(LINKS, 0.1).linear_operator(), oracles.dirac_matrix(LINKS)
    assert m @ PSI.ravel() == pytest.approx(d @ PSI.ravel() + 0.1 * PSI.ravel())
    (lowest,) = eigsh(m.H @ m, 1, which="SA", v0=PSI.ravel(), return_eigenvectors=False, tol=1e-8)
    assert lowest == pytest.approx(np.linalg.eigvalsh(-d @ d)[0] + 0.01)


@pytest.mark.mpi
def test_coordinates_are_those_in_the_whole_lattice(mine):
    coordinates = prhmc.Dirac(mine(LINKS), 0.1, size=SIZE).coordinates
    for found, whole in zip(coordinates, np.indices(SIZE[::-1])[::-1], strict=True):
        assert np.array_equal(found, mine(whole))


@pytest.mark.mpi
def test_operators_share_one_communicator_which_goes_with_the_callers(mine):
    comm = MPI.COMM_WORLD.Dup()
    one, other = (prhmc.Dirac(mine(LINKS), mass, comm=comm, size=SIZE) for mass in (0.1, 0.2))
    assert one._lattice is other._lattice
    comm.Free()
    with pytest.raises(prhmc.InputError, match="comm has been freed"):
        one.apply(mine(PSI))


@pytest.mark.mpi
def test_a_wrong_field_on_one_rank_is_refused_on_all(mine):
    dirac, last = prhmc.Dirac(mine(LINKS), 0.1, size=SIZE), MPI.COMM_WORLD.size - 1
    for wrong, cause in [
        (mine(PSI)[..., :2], r"shape \(t, z, y, x, 3\)"),
        (mine(PSI).ravel(), r"shape \(t, z, y, x, 3\)"),
        (mine(PSI) * np.nan, "NaN"),
        ("psi", "made of numbers"),
        (None, "made of numbers"),
        ([[1, 2], [3]], "made of numbers"),
    ]:
        for method in dirac.apply, dirac.solve:
            with pytest.raises(prhmc.InputError, match=cause):
                method(wrong if MPI.COMM_WORLD.rank == last else mine(PSI))
    if last:
        for use, cause in [
            (dirac.linear_operator, "whole lattice on one"),
            (lambda: prhmc.Dirac(mine(LINKS), 0.1), "need the grid"),
            (lambda: dirac.solve([mine(PSI)] * (1 + MPI.COMM_WORLD.rank)), "different numbers"),
        ]:
            with pytest.raises(prhmc.InputError, match=cause):
                use()


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda: prhmc.Dirac(PSI, 0.1), r"shape \(t, z, y, x, 4, 3, 3\)"),
        (lambda: prhmc.Dirac(LINKS[1:], 0.1), "even extents"),
        (lambda: prhmc.Dirac("links.h5", 0.1), "made of numbers"),
        (lambda: prhmc.Dirac(2 * LINKS, 0.1), "not in SU"),
        (lambda: prhmc.Dirac(LINKS, -1), "^mass = -1 must be greater than 0"),
        (lambda: prhmc.Dirac(LINKS, 0.1, "asqtad"), "^action = .* must be 'one-link'"),
        (lambda: prhmc.Dirac(LINKS, 0.1, stout_rho=0.1), '^stout_rho = 0.1 needs action = "stout"'),
        (lambda: prhmc.Dirac(LINKS, 0.1, "stout", rho=0.1), "^rho is not a known key"),
        (lambda: prhmc.Dirac(LINKS, 0.1, magnetic_flux=1), "no quark has a charge"),
        (lambda: prhmc.Dirac(LINKS, 0.1, size=SIZE[::-1]), "do not make a lattice of 8x2x2x4"),
        (lambda: prhmc.Dirac(LINKS, 0.1, grid=2), "four whole numbers"),
        (lambda: prhmc.Dirac(LINKS, 0.1, comm=0), "communicator"),
        (lambda: prhmc.Dirac(LINKS, 0.1).solve(PSI, [-0.1]), "above −mass"),
        (lambda: prhmc.Dirac(LINKS, 0.1).solve(PSI, [1j]), "real numbers"),
        (lambda: prhmc.Dirac(LINKS, 0.1).solve(PSI, tolerance=0), "^tolerance = 0 must"),
        (lambda: prhmc.Dirac(LINKS, 0.1).sum(PSI), "real values"),
        (lambda: prhmc.flow(LINKS, -1), "^time = -1 must"),
        (lambda: prhmc.flow(LINKS, 1, action="iwasaki"), "^action = .* must be 'wilson'"),
    ],
)
def test_a_wrong_argument_is_named(use, cause):
    with pytest.raises(prhmc.InputError, match=cause):
        use()


@pytest.mark.mpi
def test_the_flow_is_the_limit_of_small_stout_steps_and_leaves_its_input(mine):
    given = mine(LINKS).copy()
    flowed = prhmc.flow(given, 0.02, size=SIZE)
    coarse, fine = (improved.stout(LINKS, n, 0.02 / n) for n in (2, 4))
    assert np.abs(flowed.links - mine(2 * fine - coarse)).max() < 0.1 * np.abs(fine - coarse).max()
    assert np.array_equal(given, mine(LINKS))
    assert flowed.time.tolist() == [0, 0.01, 0.02]
    first = flowed.energy[0], flowed.topological_charge[0]
    assert first == pytest.approx(improved.energy_and_charge(LINKS), rel=1e-11)


def test_a_flux_that_the_lattice_cannot_hold_gets_a_warning():
    with pytest.warns(UserWarning, match="magnetic_flux"):
        prhmc.Dirac(
            oracles.random_links((2,) * 4, 1), 0.1, magnetic_flux=1000, charge=1, comm=MPI.COMM_SELF
        )


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("roughness", "action", "theta", "n"),
    [(0.4, "hisq", 0.2, 5), (0, "one-link", np.pi / 8, 14), (0, "one-link", 0, 3)],
    ids=["rough", "zero modes", "free"],
)
@pytest.mark.sampled
def test_the_eigenmodes_are_those_of_the_dense_matrix(mine, roughness, action, theta, n):
    links = oracles.random_links(SIZE, 1, roughness)
    dirac = prhmc.Dirac(mine(links), 0.1, action, imaginary_mu=theta, size=SIZE)
    values, vectors = dirac.eigenmodes(n)
    d = improved.dense(links, action, theta=theta)
    assert values == pytest.approx(np.linalg.eigvalsh(-d @ d)[:n] + 0.01, abs=1e-12)
    d_v = dirac.apply(vectors) - 0.1 * vectors
    residuals = 0.1 * d_v - dirac.apply(d_v) + ((0.01 - values) * vectors.T).T
    assert np.linalg.norm(residuals.reshape(n, -1), axis=1).max() < 1e-10
    gram = MPI.COMM_WORLD.allreduce(
        np.inner(*(v.reshape(n, -1) for v in (vectors.conj(), vectors)))
    )
    assert np.abs(gram - np.eye(n)).max() < 1e-12
    for wrong, cause in (0, "1 or more"), (2.5, "whole number"), (385, "more than the 384"):
        with pytest.raises(prhmc.InputError, match=cause):
            dirac.eigenmodes(wrong)


@pytest.mark.mpi
@pytest.mark.thorough
def test_solves_with_low_modes_are_the_dense_ones(mine):
    links, shifts = oracles.random_links(SIZE, 1, roughness=1), [0, 0.002, 1]
    dirac, d = prhmc.Dirac(mine(links), 0.002, size=SIZE), oracles.dirac_matrix(links)
    expected = np.array([mine(dense_solution(d, 0.002 + s, PSI)) for s in shifts])
    for modes in 24, "auto", 0, 1000:
        assert dirac.solve(mine(PSI), shifts, modes=modes) == pytest.approx(expected, abs=1e-7)
    with pytest.raises(prhmc.InputError, match=r'^modes = -1 must be "auto"'):
        dirac.solve(mine(PSI), modes=-1)
