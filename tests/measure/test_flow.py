import json

import numpy as np
import pytest

from prhmc.measure.flow import energy_and_charge, gradient_flow
from tests import improved, oracles
from tests.support import gather_matrices, gauge_field


@pytest.mark.mpi
def test_energy_and_charge_match_numpy(lattice):
    whole = oracles.random_links(lattice.size, 1)
    found = energy_and_charge(gauge_field(lattice, whole))
    assert found == pytest.approx(improved.energy_and_charge(whole), rel=1e-11)


@pytest.mark.mpi
def test_the_flow_is_the_limit_of_many_small_stout_steps(make_lattice):
    lattice = make_lattice((4, 2, 4, 4))
    whole = oracles.random_links(lattice.size, 1)
    coarse, fine = (
        improved.energy_and_charge(improved.stout(whole, n, 0.1 / n))[0] for n in (10, 20)
    )
    flow = list(gradient_flow(gauge_field(lattice, whole), 0.1, 0.03))
    assert [point["time"] for point in flow] == [0, 0.025, 0.05, 0.075, 0.1]
    assert abs(flow[-1]["energy"] - (2 * fine - coarse)) < 0.1 * abs(fine - coarse)


@pytest.mark.parametrize("axis", range(4))
def test_the_charge_is_odd_under_reflection(make_lattice, axis):
    lattice = make_lattice((4, 4, 6, 4))
    whole = oracles.random_links(lattice.size, 1)
    mirrored = np.flip(whole, 3 - axis).copy()
    mirrored[..., axis, :, :] = oracles.dagger(oracles.shift(mirrored[..., axis, :, :], axis))
    flows = (gradient_flow(gauge_field(lattice, links), 0.06, 0.02) for links in (whole, mirrored))
    for one, other in zip(*flows, strict=True):
        assert one["energy"] == pytest.approx(other["energy"], rel=1e-12)
        assert one["topological_charge"] == pytest.approx(-other["topological_charge"], rel=1e-10)
        assert abs(one["topological_charge"]) > 1e-3


@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, -1)])
def test_constant_flux_has_the_charge_of_its_quanta(make_lattice, n, m):
    """With n and m quanta of diag(1, −1, 0) through the xy and zt planes, Q tends to 2nm."""
    extent, angles = 8, np.zeros((8, 8, 8, 8, 4))
    x, fluxes = np.indices([extent] * 4)[::-1], 2 * np.pi * np.array([n, m]) / extent**2
    for mu, flux in zip((0, 2), fluxes, strict=True):
        angles[..., mu + 1] = flux * x[mu]
        angles[..., mu] = -flux * extent * x[mu + 1] * (x[mu] == extent - 1)
    links = np.exp(1j * angles[..., None, None] * [1, -1, 0]) * np.eye(3)
    for point in gradient_flow(gauge_field(make_lattice([extent] * 4), links), 0.1, 0.05):
        expected = 2 * n * m * np.prod(np.sin(fluxes) / fluxes)
        assert point["topological_charge"] == pytest.approx(expected, rel=1e-12)
        assert point["energy"] == pytest.approx(2 * np.sum(np.sin(fluxes) ** 2), rel=1e-12)


def test_the_flow_of_a_sample_field_is_milcs(cli, sample_configs):
    result = json.loads(cli("measure", sample_configs / "milc_l4444", "--flow", 1, "--json").out)
    energies = {point["time"]: point["energy"] for point in result["flow"]}
    expected = {0: 1.8628792593, 0.1: 1.2260679422, 0.25: 0.4751830826, 0.5: 0.1030887796}
    assert [energies[t] for t in expected] == pytest.approx(list(expected.values()), abs=1e-8)
    assert result["flow_energy"] == pytest.approx(0.0119251478, abs=1e-8)
    assert (result["t0"], result["w0"]) == (None, None)


def numpy_flow_generator(links, action):
    """Z = TA(Σ U†), with each staple written out."""

    def one(mu):
        paths, link = [], (mu, 1)
        for side in (step for step in improved.STEPS if step[0] != mu):
            down, behind = improved.back([side, link])
            paths += [
                (5 / 3, [side, link, down]),
                (-1 / 12, [side, side, link, down, down]),
                (-1 / 12, [side, link, link, down, behind]),
                (-1 / 12, [behind, side, link, link, down]),
            ]
        u = links[..., mu, :, :]
        w = sum(weight * improved.walk(links, path) for weight, path in paths) @ oracles.dagger(u)
        z = (w - oracles.dagger(w)) / 2
        z -= np.einsum("...ii", z)[..., None, None] * np.eye(3) / 3
        ahead = u @ oracles.shift(z, mu) @ oracles.dagger(u)
        before = oracles.shift(oracles.dagger(u) @ z @ u, mu, -1)
        return z + (action == "zeuthen") * (ahead + before - 2 * z) / 12

    return improved.for_each_direction(one)


@pytest.mark.mpi
@pytest.mark.parametrize("action", ["symanzik", "zeuthen"])
@pytest.mark.sampled
def test_a_step_of_an_improved_flow_matches_numpy(lattice, action):
    whole = oracles.random_links(lattice.size, 1)
    links = gauge_field(lattice, whole)
    list(gradient_flow(links, 0.05, 0.05, action))
    z = []
    for weights in [1 / 4], [-17 / 36, 8 / 9], [17 / 36, -8 / 9, 3 / 4]:  # as Lüscher writes it
        z.append(0.05 * numpy_flow_generator(whole, action))
        whole = oracles.exponential(np.tensordot(weights, z, 1)) @ whole
    assert np.abs(gather_matrices(lattice, links.data) - whole).max() < 1e-13


@pytest.mark.parametrize(
    ("action", "step", "energy", "charge"),
    [("symanzik", 0.1, 0.06936181, 0.000108379), ("zeuthen", 0.0625, 0.07285434, 0.000185520)],
)
def test_the_improved_flows_of_a_sample_field(cli, sample_configs, action, step, energy, charge):
    """The Symanzik flow's values are MILC's."""
    options = "--flow", 1, "--flow-step", step, "--flow-action", action, "--json"
    result = json.loads(cli("measure", sample_configs / "milc_l4448", *options).out)
    assert result["flow_energy"] == pytest.approx(energy, abs=1e-8)
    assert result["topological_charge"] == pytest.approx(charge, abs=1e-9)
