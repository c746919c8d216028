"""Self-tuning chains, through the commands and the Python interface."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import prhmc
from prhmc.fields.gauge import GaugeField
from prhmc.io.runfile import read_run_file
from tests import support
from tests.support import assert_same_chain, finished_run, history_rows, write_run_file

FIXTURES = Path(__file__).parents[1] / "fixtures"
QUENCHED = {"lattice": {"size": [4, 4, 2, 2]}, "gauge": {"beta": 4.0}}
AUTO = {"thermalization": "auto", "trajectories": 4, "checkpoint_every": 7}
JOB = QUENCHED | {
    "quarks": [{"mass": 0.2, "flavors": 1}, {"mass": 0.4, "flavors": 1}],
    "md": {"length": 0.5},
    "measure": {"condensate_every": 0, "eigenvalues_every": 0},
    "run": AUTO,
}


def entries(folder):
    return json.loads((folder / "run.json").read_text())["settings"]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return finished_run(tmp_path_factory.mktemp("unbroken"), **JOB)


@pytest.fixture
def copy(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "copy")


def go_back(folder, trajectory):
    """As if the job had been killed soon after this checkpoint."""
    for path in (folder / "checkpoints").iterdir():
        if int(path.stem) > trajectory:
            path.unlink()


@pytest.mark.thorough
def test_the_choices_are_frozen_stored_and_written_out(unbroken, cli):
    rows, (first, last) = history_rows(unbroken), entries(unbroken)
    length = last["parameters"]["run"]["thermalization"]
    assert [row["thermalizing"] for row in rows] == ["1"] * length + ["0"] * 4
    assert [row["exact"] for row in rows[length:]] == ["1"] * 4
    assert (first["warm_up"], last["warm_up"], last["first_trajectory"]) == (
        True,
        False,
        length + 1,
    )
    tuned = read_run_file(unbroken / "tuned.toml")
    assert (tuned.md.length, tuned.md.steps) == (0.5, last["parameters"]["md"]["steps"])
    assert tuned.solver.force_tolerance > 1e-6
    status = json.loads(cli("status", unbroken, "--json").out)
    assert (status["state"], status["last_trajectory"]) == ("finished", length + 4)


@pytest.mark.thorough
def test_a_kill_in_the_warm_up_changes_no_bit(unbroken, copy, cli):
    go_back(copy, 28)
    output = cli("run", copy / "run.toml", "--out", copy).out
    assert "These settings are final" in output
    assert "changed" not in output
    assert_same_chain(copy, unbroken)
    for name in "run.json", "tuned.toml":
        assert (copy / name).read_text() == (unbroken / name).read_text()


@pytest.mark.jobs
def test_the_warm_up_is_the_same_on_other_ranks(unbroken, copy):
    go_back(copy, 7)
    support.prhmc("run", copy / "run.toml", "--out", copy, "--grid", "2x1x1x1", ranks=2)
    assert_same_chain(copy, unbroken)


@pytest.mark.thorough
def test_the_written_run_file_and_python_continue_the_same_chain(unbroken, copy, cli, tmp_path):
    last = len(history_rows(unbroken))
    start = {"start": str(unbroken / f"checkpoints/{last:06d}.h5")}
    with prhmc.Chain(JOB | {"run": AUTO | start}, trajectory=last) as chain:
        parameters, expected = chain.parameters, [chain.step()["delta_h"] for _ in range(2)]
    parameters["run"] |= start
    with prhmc.Chain(parameters, trajectory=last) as chain:
        assert [chain.step()["delta_h"] for _ in range(2)] == expected
    cli("run", copy / "tuned.toml", "--out", copy, "--trajectories", 6)
    assert [float(row["delta_h"]) for row in history_rows(copy)[last:]] == expected


@pytest.mark.thorough
def test_a_later_key_is_obeyed_and_the_other_choices_stay(copy, cli):
    before = entries(copy)[-1]["parameters"]
    run_file = write_run_file(copy / "run.toml", **JOB | {"md": {"length": 0.5, "steps": 9}})
    cli("run", run_file, "--out", copy, "--trajectories", 5)
    after = entries(copy)[-1]["parameters"]
    assert after["md"] == before["md"] | {"steps": 9}
    assert all(after[name] == before[name] for name in ("quarks", "factors", "solver", "accept"))

    quarks = [quark | {"degree": 2} for quark in JOB["quarks"]]
    cli(
        "run",
        write_run_file(run_file, **JOB | {"quarks": quarks}),
        "--out",
        copy,
        "--trajectories",
        6,
    )
    crude = entries(copy)[-1]["parameters"]
    assert (crude["accept"]["lambda_plus"], crude["accept"]["correction_rate"]) == (0.85, 1)
    assert crude["run"]["thermalization"] == before["run"]["thermalization"]

    shorter = JOB | {"run": AUTO | {"thermalization": 20}}
    assert (
        "too late" in cli("run", write_run_file(run_file, **shorter), "--out", copy, status=2).err
    )


@pytest.mark.thorough
def test_a_python_chain_tunes_like_a_run_and_never_reads_a_clock(cli, tmp_path, monkeypatch):
    job = QUENCHED | {"run": AUTO}
    cli("run", write_run_file(tmp_path / "run.toml", **job), "--out", tmp_path)
    monkeypatch.setattr("time.perf_counter", np.random.default_rng(1).random)
    with prhmc.Chain(job) as chain:
        found = []
        while chain.thermalizing:
            found.append(chain.step()["delta_h"])
    assert found == [float(row["delta_h"]) for row in history_rows(tmp_path)[:-4]]
    with pytest.warns(UserWarning, match="other choices"):
        prhmc.Chain(job, trajectory=5).close()


@pytest.mark.thorough
def test_the_limit_is_announced(cli, tmp_path):
    """So short a trajectory needs thousands to leave the cold start."""
    job = QUENCHED | {"md": {"length": 0.01}, "run": AUTO | {"max_thermalization": 60}}
    error = cli("run", write_run_file(tmp_path / "run.toml", **job), "--out", tmp_path).err
    assert "run.max_thermalization = 60, and the field is still drifting" in error


@pytest.mark.parametrize(
    "tables", [{"accept": {"method": "none"}}, {"run": AUTO | {"tune": False}}]
)
@pytest.mark.sampled
def test_equilibrium_is_found_without_tuning_too(cli, tmp_path, tables):
    job = QUENCHED | {"run": AUTO} | tables
    cli("run", write_run_file(tmp_path / "run.toml", **job), "--out", tmp_path)
    final = entries(tmp_path)[-1]["parameters"]
    assert (final["md"]["integrator"], final["md"]["steps"]) == ("omelyan", 10)
    assert 30 < final["run"]["thermalization"] < 200


@pytest.mark.thorough
def test_keys_that_accept_nothing_are_an_error_that_loses_nothing(cli, tmp_path):
    md = {"steps": 1, "gauge_steps": 1, "integrator": "leapfrog", "length": 2}
    job = QUENCHED | {"run": AUTO | {"checkpoint_every": 0}}
    run_file = write_run_file(tmp_path / "run.toml", md=md, **job)
    assert "md.steps = 1" in cli("run", run_file, "--out", tmp_path, status=1).err
    done = history_rows(tmp_path)
    output = cli("run", write_run_file(run_file, **job), "--out", tmp_path).out
    assert f"Continuing after trajectory {len(done)}." in output
    assert history_rows(tmp_path)[: len(done)] == done


@pytest.mark.thorough
def test_lambda_follows_a_degree_that_the_user_gave(make_lattice):
    links = GaugeField.cold(make_lattice((4, 4, 4, 4)))
    chains = [
        support.make_chain(links, quarks=[{"mass": 0.3, "flavors": 2, "degree": n}], run=AUTO)
        for n in (2, 6)
    ]
    crude, fine = (chain.parameters.accept.lambda_plus for chain in chains)
    assert crude < 0.6 < 0.95 < fine


@pytest.mark.parametrize("name", ["run-v1", "run-v1-tables"])
@pytest.mark.sampled
def test_a_released_folder_keeps_its_settings(cli, tmp_path, name):
    folder = shutil.copytree(FIXTURES / name, tmp_path / "old")
    before = entries(folder)[-1]
    more = before["requested"]["run"]["trajectories"] + 1
    assert (
        "changed"
        not in cli("run", folder / "run.toml", "--out", folder, "--trajectories", more).out
    )
    after = entries(folder)[-1]
    for new, old in zip(after["approximations"], before["approximations"], strict=True):
        assert old.items() <= new.items()
    for table in "md", "accept":
        assert before["parameters"][table].items() <= after["parameters"][table].items()
    assert after["parameters"]["accept"]["correction_rate"] == 1


@pytest.mark.parametrize(
    ("run", "md", "length"),
    [
        ({"thermalization": 28}, {}, 28),
        ({"thermalization": 29}, {}, 29),
        ({"thermalization": 30}, {"gauge_steps": 2}, 30),
    ],
)
@pytest.mark.sampled
def test_nothing_adapts_after_a_warm_up_that_is_cut_short(copy, cli, run, md, length):
    go_back(copy, 28)
    (copy / "tuned.toml").unlink()
    job = JOB | {"run": AUTO | run, "md": JOB["md"] | md}
    cli("run", write_run_file(copy / "run.toml", **job), "--out", copy)
    rows, final = history_rows(copy), entries(copy)[-1]
    assert [row["thermalizing"] for row in rows] == ["1"] * length + ["0"] * 4
    assert all(row["correction"] for row in rows[length:])
    assert not final["warm_up"]
    assert read_run_file(copy / "tuned.toml").md.steps == final["parameters"]["md"]["steps"]
    if not md:  # What was tuned so far is kept.
        assert final["parameters"]["solver"]["force_tolerance"] > 1e-6


def test_a_warm_up_that_begins_late_ends_on_time():
    job = QUENCHED | {"run": {"thermalization": 60}}
    with pytest.warns(UserWarning, match="other choices"):
        chain = prhmc.Chain(job, trajectory=58)
    with chain:
        rows = [chain.step() for _ in range(3)]
        parameters = chain.parameters
        rows += [chain.step() for _ in range(9)]
        assert chain.parameters == parameters
    assert [row["correction"] is not None for row in rows] == [False] * 2 + [True] * 10


@pytest.mark.thorough
def test_a_wrong_force_is_an_error_and_not_an_endless_search():
    with prhmc.Chain(QUENCHED | {"md": {"length": 0.1}, "run": AUTO}) as chain:
        chain.add_term(lambda u: -3 * chain.sum(np.einsum("...ii", u).real), np.zeros_like)
        with pytest.raises(prhmc.RunError, match="a force is wrong"):
            all(chain.step() for _ in range(1000))


def test_a_stored_warm_up_of_format_2_goes_on(cli, tmp_path):
    """It was stopped in the search."""
    folder = shutil.copytree(FIXTURES / "run-v2-warm-up", tmp_path / "old")
    old = history_rows(folder)
    output = cli("run", folder / "run.toml", "--out", folder).out
    assert "Warm-up: confirming" in output
    assert "changed" not in output
    rows = history_rows(folder)
    assert rows[: len(old)] == old
    assert [row["exact"] for row in rows[59:]] == ["0", "1", "1"]
