"""Runs with an imaginary chemical potential or a magnetic field."""

import json
import math

import numpy as np
import pytest

import prhmc
from prhmc.domain.rng import Rng
from prhmc.errors import InputError
from prhmc.io.runfile import read_run_file, validate
from prhmc.statistics.autocorrelation import gamma_method
from tests import improved, oracles
from tests.support import (
    SMALL,
    assert_same_chain,
    dense_vector,
    gauge_field,
    make_chain,
    snapshot,
    write_run_file,
)

UP = {"mass": 0.5, "flavors": 1, "charge": "2/3", "imaginary_mu": 0.2}
DOWN = {"mass": 0.5, "flavors": 1, "charge": -0.3333}
FIELDS = {"fermions": {"magnetic_flux": 1}, "quarks": [UP, DOWN]}
OPERATORS = {"theta": 0.2, "flux": 2}, {"flux": -1}  # of the two, for the oracle


def dense_m(links, mass=0.5, **background):
    """The eigenvalues of M."""
    d, even = improved.dense(links, "one-link", **background), oracles.parity_mask(links.shape, 0)
    return np.linalg.eigvalsh(-d[even] @ d[:, even]) + mass**2


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"quarks": [UP | {"charge": 0.5}]}, r"charge = 0.5 must be a multiple of 1/3.*fit the"),
        *(
            ({"quarks": [UP | {"charge": q}]}, "multiple of 1/3")
            for q in ("1/0", "nan", True, 0.67)
        ),
        ({"quarks": [UP | {"charge": 0}]}, "no quark has a charge"),
        ({"fermions": {"magnetic_flux": 0.5}}, "magnetic_flux = 0.5 must be a valid integer"),
        ({"factors": [{"masses": 0.5, "flavors": 2}]}, "differ in imaginary_mu and charge"),
    ],
)
def test_fields_that_do_not_fit_are_refused(tables, message):
    with pytest.raises(InputError, match=message):
        validate(SMALL | FIELDS | tables)


@pytest.mark.thorough
def test_each_quark_gets_its_own_phases_in_the_action_and_in_the_measurements(make_lattice):
    lattice = make_lattice((4, 2, 2, 2))
    whole = oracles.random_links(lattice.size, 1)
    links, measure = (
        gauge_field(lattice, whole),
        {"condensate_sources": 2000, "eigenvalues_every": 1},
    )
    chain = make_chain(links, md={"length": 1e-9, "steps": 1}, measure=measure, **FIELDS)
    row, spectra = chain.step(), [dense_m(whole, **operator) for operator in OPERATORS]
    assert row["lambda_min"] == pytest.approx(spectra[0][0], rel=1e-4)
    for index, m in enumerate(spectra):
        mean = row[f"condensate_{index}"]
        error = np.sqrt(mean**2 - row[f"condensate_{index}_pow2"])
        assert abs(mean - np.sum(1 / m) / lattice.volume) < 3 * error < 0.02 * mean
    assert abs(row["condensate_0"] - row["condensate_1"]) > 0.02 * mean

    chain.quarks.refresh(links, Rng(1, 1))
    expected = 0
    for field, operator in zip(chain.quarks.fields, OPERATORS, strict=True):
        d = improved.dense(whole, "one-link", **operator)
        even = oracles.parity_mask(whole.shape, 0)
        r = oracles.function_of(
            -d[even] @ d[:, even] + 0.25 * np.eye(even.sum()), field.factor.force
        )
        phi = dense_vector(chain.quarks.fermions.space, field.phi)
        expected += np.vdot(phi, r @ phi).real
    assert chain.quarks.value(links) == pytest.approx(expected, rel=1e-9)
    assert chain.quarks.value(links.copy()) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "tables",
    [
        {"accept": {"method": "metropolis"}, "fermions": {"action": "stout", "magnetic_flux": 1}},
        {"quarks": [UP | {"force": "polynomial", "spectrum": [0.25, 9]}, DOWN]},
        {
            "quarks": [UP, UP | {"mass": 0.7}, DOWN | {"mass": 0.6, "preconditioning": 1}],
            "factors": [{"masses": [0.5, 0.7], "flavors": [1, 1]}],
        },
        {"md": {"integrator": "r", "steps": 4}, "accept": {"method": "none"}},
    ],
    ids=["metropolis", "polynomial", "factors", "r"],
)
@pytest.mark.sampled
def test_check_passes(cli, tmp_path, tables):
    cli("check", write_run_file(tmp_path / "run.toml", **SMALL | FIELDS | tables))


