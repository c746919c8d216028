"""Factors that span flavours, against dense matrices."""

import numpy as np
import pytest

from prhmc.actions.plan import plan_quarks
from prhmc.domain.rng import Rng
from prhmc.errors import InputError, RunError
from prhmc.io.runfile import validate
from prhmc.update.correction import Correction
from tests import oracles
from tests.support import dense_vector, gauge_field, make_chain, quark_field

LIGHT, STRANGE = {"mass": 0.05, "flavors": 2}, {"mass": 0.2, "flavors": 1}
MIXED = {"masses": [0.05, 0.2, 1.5], "flavors": [2, 1, -3]}
REGULATOR = {"masses": [1.5], "flavors": [3], "pseudofermions": 3}
FOUR = [LIGHT | {"flavors": 4}, STRANGE | {"flavors": 4}]
# The quarks, the factors, and the powers of the first pseudofermion.
SCHEMES = {
    "milc": ([LIGHT, STRANGE], [MIXED, REGULATOR], [1 / 2, 1 / 4, -3 / 4]),
    "shared": (
        [STRANGE, LIGHT],
        [{"masses": [0.2, 0.05], "flavors": [1, 2], "pseudofermions": 3}],
        [1 / 12, 1 / 6],
    ),
    "four flavours": (
        [LIGHT, STRANGE | {"flavors": 2}],
        [{"masses": [0.05, 0.2], "flavors": [2, 2]}],
        [1 / 4, 1 / 4],
    ),
    "regulator between": (
        [LIGHT, STRANGE],
        [{"masses": [0.05, 0.1, 0.2], "flavors": [2, -1, 1]}, {"masses": 0.1, "flavors": 1}],
        [1 / 2, -1 / 4, 1 / 4],
    ),
    "exact": (
        FOUR,
        [
            {"masses": [0.05, 0.1, 0.2, 1.5], "flavors": [4, -4, 4, -4]},
            {"masses": [0.1, 1.5], "flavors": [4, 4]},
        ],
        [1, -1, 1, -1],
    ),
}


def prepare(lattice, scheme, method, degree=2):
    """The links, the action of the first pseudofermion, and the eigensystem of its f and r."""
    quarks, (first, *others), alphas = SCHEMES[scheme]
    whole = oracles.random_links(lattice.size, 1)
    links = gauge_field(lattice, whole)
    tables = {"accept": {"method": method}, "solver": {"action_tolerance": 1e-13}}
    factors = [first | {"degree": degree}, *others]
    action = make_chain(links, quarks=quarks, factors=factors, **tables).quarks
    action.fields = action.fields[:1]
    k, vectors = np.linalg.eigh(oracles.kernel_matrix(whole))
    f = np.prod([(k + m**2) ** a for m, a in zip(first["masses"], alphas, strict=True)], axis=0)
    r = 1 / f if method == "metropolis" else action.fields[0].factor.force(k + 0.05**2)
    return links, action, vectors, f, r


@pytest.mark.parametrize(
    ("scheme", "method"), [("milc", "metropolis"), *((name, "noisy") for name in SCHEMES)]
)
@pytest.mark.thorough
def test_the_heatbath_has_the_inverse_of_the_action_as_its_covariance(make_lattice, scheme, method):
    """φ = G η is linear, so unit vectors in place of η give G, and the covariance is G G†."""
    lattice = make_lattice((2, 2, 2, 4))
    links, action, vectors, _, r = prepare(lattice, scheme, method)
    space, columns = action.fermions.space, []
    for unit in np.eye(3 * lattice.volume).reshape(-1, *lattice.size[::-1], 3):
        space.gaussian = lambda rng, parity=0, unit=unit: quark_field(space, unit, parity)
        action.refresh(links, Rng(1, 1))
        columns.append(dense_vector(space, action.fields[0].phi))
    g = oracles.dagger(vectors) @ np.transpose(columns)
    assert np.abs(g @ oracles.dagger(g) * r - np.eye(len(r))).max() < 1e-10


@pytest.mark.mpi
@pytest.mark.parametrize("scheme", ["milc", "exact"])
@pytest.mark.sampled
def test_the_metropolis_action_is_the_dense_quadratic_form(lattice, scheme):
    links, action, vectors, f, _ = prepare(lattice, scheme, "metropolis")
    action.refresh(links, Rng(1, 1))
    phi = dense_vector(action.fermions.space, action.fields[0].phi)
    expected = np.abs(phi.conj() @ vectors) ** 2 @ (1 / f)
    for same in links, links.copy():  # The heatbath may know the action on its own links.
        assert action.value(same) == pytest.approx(expected, rel=1e-11)


