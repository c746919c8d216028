"""The improved quark and gauge actions. `test_forces.py` has their gradients."""

import json

import numpy as np
import pytest

import prhmc
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.fields.momenta import gaussian_momenta
from prhmc.io.gauge.formats import read_gauge_file, restore_unitarity
from prhmc.io.runfile import validate
from prhmc.operators.staggered import Fermions
from prhmc.paths.quarks import Staggered
from prhmc.paths.tape import total
from prhmc.paths.walks import others, staples
from tests import improved, oracles
from tests.support import dense_vector, gather_matrices, gauge_field, make_chain

HEAVY = {"mass": 0.5, "flavors": 1}
ONE_LOOP = {"action": "symanzik", "u0": 0.85}


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("gauge", "rectangle", "parallelogram"),
    [
        ({"action": "symanzik"}, -1 / 20, 0),
        ({"action": "iwasaki"}, -0.331 / (1 + 8 * 0.331), 0),
        ({"action": "DBW2"}, -1.4069 / (1 + 8 * 1.4069), 0),
        (ONE_LOOP | {"coefficients": "tree"}, -1 / (20 * 0.85**2), 0),
        ({"action": "symanzik", "u0": 0.89}, -3.316969e-2, 2.809994e-3),  # as MILC prints them
    ],
)
@pytest.mark.sampled
def test_an_improved_gauge_action_counts_every_loop_once(lattice, gauge, rectangle, parallelogram):
    whole = oracles.random_links(lattice.size, 1)
    links = gauge_field(lattice, whole)
    action = make_chain(links, 6.7, gauge=gauge, quarks=[HEAVY | {"flavors": 4}]).gauge
    expected = 6.7 * np.dot([1, rectangle, parallelogram], improved.loop_sums(whole))
    assert action.value(links) == pytest.approx(expected, rel=2e-7)
    g = oracles.random_su3(np.random.default_rng(3), lattice.size[::-1])
    turned = gauge_field(lattice, oracles.gauge_transform(whole, g))
    assert action.value(turned) == pytest.approx(action.value(links), rel=1e-13)


def test_links_are_smeared_once_until_they_change(make_lattice):
    lattice = make_lattice((2, 2, 2, 4))
    links, other = (GaugeField.hot(lattice, Rng(seed, 0)) for seed in (1, 2))
    fermions = Fermions(
        Staggered((lambda u: [2.0 * m for m in u],), special_unitary=False), lattice
    )

    def is_new_and_hops(links):
        before = links.remembered.get(links)
        hops = fermions.operator(links).packed
        return links.remembered[links] is not before, hops

    assert [is_new_and_hops(each)[0] for each in (links, links, other, links)] == [1, 0, 1, 1]
    links.drift(0.3, gaussian_momenta(lattice, Rng(3, 0)))
    assert np.array_equal(is_new_and_hops(links)[1], is_new_and_hops(links.copy())[1])
    assert not links.remembered  # The copy is gone.


def test_the_gauge_actions_of_a_sample_field_are_milcs(make_lattice, sample_configs):
    links = read_gauge_file(sample_configs / "milc_l4444", make_lattice((4, 4, 4, 4)), print)
    restore_unitarity(links)
    assert make_chain(links, 5.3).gauge.value(links) == pytest.approx(3298.2438671, rel=1e-9)
    symanzik = make_chain(links, 6.0, gauge=ONE_LOOP, quarks=[HEAVY | {"flavors": 4}]).gauge
    assert symanzik.value(links) == pytest.approx(3539.7298381, rel=1e-9)


@pytest.mark.parametrize(
    ("action", "ends", "condensate"),
    [
        ("stout", (0.208528311, 3.782493280), 0.215143524),
        ("hisq", (0.245995862, 4.967736664), 0.178022843),
    ],
)
@pytest.mark.sampled
def test_the_quarks_on_a_sample_field_have_the_reference_values(
    cli, sample_configs, action, ends, condensate
):
    arguments = sample_configs / "milc_l4444", "--mass", 0.1, "--action", action, "--json"
    result = json.loads(cli("measure", *arguments).out)
    assert (result["lambda_min"], result["lambda_max"]) == pytest.approx(ends, abs=1e-7)
    assert abs(result["condensate"]["mean"] - condensate) < 3 * result["condensate"]["error"] < 2e-3


def test_the_automatic_naik_correction_is_milcs():
    tables = {"lattice": {"size": [4] * 4}, "gauge": {"beta": 6}, "fermions": {"action": "hisq"}}
    (charm,) = validate(tables | {"quarks": [HEAVY | {"naik_epsilon": "Auto"}]}).quarks
    assert charm.naik == pytest.approx(-0.151482, abs=1e-6)


