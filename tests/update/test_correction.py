from fractions import Fraction

import numpy as np
import pytest

from prhmc.domain.streams import Streams
from prhmc.update.acceptance import KennedyKuti
from prhmc.update.correction import Correction, unbiased_exp
from tests import oracles
from tests.support import dense_vector, gauge_field, make_chain

# Each is crude: the error of its approximation is several per cent or more.
CASES = {
    "two flavours": [{"mass": 0.3, "flavors": 2, "degree": 1}],
    "polynomial": [{"mass": 0.3, "flavors": 2, "force": "polynomial", "degree": 6}],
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
        m = np.linalg.eigvalsh([oracles.kernel_matrix(whole) for whole in fields]) + plan.mass**2
        wanted, guided = (
            quark["flavors"] / 4 * np.log(m),
            -plan.pseudofermions * np.log(plan.force(m)),
        )
        logs += np.sum(wanted - guided, axis=1)
    return Correction(chain.quarks), old, new, logs[1] - logs[0]


@pytest.mark.parametrize(
    "case", ["two flavours", "polynomial", pytest.param("several", marks=pytest.mark.slow)]
)
def test_the_estimator_is_unbiased_for_the_dense_determinant_ratio(make_lattice, case):
    correction, old, new, log_ratio = prepare(make_lattice, case)
    streams = [Streams(1, trajectory) for trajectory in range(4000)]
    before, after = (correction.quarks.fermions.operator(links) for links in (old, new))
    logs = np.array([correction.log_ratio(before, after, rng) for rng in streams])
    rule = KennedyKuti(0.5, 0.0, correction.estimate)
    ratios = [rule.decide(0.2, old, new, rng).probability / (0.5 * np.exp(-0.2)) for rng in streams]

    assert sigmas(logs, log_ratio) < 3
    assert sigmas(ratios, np.exp(log_ratio)) < 3
    # The two tempting mistakes fail the same comparison by a wide margin.
    assert sigmas(ratios, 1.0) > 6
    assert sigmas(np.exp(logs), np.exp(log_ratio)) > 6


@pytest.mark.mpi
@pytest.mark.parametrize(("flavors", "fields"), [(1, 1), (2, 1), (3, 1), (3, 2), (4, 2)])
def test_delta_is_the_dense_matrix(lattice, flavors, fields):
    whole = oracles.random_links(lattice.size, 1)
    links = gauge_field(lattice, whole)
    quark = {"mass": 0.2, "flavors": flavors, "pseudofermions": fields, "degree": 2}
    quarks = make_chain(links, quarks=[quark]).quarks
    field, dirac = quarks.fields[0], quarks.fermions.operator(links)
    q = Fraction(flavors, 4 * fields).denominator

    def delta(k):
        return 1 - ((k + 0.04) ** (flavors / 4 / fields) * field.plan.force(k + 0.04)) ** q

    source = dirac.space.gaussian(Streams(1, 1))
    expected = oracles.function_of(oracles.kernel_matrix(whole), delta) @ dense_vector(
        dirac.space, source
    )
    found = dense_vector(dirac.space, Correction(quarks)._delta(field, dirac, source))
    assert np.abs(found - expected).max() < 1e-9 < 1e-3 < np.abs(expected).max()


def test_the_series_for_the_logarithm_has_all_its_terms(make_lattice):
    """On the free 2⁴ lattice K = 1, so the order of the series is the only noise."""
    lattice = make_lattice((2, 2, 2, 2))
    links = gauge_field(lattice, oracles.random_links(lattice.size, 1, roughness=0))
    quarks = make_chain(links, quarks=[{"mass": 0.1, "flavors": 2, "degree": 1}]).quarks
    (field,), dirac = quarks.fields, quarks.fermions.operator(links)
    samples = [Correction(quarks)._log(field, dirac, Streams(1, n)) for n in range(10000)]
    delta = 1 - 1.01 * field.plan.force(1.01) ** 2
    assert sigmas(samples, 12 * np.log(1 - delta)) < 3
    assert sigmas(samples, -12 * (delta + delta**2 / 2)) > 6


def test_the_stochastic_exponential_is_unbiased():
    def sample(rng):
        return -0.5 + 3 * rng.uniform()

    assert sigmas([unbiased_exp(sample, Streams(1, n)) for n in range(30000)], np.e) < 3
