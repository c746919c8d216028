"""A chain runs, logs, tunes and resumes an update that has no molecular dynamics."""

import re

import numpy as np
import pytest

from prhmc import Chain
from prhmc.fields.gauge import GaugeField
from prhmc.fields.momenta import gaussian_momenta
from prhmc.update.observer import NOBODY
from prhmc.update.protocol import Outcome
from tests.support import SMALL, history_rows, make_chain, write_run_file

IDLE = {"polyakov_every": 0, "condensate_every": 0, "eigenvalues_every": 0}


class RandomWalk:
    """Metropolis's algorithm, which moves all links at once."""

    exact, columns = True, ("delta_s",)

    def __init__(self, parameters, gauge, quarks, own):
        self.gauge, self.actions = gauge, 0

    def work(self):
        return {"actions": self.actions}

    def thermalizing(self, settled):
        return self

    def step(self, links, rng, observer=NOBODY):
        new = links.copy()
        new.drift(0.1, gaussian_momenta(links.lattice, rng.sub("direction")))
        delta_s = self.gauge.value(new) - self.gauge.value(links)
        self.actions += 2
        if np.log(rng.uniform()) < -delta_s:
            return Outcome(new, {"delta_s": delta_s})
        return Outcome(links, {"delta_s": delta_s}, rejected=new)


@pytest.fixture
def walking(monkeypatch):
    monkeypatch.setattr("prhmc.update.chain.build_update", RandomWalk)


@pytest.mark.mpi
@pytest.mark.usefixtures("walking")
def test_a_row_has_the_columns_of_the_chain_and_of_its_update(lattice):
    beta = 4 / lattice.volume  # A step then raises S by about 1.
    chain = make_chain(GaugeField.cold(lattice), beta, measure=IDLE, run={"thermalization": 2})
    rows = [chain.step() for _ in range(12)]
    own = "trajectory thermalizing accepted exact violation"
    names = f"{own} delta_s plaquette gauge_action actions seconds".split()
    assert [name for name in chain.columns if name in names] == names
    assert not {"delta_h", "correction", "p_accept", "cg_iterations"} & set(chain.columns)
    assert all(list(row) == chain.columns and row["actions"] == 2 for row in rows)
    assert [row["exact"] for row in rows] == [0, 0, *[1] * 10]
    assert {row["accepted"] for row in rows} == {0, 1}
    steps = np.diff([row["gauge_action"] for row in rows]) * 6 * lattice.volume * beta
    assert steps == pytest.approx([row["accepted"] * row["delta_s"] for row in rows[1:]], abs=1e-9)


@pytest.mark.usefixtures("walking")
def test_the_warm_up_looks_for_equilibrium_and_chooses_no_steps(make_lattice):
    run = {"thermalization": "auto"}
    chain = make_chain(GaugeField.cold(make_lattice((2, 2, 2, 2))), 0.0, measure=IDLE, run=run)
    while chain.step()["thermalizing"]:
        assert not (chain.tuner.settings.warm_up and chain.tuner.settings.warm_up.trial)
    assert 30 < chain.tuner.frozen_at == chain.trajectory - 1 < 1000
    assert chain.links.plaquette() < 0.2


@pytest.mark.usefixtures("walking")
def test_a_run_asks_for_nothing_of_molecular_dynamics(cli, tmp_path):
    tables = SMALL | {"quarks": [], "gauge": {"beta": 0.1}}
    with Chain(tables) as chain:
        rows = [chain.step() for _ in range(7)]
    run_file = write_run_file(tmp_path / "run.toml", **tables)
    cli("run", run_file, "--out", tmp_path, "--trajectories", 2)
    log = cli("run", run_file, "--out", tmp_path).out
    stored = history_rows(tmp_path)
    assert [float(row["delta_s"]) for row in stored] == [row["delta_s"] for row in rows]
    assert re.search(rf"trajectory 7  \w+ed  plaquette {rows[-1]['plaquette']:.6f}  [\d.]+ s", log)
