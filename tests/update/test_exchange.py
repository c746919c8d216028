"""The rule of replica exchange. `tests/campaign/test_ladders.py` has whole scans."""

import math
from itertools import chain
from types import SimpleNamespace

import numpy as np
import pytest

from prhmc.fields.translation import translated
from prhmc.io.folders.contents import read_contents
from prhmc.io.folders.history import read_history
from prhmc.io.folders.run import RunFolder
from prhmc.io.runfile import validate
from prhmc.statistics.autocorrelation import gamma_method
from prhmc.update.exchange import Exchange
from tests import improved, oracles
from tests.support import gather_matrices, gauge_field, write_run_file

GAUGES = {"beta": 5.0}, {"beta": 5.5}, {"beta": 5.5, "defect_coupling": 0.3}


def rule(size, **tables):
    tables |= {"lattice": {"size": size}}
    return Exchange([validate(tables | {"gauge": {"action": "symanzik"} | g}) for g in GAUGES])


def action(rung, whole):
    weakened = whole.copy()
    weakened[0, :2, :2, :2, 3] *= GAUGES[rung].get("defect_coupling", 1)
    return GAUGES[rung]["beta"] * np.dot([1, -1 / 20, 0], improved.loop_sums(weakened))


@pytest.mark.mpi
@pytest.mark.parametrize("shift", [(0, 0, 0, 0), (1, 1, 4, 3), (2, 0, 3, 1)])
def test_a_field_is_translated_as_numpy_rolls_it(lattice, shift):
    whole = oracles.random_links(lattice.size, 1)
    moved = gather_matrices(lattice, translated(gauge_field(lattice, whole), shift).data)
    assert np.array_equal(moved, np.roll(whole, shift, axis=(3, 2, 1, 0)))


@pytest.mark.mpi
@pytest.mark.parametrize("lower", [0, 1])
def test_a_swap_is_judged_by_the_change_of_the_total_action(make_lattice, lower):
    lattice, rises, fields = make_lattice((4, 2, 2, 4)), {}, []
    exchange, number = rule(lattice.size), 4 + lower
    for rung in lower, lower + 1:
        whole = oracles.random_links(lattice.size, rung)
        unit = action(rung, whole) / (6 * lattice.volume * GAUGES[rung]["beta"])
        links, rises[rung] = exchange.offer(rung, number, gauge_field(lattice, whole), unit)
        fields.append(gather_matrices(lattice, links.data))
        assert np.array_equal(fields[-1], whole) == ((rung, lower) != (1, 1))
    before, after = (action(lower, a) + action(lower + 1, b) for a, b in (fields, fields[::-1]))
    assert exchange.decide(number, rises)[lower].delta_s == pytest.approx(after - before, rel=1e-9)


@pytest.mark.parametrize(("delta_s", "chance"), [(-800, 1), (1, 1 / math.e), (800, 0)])
def test_a_swap_has_the_metropolis_probability(delta_s, chance):
    exchange, rises = rule((2, 2, 2, 2)), {0: delta_s + 3, 1: -3}
    accepted = [exchange.decide(2 * n, rises)[0].accepted for n in range(2000)]
    assert abs(np.mean(accepted) - chance) <= 4 * math.sqrt(chance * (1 - chance) / 2000)


@pytest.mark.parametrize("flux", [0, 1])
def test_the_moves_before_a_swap_keep_the_quarks_determinant(make_lattice, flux):
    lattice = make_lattice((4, 2, 2, 2))
    quarks = [{"mass": 0.1, "flavors": 4, "charge": "1/3", "imaginary_mu": 0.2}]
    exchange = rule(lattice.size, quarks=quarks, fermions={"magnetic_flux": flux})
    whole = oracles.random_links(lattice.size, 1)

    def log_det(links):
        matrix = oracles.dirac_matrix(links * improved.phases(links.shape, 0.2, flux))
        return np.linalg.slogdet(matrix + 0.2 * np.eye(len(matrix)))[1]

    offers = (exchange.offer(1, n, gauge_field(lattice, whole), 0.0) for n in range(1, 25, 2))
    moved = [gather_matrices(lattice, offer.links.data) for offer in offers]
    assert len({links.tobytes() for links in moved}) > 2
    assert [log_det(links) for links in moved] == pytest.approx([log_det(whole)] * 12, rel=1e-12)