@pytest.mark.mpi
@pytest.mark.parametrize(("scheme", "q"), [("milc", 4), ("shared", 12), ("regulator between", 4)])
@pytest.mark.sampled
def test_a_sample_of_the_correction_is_the_dense_series_on_its_noise(lattice, scheme, q):
    links, action, vectors, f, r = prepare(lattice, scheme, "noisy")
    (field,), space, delta = action.fields, action.fermions.space, 1 - (f * r) ** q
    rho, batch, orders = field.factor.rho, action.precise.on(action.fermions.operator(links)), set()
    for rng in (Rng(1, n) for n in range(12)):
        orders.add(order := 1 + int(np.log(1 - rng.sub("order").uniform()) / np.log(rho)))
        series = -sum(delta**n / (n * rho ** (n - 1)) for n in range(1, order + 1)) / q
        noise = dense_vector(space, space.z4_noise(rng.sub("noise")))
        expected = np.abs(noise.conj() @ vectors) ** 2 @ series
        assert Correction(action)._share(field, batch, rng)() == pytest.approx(expected, abs=1e-9)
    assert len(orders) > 1


@pytest.mark.thorough
def test_the_correction_restores_the_dense_determinant_of_the_quarks(make_lattice):
    """The regulator appears only in the pseudofermions' weight, so it must cancel."""
    lattice = make_lattice((2, 2, 2, 4))
    fields = [oracles.random_links(lattice.size, 1, roughness) for roughness in (0.5, 0.7)]
    old, new = (gauge_field(lattice, whole) for whole in fields)
    factors = [MIXED | {"degree": 1}, REGULATOR | {"pseudofermions": 1}]
    solver = {"action_tolerance": 1e-8}
    quarks = make_chain(old, quarks=[LIGHT, STRANGE], factors=factors, solver=solver).quarks
    k = np.linalg.eigvalsh([oracles.kernel_matrix(whole) for whole in fields])
    logs = np.log(k + 0.05**2) / 2 + np.log(k + 0.2**2) / 4
    for field, mass in zip(quarks.fields, [0.05, 1.5], strict=True):
        logs += np.log(field.factor.force(k + mass**2))
    samples = [Correction(quarks).log_ratio(old, new, Rng(1, n)) for n in range(300)]
    mean, error = np.mean(samples), np.std(samples) / np.sqrt(len(samples))
    assert abs(mean - (logs[1].sum() - logs[0].sum())) < 3 * error
    assert abs(mean) > 6 * error


@pytest.mark.parametrize("method", ["noisy", "metropolis"])
@pytest.mark.sampled
def test_preconditioning_is_a_case_of_factors_to_the_last_bit(make_lattice, method):
    lattice = make_lattice((2, 2, 2, 4))
    links = gauge_field(lattice, oracles.random_links(lattice.size, 1))
    quark = {"mass": 0.3, "flavors": 2}
    common = {"accept": {"method": method}, "md": {"steps": 3, "inner_steps": 2}}
    split = make_chain(links, quarks=[quark | {"preconditioning": 1, "levels": [0, 1]}], **common)
    factors = [{"masses": [0.3, 1], "flavors": [2, -2]}, {"masses": 1, "flavors": 2, "level": 1}]
    stated = make_chain(links, quarks=[quark], factors=factors, **common)
    assert stated.step() | {"seconds": 0} == split.step() | {"seconds": 0}


@pytest.mark.thorough
def test_a_factor_takes_the_kernel_of_its_family_and_other_quarks_keep_their_own(lattice):
    quarks = [
        {"mass": 0.9, "flavors": 1, "naik_epsilon": -0.3},
        STRANGE | {"naik_epsilon": -0.1},
        LIGHT | {"naik_epsilon": -0.1},
    ]
    links = gauge_field(lattice, oracles.random_links(lattice.size, 1))
    factors = [REGULATOR | {"level": 1}, MIXED]
    chain = make_chain(links, quarks=quarks, factors=factors, fermions={"action": "hisq"})
    fields = chain.quarks.fields
    assert [(field.factor.masses, field.plan.variant.naik, field.level) for field in fields] == [
        ((0.9,), -0.3, 0),
        *[((1.5,), -0.1, 1)] * 3,
        ((0.05, 0.2, 1.5), -0.1, 0),
    ]
    assert fields[1].factor is fields[2].factor is fields[3].factor


