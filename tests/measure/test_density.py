"""The derivatives of the determinant by θ, and the susceptibilities that follow from them."""

import itertools
import json
import math

import mpmath
import numpy as np
import pytest

import prhmc
from prhmc.measure.density import derivative_samples
from prhmc.observables.density import Density, unbiased_exponentials
from prhmc.observables.measurement import Context
from prhmc.parameters import Species
from prhmc.paths.quarks import Variant
from prhmc.solvers.solver import Solver
from tests import improved, oracles
from tests.observables.samples import estimates_of
from tests.support import SMALL, fermions_on, gauge_field, unit_vectors, write_run_file

NAMES = "chi1_im", "chi2", "chi3_im", "chi4"


def exact_derivatives(links, action, mass, variant):
    """With all unit vectors in place of noise, the samples add up to the traces."""
    operators, quark = fermions_on(links.lattice, action).on(links), Species(mass, 4, variant)
    return sum(
        derivative_samples(operators, quark, units, Solver(1e-10, 1000)).sum(axis=0)
        for units in unit_vectors(links.lattice)
    )


def analysed(samples, size, *flavors):
    """From samples[trajectory, quark, source, n − 1]."""
    arrays = {f"d{n + 1}": samples[..., n] for n in range(4)}
    return estimates_of(Density(sources=samples.shape[2]), Context(size, flavors), **arrays)


def in_real_mu(log_z, size, theta=0.0):
    """The values of NAMES, from ln Z as a function of the real chemical potential."""
    volume, extent = math.prod(size), size[3]
    with mpmath.workdps(30):
        _, *chi = mpmath.diffs(
            lambda x: log_z(x / extent) * extent**4 / volume, 1j * theta * extent, 4
        )
    return [float(x.imag if n % 2 else x.real) for n, x in enumerate(chi, 1)]


def free_susceptibilities(size, mass, flavors, theta, naik):
    """Three colours have ln det (D + m) = (3/2) Σ_p ln (m² + Σ s(p_μ)²), and μ shifts p_t."""

    def s(p):
        return (1 + naik / 8) * mpmath.sin(p) - naik / 24 * mpmath.sin(3 * p)

    def log_z(mu):
        *space, time = ([2 * mpmath.pi * k / n for k in range(n)] for n in size)
        squares = [[s(p) ** 2 for p in axis] for axis in space]
        squares.append([s(p + mpmath.pi / size[3] - 1j * mu) ** 2 for p in time])
        return (
            flavors
            / 4
            * 1.5
            * sum(mpmath.log(mass**2 + sum(x)) for x in itertools.product(*squares))
        )

    return in_real_mu(log_z, size, theta)


