from fractions import Fraction

import numpy as np
import pytest

from prhmc.domain.rng import Rng
from prhmc.update.acceptance import KennedyKuti
from prhmc.update.correction import Correction, unbiased_exp
from tests import oracles
from tests.support import dense_vector, gauge_field, make_chain

# Each is crude: the error of its approximation is several per cent or more.
CASES = {
    "two flavours": [{"mass": 0.3, "flavors": 2, "degree": 1}],
    "polynomial": [{"mass": 0.3, "flavors": 2, "force": "polynomial", "degree": 6}],
    "preconditioned": [{"mass": 0.1, "flavors": 2, "preconditioning": [1.5], "degree": 1}],
    "several": [
        {"mass": 0.3, "flavors": 3, "degree": 1},
        {"mass": 0.5, "flavors": 2, "pseudofermions": 2, "degree": 1},
    ],
}


def sigmas(samples, expected):
    return abs(np.mean(samples) - expected) / (np.std(samples) / np.sqrt(len(samples)))


def prepare(make_lattice, case):
    """The estimator, two fields, and ln C(new) − ln C(old) from dense determinants."""
    lattice = make_lattice((2, 2, 2, 4))
    fields = [oracles.random_links(lattice.size, 1, roughness) for roughness in (0.5, 0.7)]
    old, new = (gauge_field(lattice, whole) for whole in fields)
    chain = make_chain(old, quarks=CASES[case], solver={"action_tolerance": 1e-8})
    logs = np.zeros(2)
    for quark, plan in zip(CASES[case], chain.plans, strict=True):
        k = np.linalg.eigvalsh([oracles.kernel_matrix(whole) for whole in fields])
        kernels = [k + mass**2 for mass in (quark["mass"], *quark.get("preconditioning", []))]
        logs += quark["flavors"] / 4 * np.log(kernels[0]).sum(axis=1)
        for factor, light, heavy in zip(plan.factors, kernels, [*kernels[1:], 1], strict=True):
            logs += factor.pseudofermions * np.log(factor.force(light / heavy)).sum(axis=1)
    return Correction(chain.quarks), old, new, logs[1] - logs[0]


@pytest.mark.parametrize(
    "case",
    [
        "two flavours",
        "polynomial",
        pytest.param("preconditioned", marks=pytest.mark.slow),
        pytest.param("several", marks=pytest.mark.slow),
    ],
)
@pytest.mark.thorough
def test_the_estimator_is_unbiased_for_the_dense_determinant_ratio(make_lattice, case):
    correction, old, new, log_ratio = prepare(make_lattice, case)
    logs = []

    class Recorded(Correction):
        def log_ratio(self, *arguments):
            logs.append(super().log_ratio(*arguments))
            return logs[-1]

    rule, firsts, ratios = KennedyKuti(0.5, 0.0, Recorded(correction.quarks).estimate), [], []
    for trajectory in range(4000):
        firsts.append(len(logs))
        verdict = rule.decide(0.2, old, new, Rng(1, trajectory))
        ratios.append(verdict.probability / (0.5 * np.exp(-0.2)))
    logs = np.array(logs)[firsts]

    assert sigmas(logs, log_ratio) < 3
    assert sigmas(ratios, np.exp(log_ratio)) < 3
    # The two tempting mistakes fail the same comparison by a wide margin.
    assert sigmas(ratios, 1.0) > 6
    assert sigmas(np.exp(logs), np.exp(log_ratio)) > 6