@pytest.mark.parametrize(
    ("method", "top", "harm"),
    [("metropolis", 4.5, "action is not accurate"), ("noisy", 0.01, "does not converge")],
)
def test_the_lightest_quarks_spectrum_bounds_all_its_factors(lattice, method, top, harm):
    links = gauge_field(lattice, oracles.random_links(lattice.size, 1))
    quarks = [STRANGE, LIGHT | {"spectrum": [0.0025, top]}]
    chain = make_chain(links, quarks=quarks, factors=[MIXED, REGULATOR], accept={"method": method})
    tops = [field.factor.force.upper for field in chain.quarks.fields[:2]]
    assert tops == pytest.approx([top, top - 0.05**2 + 1.5**2])
    with pytest.raises(RunError, match=rf"quarks\[1\] reaches .* {harm}"):
        chain.step()


def with_light(**keys):
    return {"quarks": [LIGHT | keys, STRANGE]}


def with_mixed(**keys):
    return {"factors": [MIXED | keys, REGULATOR]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"factors": [MIXED]}, "mass 1.5 add up to -3, but no quark .* flavors = 3 at it"),
        (with_light(flavors=3), r"mass 0.05 add up to 2, but must add up to the 3 of quarks\[0\]"),
        (with_light(mass=0.051), "mass 0.05 add up to 2, but no quark has that mass"),
        ({"quarks": [LIGHT, STRANGE, {"mass": 1.5, "flavors": 1}]}, "meant as a regulator"),
        ({"quarks": [LIGHT, STRANGE, STRANGE]}, r"the 2 of quarks\[1\] and quarks\[2\]"),
        ({"quarks": []}, "no quark has that mass"),
        (with_light(naik_epsilon=-0.1), r"quarks\[0\] and quarks\[1\] differ in naik_epsilon"),
        (
            with_light(naik_epsilon=-0.1)
            | {
                "factors": [
                    {"masses": [0.05, 1.5], "flavors": [2, -2]},
                    {"masses": [0.2, 1.5], "flavors": [1, -1]},
                    REGULATOR,
                ]
            },
            "differ in naik_epsilon",
        ),
        (with_light(degree=3), r"quarks\[0\].degree would be ignored"),
        (with_light(pseudofermions=2), "pseudofermions would be ignored"),
        (with_light(levels=1), "levels would be ignored"),
        (with_light(preconditioning=0.1), "preconditioning would be ignored"),
        (with_light(force="polynomial"), "force would be ignored"),
        ({"quarks": [LIGHT, STRANGE | {"spectrum": [0.04, 7]}]}, r"Give it in quarks\[0\] alone"),
        ({"md": {"integrator": "r"}, "accept": {"method": "none"}}, r"cannot use \[\[factors\]\]"),
        ({"md": {"inner_steps": [2]}}, "levels go down to 0"),
        (with_mixed(masses=[0.05, 0.2, 0.1]), r"factors\[0\]: .* add up to -1, .* complex poles"),
        (with_mixed(flavors=[2, 1]), "for each a number of flavors"),
        (with_mixed(flavors=[2, 0, -3]), "other than 0"),
        (with_mixed(masses=[], flavors=[]), "at least one mass"),
        (with_mixed(masses=[0.05, 0.05, 1.5]), "has a mass twice"),
        (with_mixed(levels=1), r"Did you mean level\?"),
        (with_mixed(spectrum=[1, 2]), r"It belongs in \[\[quarks\]\]"),
        ({"factors": MIXED}, r"double brackets: \[\[factors\]\]"),
        (with_mixed(degree=65), r"factors\[0\]: The degree \[65, 65\] is out of range"),
        (
            with_light(mass=0.001) | with_mixed(masses=[0.001, 0.2, 1.5], degree=1),
            r"factors\[0\]: degree = 1 .* Raise the degree",
        ),
    ],
)
def test_a_scheme_that_cannot_be_run_is_refused_with_its_cause(change, message):
    tables = {"lattice": {"size": [4] * 4}, "gauge": {"beta": 5}, "fermions": {"action": "hisq"}}
    with pytest.raises(InputError, match=message):
        plan_quarks(validate(tables | with_light() | with_mixed() | change))
