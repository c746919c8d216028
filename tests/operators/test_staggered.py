import numpy as np
import pytest

from prhmc.domain.sites import EVEN, ODD
from tests import improved, oracles
from tests.support import fermions_on, gather_quarks, gauge_field, quark_field

pytestmark = pytest.mark.mpi


ACTIONS = ["one-link", "stout", "hisq"]


def apply_d(lattice, links, psi, action="one-link"):
    fermions = fermions_on(lattice, action)
    dirac = fermions.operator(gauge_field(lattice, links), naik=-0.2)
    even = dirac.d_eo(quark_field(dirac.space, psi, ODD))
    odd = dirac.d_oe(quark_field(dirac.space, psi, EVEN))
    return gather_quarks(lattice, even, EVEN) + gather_quarks(lattice, odd, ODD)


@pytest.mark.parametrize("size", [(4, 2, 6, 4), (2, 4, 6, 8), (8, 2, 2, 2), (2, 2, 2, 8)])
@pytest.mark.parametrize("action", ACTIONS)
def test_the_operator_is_the_dense_matrix(make_lattice, size, action):
    links, psi = oracles.random_links(size, 1), oracles.random_quarks(size, 2)
    found = apply_d(make_lattice(size), links, psi, action)
    expected = improved.dense(links, action, epsilon=-0.2) @ psi.ravel()
    assert np.abs(found.ravel() - expected).max() < (1e-14 if action == "one-link" else 1e-12)


@pytest.mark.parametrize("action", ACTIONS)
def test_the_operator_is_gauge_covariant(lattice, action):
    links, psi = oracles.random_links(lattice.size, 1), oracles.random_quarks(lattice.size, 2)
    g = oracles.random_su3(np.random.default_rng(3), lattice.size[::-1])

    def turn(quarks):
        return np.einsum("...ij,...j", g, quarks)

    turned = apply_d(lattice, oracles.gauge_transform(links, g), turn(psi), action)
    assert np.abs(turned - turn(apply_d(lattice, links, psi, action))).max() < 1e-12


def test_a_free_plane_wave_has_the_known_eigenvalue(lattice):
    """K = Σ sin² p_μ, with half-integer frequencies in t."""
    p = 2 * np.pi * np.array([1, 0, 1, 0.5]) / lattice.size
    phase = np.tensordot(p[::-1], np.indices(lattice.size[::-1]), 1)
    wave = np.exp(1j * phase)[..., None] * [1, 2, 3]
    links = oracles.random_links(lattice.size, 1, roughness=0)
    twice = apply_d(lattice, links, apply_d(lattice, links, wave))
    assert np.abs(twice + np.sum(np.sin(p) ** 2) * wave).max() < 1e-13
