import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from prhmc.performance.trials import Prices, Trial

import prhmc
from prhmc.domain.streams import Streams
from prhmc.io.runfile import read_run_file
from tests import oracles, support
from tests.support import SMALL, gauge_field, make_chain, write_run_file

WASTEFUL = SMALL | {
    "quarks": [{"mass": 0.2, "flavors": 2, "degree": 9}],
    "md": {"steps": 60, "integrator": "leapfrog"},
    "accept": {"lambda_plus": 0.35, "lambda_minus": 0.35},
    "measure": {"condensate_sources": 1},
    "run": {"thermalization": 10, "seed": 5},
}


def test_the_tuned_file_keeps_the_physics_and_accepts_what_it_promises(cli, tmp_path):
    run_file = write_run_file(tmp_path / "run.toml", **WASTEFUL)
    promise = json.loads(cli("tune", run_file, "--json").out)
    old, new = read_run_file(run_file), read_run_file(Path(promise["run_file"]))
    assert promise["run_file"] == str(tmp_path / "run.tuned.toml")
    assert all(
        key.startswith(("md.", "accept.lambda", "quarks[0].")) for key in old.changes_to(new)
    )
    assert (new.quarks[0].mass, new.quarks[0].flavors, new.md.length) == (0.2, 2, 1)
    assert new.steps < 12
    with prhmc.Chain(promise["run_file"]) as chain:
        rows = [chain.step() for _ in range(210)][10:]
    assert not any(row["violation"] for row in rows)
    assert np.mean([row["p_accept"] for row in rows]) > 0.6
    assert np.mean([row["p_accept"] for row in rows]) == pytest.approx(
        promise["acceptance"], abs=0.1
    )


def test_a_trial_predicts_delta_h_at_more_steps(make_lattice):
    lattice = make_lattice((4, 4, 4, 4))
    links = gauge_field(lattice, oracles.random_links(lattice.size, 1))
    chain = make_chain(links, md={"steps": 10, "gauge_steps": 1}, run={"thermalization": 30})
    found = [chain.step()["delta_h"] for _ in range(330)][30:]
    trial = Trial(chain.parameters, chain, Prices(chain))
    for n in range(60):
        chain.step()
        trial.measure(6, chain.links, Streams(2, n))
    assert trial.estimate(10).spread == pytest.approx(np.sqrt(np.mean(np.square(found))), rel=0.2)


def test_an_unstable_trial_is_not_chosen(lattice):
    links = gauge_field(lattice, oracles.random_links(lattice.size, 1))
    chain = make_chain(links, md={"gauge_steps": 1, "length": 4})
    trial = Trial(chain.parameters, chain, Prices(chain))
    for steps in 1, 16:
        trial.measure(steps, links, Streams(1, 1))
    assert trial.estimate(15).acceptance == 0
    assert trial.best().parameters.steps >= 16


@pytest.mark.jobs
def test_the_new_file_finds_the_start_from_its_own_folder(tmp_path):
    old = shutil.copytree(Path(__file__).parents[1] / "fixtures/run-v1-tables", tmp_path / "old")
    size = read_run_file(old / "run.toml").lattice.size
    tables = {"lattice": {"size": size}, "gauge": {"beta": 5}}
    start = {"start": "checkpoints/000008.h5"}
    run_file = write_run_file(old / "quenched.toml", run=start, **tables)
    support.prhmc("tune", run_file, "--out", tmp_path / "new.toml", "--warm-up", 2, ranks=2)
    assert read_run_file(tmp_path / "new.toml").run.start == str(old / start["start"])


@pytest.mark.parametrize(
    ("options", "tables", "message"),
    [
        (["--out", "run.toml"], {}, "exists already"),
        (["--out", "missing/new.toml"], {}, "no folder"),
        (["--samples", 0], {}, "at least 1"),
        ([], {"accept": {"method": "none"}}, "accepts everything"),
    ],
)
def test_bad_requests_change_nothing(cli, tmp_path, monkeypatch, options, tables, message):
    monkeypatch.chdir(tmp_path)
    run_file = write_run_file(tmp_path / "run.toml", **SMALL | tables)
    before = support.snapshot(tmp_path)
    assert message in cli("tune", run_file, *options, status=2).err
    assert support.snapshot(tmp_path) == before