@pytest.mark.parametrize(
    ("action", "size", "theta"),
    [("one-link", (4, 2, 2, 4), 0), ("hisq", (2, 2, 2, 6), 0.15), ("one-link", (2, 2, 2, 2), 0)],
)
@pytest.mark.sampled
def test_free_quarks_have_the_susceptibilities_of_their_momentum_sums(
    make_lattice, action, size, theta
):
    links = gauge_field(make_lattice(size), oracles.random_links(size, 1, roughness=0))
    derivatives = exact_derivatives(links, action, 0.3, Variant(imaginary_mu=theta))
    found = analysed(np.tile(derivatives, (1, 1, 4, 1)), size, 3)
    expected = free_susceptibilities(size, 0.3, 3, theta, naik=action == "hisq")
    assert [found[name].mean for name in NAMES] == pytest.approx(expected, rel=1e-7, abs=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize("action", ["one-link", "hisq"])
@pytest.mark.sampled
def test_the_derivatives_are_those_of_the_dense_determinant(make_lattice, action):
    lattice, naik = make_lattice((4, 2, 2, 4)), -0.2 * (action == "hisq")
    whole, shifts = oracles.random_links(lattice.size, 1), 0.05 * np.cos(np.linspace(0, np.pi, 11))
    matrices = (improved.dense(whole, action, naik, 0.2 + x, flux=1) for x in shifts)
    logs = [np.linalg.slogdet(d + 0.6 * np.eye(len(d)))[1] / lattice.volume for d in matrices]
    curve = np.polynomial.Polynomial.fit(shifts, logs, 10)
    found = exact_derivatives(gauge_field(lattice, whole), action, 0.6, Variant(naik, 0.2, 1))
    assert found == pytest.approx([curve.deriv(n)(0) for n in (1, 2, 3, 4)], rel=2e-5)


@pytest.mark.parametrize(
    ("action", "theta", "expected"),
    [
        pytest.param(
            "one-link", 0.2, [-0.174478, -0.753500, 2.03153, 15.671], marks=pytest.mark.slow
        ),
        pytest.param("one-link", 0, [0.000435, -0.929300, -0.02487, 8.159], marks=pytest.mark.slow),
        ("stout", 0.2, [-0.197156, -0.976608, 0.09296, -0.403]),
        pytest.param("hisq", 0.2, [-0.141585, -0.758583, -0.65990, -3.727], marks=pytest.mark.slow),
    ],
)
@pytest.mark.thorough
def test_a_sample_field_has_the_derivatives_of_another_dense_program(
    cli, make_lattice, sample_configs, action, theta, expected
):
    path = sample_configs / "milc_l4444"
    links = gauge_field(make_lattice((4, 4, 4, 4)), prhmc.read_gauge(path))
    links.reunitarise()
    found = exact_derivatives(links, action, 0.1, Variant(imaginary_mu=theta))
    assert np.all(abs(found - expected) < [1e-6, 1e-6, 1e-5, 1e-3])

    options = "--action", action, "--imaginary-mu", theta, "--density", "--sources", 100, "--json"
    noisy = json.loads(cli("measure", path, "--mass", 0.1, *options).out)["mu_derivatives"]
    assert all(abs(d["mean"] - x) < 3 * d["error"] for d, x in zip(noisy, expected, strict=True))
    assert noisy[1]["error"] < 0.03


def test_the_products_of_noisy_traces_have_no_bias():
    """Each source is off by ±δ. The mean over all choices of signs must be the true exp L."""
    true, off = np.array([0, 0.7, -1.1, 0.4, 2.0]), np.array([0, 3.0, 1.0, -2.0, 0.5])
    signs = np.array([*itertools.product((1, -1), repeat=5)])
    found = unbiased_exponentials(true + signs[..., None] * off, np.full(32, 5)).mean(axis=0)
    expected = mpmath.taylor(lambda x: mpmath.exp(np.polyval(true[::-1], x)), 0, 4)
    assert found == pytest.approx([float(x) for x in expected])


def test_the_susceptibilities_are_the_derivatives_of_the_mean_determinant():
    size, flavors = (2, 2, 2, 6), (2, 1)
    fields = np.random.default_rng(1).normal(0.3, 0.1, size=(7, 2, 4))  # (field, quark, order)
    found = analysed(np.repeat(fields[:, :, None], 4, axis=2), size, *flavors)
    for suffix, counted in ("", flavors), ("_0", (2, 0)), ("_1", (0, 1)):
        derivatives = np.einsum("q,fqn->fn", counted, fields) * math.prod(size) / 4

        def log_z(mu, derivatives=derivatives):
            powers = [(-1j * mu) ** n / math.factorial(n) for n in (1, 2, 3, 4)]
            return mpmath.log(sum(mpmath.exp(mpmath.fdot(d, powers)) for d in derivatives))

        assert [found[name + suffix].mean for name in NAMES] == pytest.approx(
            in_real_mu(log_z, size)
        )
    assert found["d3_1"].mean == pytest.approx(fields[:, 1, 2].mean())


@pytest.mark.thorough
def test_the_errors_are_the_scatter_of_repeated_experiments():
    """On each field d₁ is Gaussian, and the sources add noise of the same size."""
    rng, size, pulls = np.random.default_rng(1), (2, 2, 2, 4), []
    for _ in range(100):
        samples = rng.normal(size=(400, 1, 4, 4)) * 0.05 + [0.2, -0.5, 0, 1]
        samples[..., 0] += 0.05 * rng.normal(size=(400, 1, 1))
        found = analysed(samples, size, 4)
        expected = {"chi2": 16 * (0.5 - 32 * 0.05**2), "chi4": 1}
        pulls.append([(found[name].mean - x) / found[name].error for name, x in expected.items()])
    assert np.all(abs(np.mean(pulls, axis=0)) < 0.3)
    assert np.all(abs(np.std(pulls, axis=0) - 1) < 0.22)


@pytest.mark.thorough
def test_a_run_stores_every_source_and_analyze_finds_the_free_values(cli, tmp_path):
    """At this β the links stay next to 1. Only the later trajectories have sources for χ₄."""
    tables = SMALL | {"gauge": {"beta": 1e6}, "md": {"length": 1e-5, "steps": 1}}
    tables["quarks"] = [{"mass": 0.5, "flavors": 1}] * 2

    def run(trajectories, sources):
        measure = {"density_every": 1, "density_sources": sources}
        run_file = write_run_file(tmp_path / "run.toml", **tables, measure=measure)
        cli("run", run_file, "--out", tmp_path / "out", "--trajectories", trajectories)

    run(5, sources=2)
    early = json.loads(cli("analyze", tmp_path / "out", "--json").out)
    assert ("chi2" in early, "chi4" in early) == (True, False)
    run(25, sources=24)
    rows = np.genfromtxt(tmp_path / "out/density.csv", delimiter=",", names=True)
    assert len(rows) == 2 * (7 * 2 + 20 * 24)
    found = json.loads(cli("analyze", tmp_path / "out", "--json").out)
    _, chi2, _, chi4 = free_susceptibilities((2, 2, 2, 4), 0.5, 2, 0, naik=False)
    for name, expected in ("chi2", chi2), ("chi2_1", chi2 / 2), ("chi4", chi4):
        assert abs(found[name]["mean"] - expected) < 3 * found[name]["error"] < 0.3 * abs(expected)
    assert "chi4_0" in cli("analyze", tmp_path / "out").out
