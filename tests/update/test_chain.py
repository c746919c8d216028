import numpy as np
import pytest

from prhmc.analysis.reading import dataset_of
from prhmc.analysis.reducer import reduce
from prhmc.domain.rng import Rng
from prhmc.errors import RunError
from prhmc.fields.gauge import GaugeField
from tests.support import make_chain

QUARK = {"mass": 0.3, "flavors": 2}
ONLY_PLAQUETTE = {"polyakov_every": 0, "condensate_every": 0, "eigenvalues_every": 0}


def sample(chain, count):
    """The columns of `count` trajectories after the thermalisation."""
    rows = [chain.step() for _ in range(chain.parameters.run.thermalization + count)][-count:]
    return {name: np.array([row[name] for row in rows], dtype=float) for name in rows[0]}


def averages(rows):
    return {each.quantity.name: each for each in reduce(dataset_of(rows, {}, None))}


def agrees(estimate, expected, within):
    assert estimate.error < within
    return abs(estimate.mean - expected) < 3 * estimate.error


@pytest.mark.thorough
def test_the_papers_parameters_accept_seventy_per_cent_without_violations(make_lattice):
    chain = make_chain(
        GaugeField.cold(make_lattice((4, 4, 4, 4))),
        quarks=[QUARK | {"degree": 3}],
        md={"steps": 6, "gauge_steps": 1},
        accept={"lambda_plus": 0.35, "lambda_minus": 0.35},
        measure=ONLY_PLAQUETTE,
        run={"thermalization": 30},
    )
    rows = sample(chain, 400)
    assert not rows["violation"].any()
    assert agrees(averages(rows)["p_accept"], 0.7, within=0.003)
    assert agrees(averages(rows)["exp_minus_dh"], 1, within=0.01)
    assert abs(rows["accepted"].mean() - 0.7) < 3 * np.sqrt(0.7 * 0.3 / 400)


def strong_coupling_plaquette(beta):
    """One plaquette's mean u, by Weyl's integral, and the cube that is the next order."""
    a, b = np.meshgrid(*[np.linspace(0, 2 * np.pi, 64, endpoint=False)] * 2)
    haar = (np.sin((a - b) / 2) * np.sin(a + b / 2) * np.sin(b + a / 2)) ** 2
    trace = (np.cos(a) + np.cos(b) + np.cos(a + b)) / 3
    u = np.average(trace, weights=haar * np.exp(beta * trace))
    return u + 4 * u**5


@pytest.mark.parametrize(("method", "exact"), [("noisy", 1), ("metropolis", 1), ("none", 0)])
@pytest.mark.thorough
def test_only_the_exact_rules_give_the_strong_coupling_plaquette(make_lattice, method, exact):
    chain = make_chain(
        GaugeField.hot(make_lattice((4, 4, 4, 4)), Rng(1, 0)),
        beta=1.5,
        md={"integrator": "leapfrog", "length": 1.4, "steps": 8, "gauge_steps": 1},
        accept={"method": method},
        measure=ONLY_PLAQUETTE,
        run={"thermalization": 20},
    )
    rows = sample(chain, 2500)
    assert np.all(rows["exact"] == exact)
    assert agrees(averages(rows)["plaquette"], strong_coupling_plaquette(1.5), 4e-4) == exact


@pytest.mark.parametrize(
    ("start", "flavors", "mass", "plaquette"), [("cold", 2, 0.05, 0.3515), ("hot", 4, 0.1, 0.3621)]
)
@pytest.mark.thorough
def test_the_default_settings_thermalise(make_lattice, start, flavors, mass, plaquette):
    """The plaquettes are MILC's, and one field scatters about them by 0.009."""
    lattice = make_lattice((4, 4, 4, 4))
    links = GaugeField.cold(lattice) if start == "cold" else GaugeField.hot(lattice, Rng(1, 0))
    rows = sample(make_chain(links, 4.5, quarks=[{"mass": mass, "flavors": flavors}], run={}), 15)
    assert rows["plaquette"].mean() == pytest.approx(plaquette, abs=0.015)
    assert rows["accepted"].mean() > 0.4
    assert rows["exact"].all()