@pytest.mark.thorough
def test_the_safe_range_of_hisq_holds_where_the_smearing_adds_up_most(make_lattice):
    """With all plaquettes −1 the staples of each length agree in sign."""
    lattice = make_lattice((4, 4, 4, 4))
    x = np.moveaxis(np.indices((4, 4, 4, 4))[::-1], 0, -1)
    flux = ((-1) ** (np.cumsum(x, axis=-1) - x))[..., None, None] * np.eye(3)
    plan = make_chain(GaugeField.cold(lattice), fermions={"action": "hisq"}, quarks=[HEAVY]).plans[
        0
    ]
    for whole in flux, oracles.random_links(lattice.size, 1, roughness=3):
        top = np.linalg.norm(improved.hisq_matrix(whole), 2) ** 2
        assert 4 < top < plan.range[1] - 0.25


@pytest.mark.parametrize(
    ("method", "integrator"),
    [("noisy", "force-gradient"), ("metropolis", "omelyan4"), ("none", "omelyan")],
)
@pytest.mark.parametrize("action", ["stout", "hisq"])
@pytest.mark.sampled
def test_each_action_conserves_energy_with_every_rule(make_lattice, action, method, integrator):
    lattice = make_lattice((2, 4, 2, 4))
    split = {"mass": 0.2, "flavors": 2, "preconditioning": [0.6], "levels": [0, 1]}
    chain = make_chain(
        gauge_field(lattice, oracles.random_links(lattice.size, 1, roughness=0.3)),
        gauge=ONE_LOOP,
        fermions={"action": action},
        quarks=[split, HEAVY | {"naik_epsilon": "auto" if action == "hisq" else 0}],
        md={"integrator": integrator, "length": 0.1, "steps": 2, "gauge_steps": 1},
        accept={"method": method},
    )
    before = chain.gauge.value(chain.links)
    row = chain.step()
    assert abs(row["delta_h"]) < 0.01 < 1 < abs(chain.gauge.value(chain.links) - before)
    assert row["correction"] is None or 0 < abs(row["correction"] - 1) < 0.05


def test_the_r_algorithm_takes_hisq_quarks(lattice):
    links = GaugeField.hot(lattice, Rng(1, 0))
    tables = {"md": {"integrator": "r", "steps": 5}, "accept": {"method": "none"}}
    row = make_chain(links, 6.0, fermions={"action": "hisq"}, quarks=[HEAVY], **tables).step()
    assert row["plaquette"] > links.plaquette() + 0.1


@pytest.mark.thorough
def test_a_new_quark_action_needs_no_force_of_its_own(lattice):
    """The example of docs/architecture.md."""

    def ape():
        def smear(u):
            sums = [total(staples(u, u[mu], mu, nu) for nu in others(mu)) for mu in range(4)]
            return [(0.5 * u[mu] + 0.5 / 6 * sums[mu]).unitary() for mu in range(4)]

        return Staggered(smearing=(smear,), special_unitary=False)

    whole = oracles.random_links(lattice.size, 1)
    links, solver = gauge_field(lattice, whole), {"force_tolerance": 1e-13}
    quarks = make_chain(links, quarks=[HEAVY], solver=solver).quarks
    quarks.fermions = Fermions(ape(), lattice)
    quarks.refresh(links, Rng(1, 1))
    quarks.push(force := np.zeros_like(links.data), 1.0, links)
    phi, r = (
        dense_vector(quarks.fermions.space, quarks.fields[0].phi),
        quarks.fields[0].factor.force,
    )

    def action(u):
        kernel = oracles.kernel_matrix(improved.polar(improved.fat(u, 0.5, 0.5 / 6, 0, 0, 0)))
        return np.vdot(phi, oracles.function_of(kernel, lambda k: r(k + 0.25)) @ phi).real

    direction = oracles.random_algebra(np.random.default_rng(2), whole.shape[:5])
    ahead, behind = (action(oracles.exponential(1j * s * direction) @ whole) for s in (1e-5, -1e-5))
    found = -np.vdot(direction, gather_matrices(lattice, force)).real
    assert found == pytest.approx((ahead - behind) / 2e-5, rel=1e-6)


@pytest.mark.thorough
def test_an_action_with_stiff_rectangles_tunes_itself():
    gauge, run = {"action": "dbw2", "beta": 12.7}, {"thermalization": 60, "start": "hot"}
    with prhmc.Chain({"lattice": {"size": [2, 2, 4, 4]}, "gauge": gauge, "run": run}) as chain:
        rows = [chain.step() for _ in range(90)][60:]
    assert chain.parameters["md"]["steps"] < 10
    assert np.mean([row["p_accept"] for row in rows]) > 0.7
