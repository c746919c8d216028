import numpy as np
import pytest

from prhmc.domain.sites import EVEN, ODD
from prhmc.operators.staggered import OneLink
from tests import oracles
from tests.support import gather_quarks, gauge_field, quark_field

pytestmark = pytest.mark.mpi


def apply_d(lattice, links, psi):
    dirac = OneLink(lattice).operator(gauge_field(lattice, links))
    even = dirac.d_eo(quark_field(dirac.space, psi, ODD))
    odd = dirac.d_oe(quark_field(dirac.space, psi, EVEN))
    return gather_quarks(lattice, even, EVEN) + gather_quarks(lattice, odd, ODD)


@pytest.mark.parametrize("size", [(4, 2, 6, 4), (2, 4, 6, 8), (8, 2, 2, 2), (2, 2, 2, 8)])
def test_the_operator_is_the_dense_matrix(make_lattice, size):
    links, psi = oracles.random_links(size, 1), oracles.random_quarks(size, 2)
    found = apply_d(make_lattice(size), links, psi)
    assert np.abs(found.ravel() - oracles.dirac_matrix(links) @ psi.ravel()).max() < 1e-14


def test_the_operator_is_gauge_covariant(lattice):
    links, psi = oracles.random_links(lattice.size, 1), oracles.random_quarks(lattice.size, 2)
    g = oracles.random_su3(np.random.default_rng(3), lattice.size[::-1])
    turned = apply_d(lattice, oracles.gauge_transform(links, g), np.einsum("...ij,...j", g, psi))
    assert np.abs(turned - np.einsum("...ij,...j", g, apply_d(lattice, links, psi))).max() < 1e-13


def test_a_free_plane_wave_has_the_known_eigenvalue(lattice):
    """K = Σ sin² p_μ, with half-integer frequencies in t."""
    p = 2 * np.pi * np.array([1, 0, 1, 0.5]) / lattice.size
    phase = np.tensordot(p[::-1], np.indices(lattice.size[::-1]), 1)
    wave = np.exp(1j * phase)[..., None] * [1, 2, 3]
    links = oracles.random_links(lattice.size, 1, roughness=0)
    twice = apply_d(lattice, links, apply_d(lattice, links, wave))
    assert np.abs(twice + np.sum(np.sin(p) ** 2) * wave).max() < 1e-13
