"""The projection to U(3), on matrices that are made from their singular values."""

import numpy as np
import pytest

import prhmc
from prhmc.fields import programs
from prhmc.kernels import maps
from prhmc.paths.quarks import hisq
from tests import improved, oracles, taped
from tests.support import bundle_of, gather_bundle


@pytest.fixture
def projected(make_lattice):
    """The projections of 64 matrices, and the slopes of the matrices."""
    lattice, formula = make_lattice((2, 2, 2, 2)), hisq().smearing[1]

    def project(matrices, slopes):
        v, g = (bundle_of(lattice, m.reshape(2, 2, 2, 2, 4, 3, 3)) for m in (matrices, slopes))
        found = programs.compute(lattice, formula, v), programs.pull_back(lattice, formula, [v, g])
        return (gather_bundle(lattice, field).reshape(64, 3, 3) for field in found)

    return project


def with_singular_values(values):
    rng = np.random.default_rng(1)
    left, right, g = oracles.random_su3(rng, (3, 64))
    return np.exp(0.7j) * left * values @ right, g, oracles.random_su3(rng, (64,))


@pytest.mark.parametrize(
    "values", [(1, 1, 1), (3, 1, 1), (1.2, 0.5, 0.01), (1, 0.02, 0.01)], ids=str
)
def test_the_projection_and_its_derivative_are_those_of_the_polar_factor(projected, values):
    v, g, change = with_singular_values(values)
    w, pulled = projected(v, g)
    assert np.abs(w - improved.polar(v)).max() < 1e-12
    slope = np.vdot(improved.polar(v + 1e-6 * change) - improved.polar(v - 1e-6 * change), g) / 2e-6
    assert np.vdot(change, pulled).real == pytest.approx(slope.real, rel=1e-6)


@pytest.mark.parametrize(
    "values", [(1, 0.04, 1e-9), (1, 1e-3, 1e-6), (2, 1e-6, 1e-12), (1, 1e-10, 1e-10)], ids=str
)
def test_the_projection_loses_no_more_digits_than_the_condition_number_has(projected, values):
    (v, g, _), (exact, *_) = with_singular_values(values), with_singular_values(1)
    assert np.abs(next(projected(v, g)) - exact).max() < 1e-15 * values[0] / values[2]


@pytest.mark.parametrize("values", [(1, 3e-3, 3e-3), (2, 1e-5, 1e-5), (1, 1e-4, 1e-8)], ids=str)
def test_with_two_small_singular_values_the_derivative_is_that_of_the_raised_ones(
    projected, values
):
    lack = max(0, maps.SMALLEST_SINGULAR_VALUE - 1 / sum(1 / value for value in values))
    (v, g, _), (raised, *_) = (with_singular_values(np.add(values, more)) for more in (0, lack))
    expected = taped.pull_unitary(raised, g)
    assert np.abs([*projected(v, g)][1] - expected).max() < 1e-7 * np.abs(expected).max()


@pytest.mark.parametrize("small", [1e-4, 1e-8, 1e-15, 0])
@pytest.mark.parametrize("count", [1, 2])
def test_near_a_singular_link_the_projection_is_exact_and_its_derivative_finite(
    projected, small, count
):
    v, g, _ = with_singular_values((1, 0.5, small) if count == 1 else (3, small, small))
    v[:3] = np.diag([1, 0.5, small]), np.diag([1, small, small]), small * np.eye(3)
    v[3] = 1 / 3  # Its rank stays exactly 1 under any rounding.
    w, pulled = projected(v, g)
    assert np.abs(w @ oracles.dagger(w) - np.eye(3)).max() < 1e-14
    h = oracles.dagger(w) @ v
    assert np.abs(h - oracles.dagger(h)).max() < 1e-13
    assert np.linalg.eigvalsh(h).min() > -1e-13
    assert 100 < np.abs(pulled).max() < 2 / maps.SMALLEST_SINGULAR_VALUE


@pytest.mark.parametrize("values", [(1, 0.7, 0.4), (1, 0.5, 1e-9), (1, 1e-9, 1e-9)], ids=str)
@pytest.mark.parametrize("other", [(1, 1, 0), (1, 0, 0), (0, 0, 0), (1, 1e-7, 1e-7)], ids=str)
def test_a_singular_link_does_not_disturb_those_in_the_other_lanes(projected, values, other):
    v, g, _ = with_singular_values(values)
    alone, kept = [*projected(v, g)], np.arange(64) >= 16
    v[~kept] = np.diag(other)
    for found, expected in zip(projected(v, g), alone, strict=True):
        assert np.abs(found - expected)[kept].max() < 1e-11 * np.abs(expected).max()


def test_hisq_is_gauge_covariant_where_the_staples_of_two_colours_cancel():
    """Along z, the sign of two colours nearly alternates with t."""
    rng, links = np.random.default_rng(4), np.zeros((4, 2, 2, 2, 4, 3, 3), complex) + np.eye(3)
    links[1::2, ..., 2, :, :] = np.diag(np.exp((np.pi - 2e-5) * np.array([0, 1j, -1j])))
    g, psi = oracles.random_su3(rng, (4, 2, 2, 2)), rng.normal(size=(4, 2, 2, 2, 3))
    singular = np.linalg.svd(improved.fat(links, 1 / 8, 1 / 16, 1 / 64, 1 / 384, 0))[1]
    assert singular[..., 1].min() < 1e-8
    plain, turned = (
        prhmc.Dirac(u, 0.1, "hisq") for u in (links, oracles.gauge_transform(links, g))
    )
    difference = turned.apply(np.einsum("...ij,...j", g, psi))
    difference -= np.einsum("...ij,...j", g, plain.apply(psi))
    assert np.abs(difference).max() < 2e-5


@pytest.mark.parametrize("values", [(1, 1, 1), (3, 1, 0.2), (1, 0.04, 0.03), (9, 8, 0.1)], ids=str)
def test_in_single_precision_the_projection_has_only_the_error_of_rounding(make_lattice, values):
    lattice, v = make_lattice((2, 2, 2, 2)), with_singular_values(values)[0].astype(np.complex64)
    given = bundle_of(lattice, v.astype(complex).reshape(2, 2, 2, 2, 4, 3, 3), np.float32)
    w = gather_bundle(lattice, programs.compute(lattice, hisq().smearing[1], given))
    assert np.abs(w.reshape(64, 3, 3) - improved.polar(v.astype(complex))).max() < 5e-8