@pytest.mark.thorough
def test_a_tuned_run_keeps_its_fields_and_may_not_change_them(run, cli, tmp_path):
    tuned = {"md": {"length": 0.3}, "run": {"thermalization": 60, "trajectories": 1}}
    tables = SMALL | FIELDS | tuned | {"measure": {"condensate_every": 0}}
    cli("run", write_run_file(tmp_path / "run.toml", **tables), "--out", tmp_path / "out")
    assert read_run_file(tmp_path / "out/tuned.toml").species == validate(tables).species
    before = snapshot(tmp_path / "out")
    for key, change in {
        "magnetic_flux": {"fermions": {"magnetic_flux": 2}},
        "imaginary_mu": {"quarks": [UP, DOWN | {"imaginary_mu": 0.1}]},
        "charge": {"quarks": [UP, DOWN | {"charge": 0}]},
    }.items():
        error = run(**FIELDS | change, status=2).err
        assert "other physics" in error
        assert key in error
    assert snapshot(tmp_path / "out") == before


@pytest.mark.thorough
def test_a_restart_keeps_the_bits_and_measure_knows_the_fields(run, cli, tmp_path):
    tables = FIELDS | {"measure": {"eigenvalues_every": 1}}
    run(out="whole", **tables)
    run("--trajectories", 2, **tables)
    run(**tables)
    assert_same_chain(tmp_path / "out", tmp_path / "whole")
    path = tmp_path / "out/checkpoints/000007.h5"

    def measure(*options, mass=0.5, status=0):
        return cli(
            "measure", path, "--mass", mass, "--sources", 2, "--json", *options, status=status
        )

    for options, operator in zip(
        [(), ("--charge", "-1/3", "--imaginary-mu", 0)], OPERATORS, strict=True
    ):
        found = json.loads(measure("--action", "stored", *options).out)
        assert found["lambda_min"] == pytest.approx(dense_m(prhmc.read_gauge(path), **operator)[0])
    assert "--magnetic-flux 1 --imaginary-mu 0.2 --charge 0.66" in measure().err
    assert measure("--magnetic-flux", 1, "--charge", "-1/3").err == ""
    assert "Give --charge" in measure("--action", "stored", mass=0.4, status=2).err
    assert "--magnetic-flux needs --charge" in measure("--magnetic-flux", 1, status=2).err
    assert '--charge "0.5" must be' in measure("--magnetic-flux", 1, "--charge", 0.5, status=2).err


@pytest.mark.slow
def test_an_ensemble_at_imaginary_mu_is_the_reweighted_one_without():
    """The noisy rule with two values of θ, against dense weights on conventional HMC at θ = 0."""
    mass, quarks = 0.3, [(3, 0.95), (1, 0.7)]  # flavours and θ

    def fields(count, **tables):
        tables |= {
            "lattice": {"size": [2, 2, 2, 2]},
            "gauge": {"beta": 3.0},
            "md": {"steps": 4, "length": 1.2, "gauge_steps": 1},
            "measure": {f"{name}_every": 0 for name in ("polyakov", "condensate", "eigenvalues")},
            "solver": {"force_tolerance": 1e-4, "action_tolerance": 1e-8},
        }
        with prhmc.Chain(tables) as chain:
            for number in range(100 + count):
                assert not chain.step()["violation"]
                if number >= 100:
                    yield chain.links

    def observables(links):
        loop, m = oracles.polyakov_loop(links), dense_m(links, mass, theta=quarks[0][1])
        return oracles.plaquette(links), loop.real, loop.imag, np.sum(1 / m)

    def determinant(links, quarks):
        return math.prod(np.prod(dense_m(links, mass, theta=t)) ** (n / 4) for n, t in quarks)

    def reweighted(links):
        """The three centre sectors have one gauge action, so each field can stand for all."""
        sectors = [links.copy() for _ in range(3)]
        for k, turned in enumerate(sectors):
            turned[0, ..., 3, :, :] *= np.exp(2j * np.pi * k / 3)
        new, old = ([determinant(u, q) for u in sectors] for q in (quarks, [(4, 0.0)]))
        return *np.average([*map(observables, sectors)], axis=0, weights=new), sum(new) / sum(old)

    def averages(values, weights):
        means = np.average(values, axis=0, weights=weights)
        changes = weights / weights.mean() * (values - means).T
        return means, np.array([gamma_method(np.arange(len(x)), x).error for x in changes])

    with_mu = [{"mass": mass, "flavors": n, "imaginary_mu": theta} for n, theta in quarks]
    without = {"quarks": [{"mass": mass, "flavors": 4}], "accept": {"method": "metropolis"}}
    direct = np.array([*map(observables, fields(12000, quarks=with_mu, run={"seed": 1}))])
    source = np.array([*map(reweighted, fields(4500, **without, run={"seed": 2}))])
    found, error = averages(direct, np.ones(len(direct)))
    expected, its_error = averages(source[:, :-1], source[:, -1])
    sigma = np.hypot(error, its_error)
    print(f"Pulls: {(found - expected) / sigma}. The effect of θ: {expected[2] / sigma[2]:.0f}σ.")
    assert np.all(abs(found - expected) < 3 * sigma)
    assert expected[2] < -20 * sigma[2]  # At θ = 0 the loop is real, so θ has a clear effect.
