import numpy as np
import pytest
from scipy.linalg import expm

from prhmc.domain import storage
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.fields.momenta import gaussian_momenta, kinetic_energy
from prhmc.kernels.gauge import drift, reunitarise
from tests import oracles
from tests.support import gauge_field


@pytest.mark.parametrize("step", [0.0, 1e-9, -0.05, 0.3, 1.0, 20.0])
def test_the_link_update_is_the_matrix_exponential(step):
    rng = np.random.default_rng(1)
    links, momenta = oracles.random_su3(rng, (48, 4)), oracles.random_algebra(rng, (48, 4))
    momenta[0, 0] = np.diag([1, 1, -2])  # Equal eigenvalues trouble the closed formulas.
    expected = expm(1j * step * momenta) @ links
    field = storage.from_rows(links, 3)
    drift(field, field, step, storage.from_rows(momenta, 3))
    links = storage.to_rows(field, 4, 3, 3)
    assert np.abs(links - expected).max() < 1e-14 * max(1, abs(step) * 3)


def test_reunitarisation_gives_the_nearby_su3_matrix():
    rng = np.random.default_rng(2)
    exact = oracles.random_su3(rng, (48, 4))
    field = storage.from_rows(exact + 1e-6 * rng.normal(size=exact.shape), 3)
    reunitarise(field)
    links = storage.to_rows(field, 4, 3, 3)
    assert np.abs(links @ oracles.dagger(links) - np.eye(3)).max() < 2e-15
    assert np.abs(np.linalg.det(links) - 1).max() < 2e-15
    assert np.abs(links - exact).max() < 1e-5


@pytest.mark.mpi
def test_the_plaquette_matches_numpy(lattice):
    whole = oracles.random_links(lattice.size, 3)
    found = gauge_field(lattice, whole).plaquette()
    assert found == pytest.approx(oracles.plaquette(whole), abs=1e-14)


def test_a_hot_start_has_the_moments_of_the_haar_measure(make_lattice):
    traces = np.einsum("...ii", GaugeField.hot(make_lattice((8, 8, 8, 8)), Rng(1, 0)).rows())
    for values, expected in (traces, 0), (abs(traces) ** 2, 1), (traces**3, 1):
        assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(values.size)


def test_momenta_have_the_weight_of_half_their_squared_trace(make_lattice):
    lattice = make_lattice((8, 8, 8, 8))
    momenta = gaussian_momenta(lattice, Rng(1, 1))
    p = storage.to_rows(momenta, 4, 3, 3).reshape(-1, 3, 3)
    assert np.array_equal(p, oracles.dagger(p))
    assert np.abs(np.einsum("nii", p)).max() < 1e-15
    # ⟨P_ij P_kl⟩ = δ_il δ_jk − δ_ij δ_kl / 3
    one = np.eye(3)
    expected = np.einsum("il,jk->ijkl", one, one) - np.einsum("ij,kl->ijkl", one, one) / 3
    assert np.abs(np.einsum("nij,nkl->ijkl", p, p) / len(p) - expected).max() < 4 / np.sqrt(len(p))
    assert kinetic_energy(lattice, momenta) == pytest.approx(np.einsum("nij,nji", p, p).real / 2)
