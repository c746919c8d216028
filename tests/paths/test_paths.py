import numpy as np
import pytest
from scipy.linalg import expm

from prhmc.domain import storage
from prhmc.kernels import maps
from prhmc.paths.smearing import fat, stout
from prhmc.paths.tape import Matrices
from prhmc.paths.walks import walk
from tests import improved, oracles
from tests.support import gather_matrices, gauge_field

PATHS = [(1,), (-3,), (2, 1), (1, -2), (-4, -4, 2), (1, 2, -1, -2), (-2, 3, -1, 4, 4, -3)]


def steps_from(mu, path):
    return [((mu + abs(step) - 1) % 4, np.sign(step)) for step in path]


@pytest.mark.mpi
@pytest.mark.parametrize("path", PATHS, ids=str)
def test_a_walk_and_its_force_follow_the_path(lattice, path):
    whole, other = (oracles.random_links(lattice.size, seed) for seed in (1, 2))

    def product(links):
        return improved.for_each_direction(lambda mu: improved.walk(links, steps_from(mu, path)))

    u = Matrices.of(gauge_field(lattice, whole), for_force=True)
    walked = walk(u, *path)
    assert np.abs(gather_matrices(lattice, walked.data) - product(whole)).max() < 1e-14

    walked.slope()[:] = gauge_field(lattice, other).data
    u.push(force := np.zeros_like(u.data), 1.0)
    direction = oracles.random_algebra(np.random.default_rng(3), whole.shape[:5])
    ahead, behind = (
        np.vdot(product(expm(1j * s * direction) @ whole), other) for s in (1e-5, -1e-5)
    )
    found = -np.vdot(direction, gather_matrices(lattice, force)).real
    assert found == pytest.approx((ahead - behind).real / 2e-5, rel=1e-7)


@pytest.mark.mpi
def test_the_smearings_are_the_sums_over_their_paths(lattice):
    whole, weights = oracles.random_links(lattice.size, 1), (0.9, 0.3, -0.2, 0.1, 0.4)
    u = Matrices.of(gauge_field(lattice, whole))
    for found, expected in [
        (fat(u, *weights), improved.fat(whole, *weights)),
        (stout(u, 0.4), improved.stout(whole, 1, 0.4)),
    ]:
        assert np.abs(gather_matrices(lattice, found.data) - expected).max() < 1e-13


def projected(matrices, slopes):
    """The projections of 64 matrices, and the slopes of the matrices."""
    v, g = (storage.from_rows(m.reshape(16, 4, 3, 3), 1) for m in (matrices, slopes))
    w, pulled = np.zeros_like(v), np.zeros_like(v)
    maps.project(w, v)
    maps.pull_projection(pulled, v, w, g)
    return (storage.to_rows(field, 4, 3, 3).reshape(64, 3, 3) for field in (w, pulled))


def with_singular_values(values):
    rng = np.random.default_rng(1)
    left, right, g = oracles.random_su3(rng, (3, 64))
    return np.exp(0.7j) * left * values @ right, g, oracles.random_su3(rng, (64,))


@pytest.mark.parametrize(
    "values", [(1, 1, 1), (3, 1, 1), (1.2, 0.5, 0.01), (1, 0.02, 0.01)], ids=str
)
def test_the_projection_and_its_derivative_are_those_of_the_polar_factor(values):
    v, g, change = with_singular_values(values)
    w, pulled = projected(v, g)
    assert np.abs(w - improved.polar(v)).max() < 1e-12
    slope = np.vdot(improved.polar(v + 1e-6 * change) - improved.polar(v - 1e-6 * change), g) / 2e-6
    assert np.vdot(change, pulled).real == pytest.approx(slope.real, rel=1e-6)


@pytest.mark.parametrize("smallest", [1e-4, 1e-8, 1e-15, 0])
def test_near_a_singular_link_the_projection_is_exact_and_its_derivative_finite(smallest):
    v, g, _ = with_singular_values((1, 0.5, smallest))
    v[:3] = np.diag([1, 0.5, smallest]), np.diag([1, smallest, smallest]), smallest * np.eye(3)
    w, pulled = projected(v, g)
    assert np.abs(w @ oracles.dagger(w) - np.eye(3)).max() < 1e-14
    h = oracles.dagger(w) @ v
    assert np.abs(h - oracles.dagger(h)).max() < 1e-13
    assert np.linalg.eigvalsh(h).min() > -1e-13
    assert 100 < np.abs(pulled).max() < 2 / maps.SMALLEST_SINGULAR_VALUE