QUENCHED = {
    "lattice": {"size": [4, 4, 4, 4]},
    "update": {"method": "heatbath", "overrelaxation": 1},
    "measure": {"flow_every": 2, "flow_time": 0.4, "flow_step": 0.1, "polyakov_every": 0},
}
DYNAMICAL = {
    "lattice": {"size": [2, 2, 2, 4]},
    "quarks": [{"mass": 0.3, "flavors": 4}],
    "md": {"steps": 4, "gauge_steps": 1},
    "accept": {"method": "metropolis"},
    "measure": QUENCHED["measure"] | {"condensate_every": 0, "eigenvalues_every": 0},
}


def averages(folder):
    contents = read_contents(RunFolder(folder))
    history, flow = contents.history, contents.tables["flow"]
    kept, last = history["thermalizing"] == 0, (flow["time"] == 0.4) & (flow["trajectory"] > 40)
    return [
        gamma_method(history["trajectory"][kept], history["plaquette"][kept]),
        gamma_method(flow["trajectory"][last], flow["topological_charge"][last] ** 2),
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "betas", "count"), [(QUENCHED, (5.2, 5.28), 2500), (DYNAMICAL, (4.2, 4.45), 1500)]
)
def test_tempered_chains_agree_with_plain_ones(cli, tmp_path, tables, betas, count):
    run = {"thermalization": 40, "trajectories": count, "checkpoint_every": 0}
    run_file = write_run_file(tmp_path / "run.toml", **tables, gauge={"beta": 5}, run=run)
    scan = "scan", run_file, "--vary", f"gauge.beta={betas[0]},{betas[1]}", "--json"
    cli(*scan, "--out", tmp_path / "plain", "--set", "run.seed=2")
    cli(*scan, "--out", tmp_path / "ladder", "--temper", "--defect", "0.75")
    names = [f"beta={beta}_stream=0" for beta in betas]
    plain, tempered = ([averages(tmp_path / out / n) for n in names] for out in ("plain", "ladder"))
    for one, other in zip(chain(*plain), chain(*tempered), strict=True):
        assert abs(one.values.mean() - other.values.mean()) < 3.5 * math.hypot(
            one.error, other.error
        )
    # To swap always would make the two plaquettes nearly equal, and that would be seen.
    (low, _), (high, _) = tempered
    assert high.values.mean() - low.values.mean() > 10 * math.hypot(low.error, high.error)
    assert all(imbalance(tmp_path / "ladder" / name) < 3.5 for name in names)


def imbalance(folder):
    """The mean ΔS of the accepted swaps, over its error. They must leave the mean action alone.

    That is sharper than any average of the chains, whose updates mend most of a swap's harm.
    """
    history = read_history(folder / "history.csv")
    tried = np.isfinite(history["swapped"]) & (history["thermalizing"] == 0)
    changes = (history["swapped"] * history["swap_delta_s"])[tried]
    return abs(changes.mean()) / gamma_method(history["trajectory"][tried], changes).error


@pytest.mark.slow
@pytest.mark.parametrize("power", [1, 0.5])
def test_a_wrong_probability_of_swaps_would_be_seen(cli, tmp_path, monkeypatch, power):
    run = {"thermalization": 20, "trajectories": 2000, "checkpoint_every": 0}
    tables = {"lattice": {"size": [4, 2, 2, 2]}, "measure": {"polyakov_every": 0}, "run": run}
    tables |= {"update": {"method": "heatbath", "overrelaxation": 2}, "gauge": {"beta": 4}}
    run_file = write_run_file(tmp_path / "run.toml", **tables)
    raised = SimpleNamespace(exp=lambda exponent: math.exp(power * exponent))
    monkeypatch.setattr("prhmc.update.exchange.math", raised)
    cli("scan", run_file, "--out", tmp_path / "scan", "--defect", 0.8, "--json")
    assert (imbalance(tmp_path / "scan" / "stream=0") < 3.5) == (power == 1)