def test_a_cold_start_moves_even_where_delta_h_is_large(make_lattice):
    links = GaugeField.cold(make_lattice((8, 8, 8, 8)))
    row = make_chain(links, md={"integrator": "leapfrog", "steps": 10}, run={}).step()
    assert row["delta_h"] > 10
    assert (row["accepted"], row["thermalizing"], row["violation"]) == (1, 1, 0)


@pytest.mark.mpi
@pytest.mark.thorough
def test_measuring_never_changes_the_chain(lattice):
    busy = {"eigenvalues_every": 1, "condensate_sources": 3, "polyakov_every": 2}
    idle = ONLY_PLAQUETTE | {"plaquette_every": 0}
    chains = [
        make_chain(GaugeField.cold(lattice), quarks=[QUARK], md={"steps": 4}, measure=measure)
        for measure in (busy, idle)
    ]
    measured, plain = (sample(chain, 3) for chain in chains)
    for name in "delta_h", "correction", "accepted", "cg_iterations":
        assert np.array_equal(measured[name], plain[name])
    assert np.array_equal(chains[0].links.rows(), chains[1].links.rows())
    assert np.isfinite(measured["polyakov_re"]).tolist() == [False, True, False]
    assert np.isnan(plain["plaquette"]).all()


def test_a_rejected_trajectory_keeps_the_links(lattice):
    chain = make_chain(GaugeField.cold(lattice), md={"integrator": "leapfrog", "steps": 2})
    row = chain.step()
    assert (row["accepted"], row["plaquette"]) == (0, 1.0)


@pytest.mark.mpi
def test_a_nan_stops_a_quenched_chain_and_leaves_it_as_it_was(lattice):
    links = GaugeField.cold(lattice)
    links.data[0, 0, 0] = np.nan
    chain = make_chain(links)
    with pytest.raises(RunError, match="NaN"):
        chain.step()
    assert (chain.trajectory, chain.links) == (0, links)


@pytest.mark.parametrize("method", ["noisy", "metropolis"])
def test_a_very_heavy_quark_needs_no_special_care(lattice, method):
    links = GaugeField.hot(lattice, Rng(1, 0))
    quarks = [{"mass": 1000, "flavors": 1}]
    row = make_chain(links, quarks=quarks, accept={"method": method}).step()
    assert abs(row["delta_h"]) < 0.1
    assert row["condensate_0"] == pytest.approx(3 / 1000, rel=1e-5)


@pytest.mark.parametrize("method", ["noisy", "metropolis", "none"])
@pytest.mark.parametrize("integrator", ["omelyan4", "force-gradient"])
@pytest.mark.sampled
def test_every_rule_takes_split_quarks_and_fourth_order_steps(lattice, method, integrator):
    chain = make_chain(
        GaugeField.hot(lattice, Rng(1, 0)),
        quarks=[QUARK | {"preconditioning": [0.8], "levels": [0, 1], "degree": [4, 5]}],
        md={"integrator": integrator, "steps": 3, "length": 0.3, "gauge_steps": 1},
        accept={"method": method},
    )
    row = chain.step()
    assert abs(row["delta_h"]) < 5e-3
    assert (row["correction"] is not None) == (method == "noisy")
    assert row["exact"] == (method != "none")


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["noisy", "metropolis"])
@pytest.mark.parametrize("tolerance", [1e-5, 1e-8])
def test_the_solvers_errors_give_delta_h_no_offset(make_lattice, method, tolerance):
    """An error of one sign in the first action would grow with the volume, and bias the rule."""
    chain = make_chain(
        GaugeField.hot(make_lattice((4, 4, 4, 4)), Rng(1, 0)),
        quarks=[{"mass": 0.02, "flavors": 2}],
        md={"length": 1e-13, "steps": 1},
        accept={"method": method},
        solver={"action_tolerance": tolerance},
        measure=ONLY_PLAQUETTE,
    )
    assert np.abs(sample(chain, 3)["delta_h"]).max() < tolerance