@pytest.mark.mpi
@pytest.mark.parametrize("heavier", [[], [0.9]])
@pytest.mark.parametrize(("flavors", "fields"), [(1, 1), (2, 1), (3, 1), (3, 2), (4, 2)])
@pytest.mark.sampled
def test_a_sample_is_the_dense_series_on_its_noise(lattice, flavors, fields, heavier):
    whole = oracles.random_links(lattice.size, 1)
    links = gauge_field(lattice, whole)
    quark = {"mass": 0.2, "flavors": flavors, "pseudofermions": fields, "degree": 2}
    quarks = make_chain(links, quarks=[quark | {"preconditioning": heavier}]).quarks
    field, dirac = quarks.fields[0], quarks.fermions.operator(links)
    q, rho = Fraction(flavors, 4 * fields).denominator, field.factor.rho
    k, vectors = np.linalg.eigh(oracles.kernel_matrix(whole))
    x = (k + 0.04) / (k + heavier[0] ** 2 if heavier else 1)
    delta = 1 - (x ** (flavors / 4 / fields) * field.factor.force(x)) ** q

    orders = set()
    for rng in (Rng(1, n) for n in range(12)):
        orders.add(order := 1 + int(np.log(1 - rng.sub("order").uniform()) / np.log(rho)))
        series = -sum(delta**n / (n * rho ** (n - 1)) for n in range(1, order + 1)) / q
        noise = dense_vector(
            quarks.fermions.space, quarks.fermions.space.z4_noise(rng.sub("noise"))
        )
        expected = np.abs(noise.conj() @ vectors) ** 2 @ series
        found = Correction(quarks)._share(field, quarks.precise.on(dirac), rng)()
        assert found == pytest.approx(expected, abs=1e-9)
    assert len(orders) > 1


@pytest.mark.thorough
def test_the_series_for_the_logarithm_has_all_its_terms(make_lattice):
    """On the free 2⁴ lattice K = 1, so the order of the series is the only noise."""
    lattice = make_lattice((2, 2, 2, 2))
    links = gauge_field(lattice, oracles.random_links(lattice.size, 1, roughness=0))
    quarks = make_chain(links, quarks=[{"mass": 0.1, "flavors": 2, "degree": 1}]).quarks
    (field,), batch = quarks.fields, quarks.precise.on(quarks.fermions.operator(links))
    asked = [Correction(quarks)._share(field, batch, Rng(1, n)) for n in range(10000)]
    samples = [answer() for answer in asked]
    delta = 1 - 1.01 * field.factor.force(1.01) ** 2
    assert sigmas(samples, 12 * np.log(1 - delta)) < 3
    assert sigmas(samples, -12 * (delta + delta**2 / 2)) > 6


@pytest.mark.parametrize(("mean", "width"), [(1.0, 3.0), (0.1, 0.04), (-0.05, 0.02)])
@pytest.mark.thorough
def test_the_stochastic_exponential_is_unbiased(mean, width):
    def sample(rng):
        return mean + width * (rng.uniform() - 0.5)

    estimates = [unbiased_exp(sample, Rng(1, n)) for n in range(20000)]
    assert sigmas(estimates, np.exp(mean)) < 3
    assert sigmas(estimates, 1 + mean) > 6


@pytest.mark.thorough
def test_an_exponential_that_is_seldom_sampled_is_unbiased():
    estimates = np.array([unbiased_exp(lambda _: 0.4, Rng(1, n), 0.25) for n in range(40000)])
    assert sigmas(estimates == 1, 0.75) < 3
    assert sigmas(estimates, np.exp(0.4)) < 3
    assert sigmas(estimates, 1.4) > 6


@pytest.mark.parametrize("size", [(2, 2, 2, 4), (4, 4, 4, 8)])
@pytest.mark.sampled
def test_the_default_correction_stays_ten_standard_deviations_from_a_violation(make_lattice, size):
    lattice = make_lattice(size)
    old, new = (gauge_field(lattice, oracles.random_links(size, seed)) for seed in (1, 2))
    chain = make_chain(old, quarks=[{"mass": 0.2, "flavors": 2}, {"mass": 0.4, "flavors": 1}])
    accept = chain.parameters.accept
    scatter = Correction(chain.quarks, accept.correction_rate).scatter(old, new, Rng(1, 1))
    assert accept.lambda_plus == 0.98
    assert 0 < scatter < accept.room / 10
