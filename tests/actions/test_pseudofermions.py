import numpy as np
import pytest

from prhmc.actions.plan import plan_quarks
from prhmc.domain.rng import Rng
from prhmc.errors import InputError, RunError
from prhmc.io.runfile import validate
from tests import oracles
from tests.support import dense_vector, gauge_field, make_chain, quark_field

MASS = 0.2
POLYNOMIAL = {"flavors": 2, "force": "polynomial", "spectrum": [0.04, 7]}
CASES = {
    "crude polynomial": (POLYNOMIAL | {"degree": 8, "approximation": "chebyshev"}, "noisy"),
    "least squares": (POLYNOMIAL | {"degree": 15, "approximation": "least-squares"}, "none"),
    "degree 128": (POLYNOMIAL | {"degree": 128}, "noisy"),
    "polynomial for 1/x": (POLYNOMIAL | {"flavors": 4, "degree": 20}, "noisy"),
    "polynomial out of range": (POLYNOMIAL | {"degree": 6, "spectrum": [0.5, 3]}, "noisy"),
    "polynomial, metropolis": (POLYNOMIAL | {"degree": 8}, "metropolis"),
    "polynomial, conventional": (POLYNOMIAL | {"flavors": 4, "degree": 20}, "metropolis"),
    "crude": ({"flavors": 2, "degree": 1}, "noisy"),
    "narrow range": ({"flavors": 2, "degree": 3, "spectrum": [0.05, 7]}, "noisy"),
    "automatic": ({"flavors": 2}, "noisy"),
    "three flavours": ({"flavors": 3, "degree": 3}, "noisy"),
    "high degree": ({"flavors": 1, "degree": 12}, "noisy"),
    "conventional": ({"flavors": 4}, "metropolis"),
    "ratio": ({"flavors": 2, "degree": 1, "preconditioning": [0.6]}, "noisy"),
    "exact ratio": ({"flavors": 4, "preconditioning": [0.6]}, "noisy"),
    "ratio, metropolis": ({"flavors": 3, "preconditioning": [0.6, 1]}, "metropolis"),
    "metropolis": ({"flavors": 2, "degree": 2}, "metropolis"),
}


def prepare(lattice, case):
    """The links, the quark action, and the dense matrix that its action should have."""
    quark, method = CASES[case]
    whole = oracles.random_links(lattice.size, 1)
    links = gauge_field(lattice, whole)
    tables = {"accept": {"method": method}, "solver": {"action_tolerance": 1e-13}}
    quarks = make_chain(links, quarks=[{"mass": MASS, **quark}], **tables).quarks
    quarks.fields = quarks.fields[:1]
    factor, heavier = quarks.fields[0].factor, quark.get("preconditioning")

    def r(k):
        x = (k + MASS**2) / (k + heavier[0] ** 2 if heavier else 1)
        return x ** (-quark["flavors"] / 4) if method == "metropolis" else factor.force(x)

    return links, quarks, oracles.function_of(oracles.kernel_matrix(whole), r)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.sampled
def test_the_heatbath_has_the_inverse_of_the_action_as_its_covariance(make_lattice, case):
    """φ = G η is linear, so unit vectors in place of η give G, and the covariance is G G†."""
    lattice = make_lattice((2, 2, 2, 4))
    links, quarks, action = prepare(lattice, case)
    space, columns = quarks.fermions.space, []
    gaussian = space.gaussian
    for unit in np.eye(3 * lattice.volume).reshape(-1, *lattice.size[::-1], 3):

        def noise(rng, parity=0, unit=unit):
            return gaussian(rng) if "spectrum" in rng.purpose else quark_field(space, unit, parity)

        space.gaussian = noise
        quarks.refresh(links, Rng(1, 1))
        columns.append(dense_vector(space, quarks.fields[0].phi))
    g = np.transpose(columns)
    assert np.abs(g @ oracles.dagger(g) @ action - np.eye(len(action))).max() < 1e-10


@pytest.mark.parametrize("case", ["crude", "conventional"])
@pytest.mark.thorough
def test_the_mean_action_after_the_heatbath_is_one_for_each_component(make_lattice, case):
    links, quarks, action = prepare(make_lattice((2, 2, 2, 4)), case)
    values = []
    for trajectory in range(1000):
        quarks.refresh(links, Rng(1, trajectory))
        values.append(quarks.value(links))
    assert abs(np.mean(values) - len(action)) < 3 * np.sqrt(len(action) / len(values))


@pytest.mark.mpi
@pytest.mark.parametrize("case", CASES)
@pytest.mark.sampled
def test_the_action_is_the_dense_quadratic_form(lattice, case):
    links, quarks, action = prepare(lattice, case)
    quarks.refresh(links, Rng(1, 1))
    phi = dense_vector(quarks.fermions.space, quarks.fields[0].phi)
    for same in links, links.copy():  # The heatbath may know the action on its own links.
        assert quarks.value(same) == pytest.approx(np.vdot(phi, action @ phi).real, rel=1e-11)


def plans(extent=4, **quark):
    tables = {"lattice": {"size": [extent] * 4}, "gauge": {"beta": 5}}
    return plan_quarks(validate(tables | {"quarks": [{"mass": 0.05, "flavors": 2} | quark]}))[0]


@pytest.mark.parametrize(("flavors", "asked"), [(1, 1), (2, 3), (4, 2), (6, 1), (8, 1), (12, 5)])
@pytest.mark.sampled
def test_the_pseudofermions_carry_all_flavours(flavors, asked):
    (factor,) = plans(flavors=flavors, pseudofermions=asked).factors
    assert -4 * factor.force.power * factor.pseudofermions == flavors
    assert factor.pseudofermions >= asked
    assert factor.force.power >= -1


@pytest.mark.thorough
def test_the_automatic_degree_rises_with_the_volume():
    small, middle, large = (plans(n).factors[0].force.degree for n in (4, 16, 64))
    assert small < middle < large


def test_a_degree_too_low_for_the_series_is_refused():
    with pytest.raises(InputError, match=r"quarks\[0\].*Raise the degree"):
        plans(mass=0.001, degree=1)


def test_the_automatic_polynomial_is_as_accurate_as_the_rational_function_must_be():
    plan = plans(mass=0.3, force="polynomial", approximation="chebyshev")
    assert plan.factors[0].force.method == "chebyshev"
    assert 0.8e-3 < plan.factors[0].force.error < 0.02 / np.sqrt(1.5 * 4**4)


def test_a_polynomial_that_is_negative_on_the_spectrum_has_no_heatbath(lattice):
    links = gauge_field(lattice, oracles.random_links(lattice.size, 1))
    quark = POLYNOMIAL | {"mass": MASS, "degree": 9, "spectrum": [0.04, 2]}
    with pytest.raises(RunError, match="not positive on the spectrum"):
        make_chain(links, quarks=[quark]).quarks.refresh(links, Rng(1, 1))
