"""What a job says of its chain's health, and what it leaves behind when it fails."""

import json
import subprocess
import sys

import numpy as np
import pytest

import prhmc
from prhmc.errors import RunError
from prhmc.update.chain import MarkovChain
from tests.support import assert_same_chain, environment, history_rows

HOPELESS = {"steps": 1, "length": 5}


def status(cli, folder):
    return json.loads(cli("status", folder, "--json").out)


@pytest.mark.thorough
def test_a_chain_that_sticks_is_named_once_across_jobs_and_by_every_command(run, cli, tmp_path):
    run()
    assert history_rows(tmp_path / "out")[-1]["accepted"] == "1"
    assert "stuck" not in run("--trajectories", 15, md=HOPELESS).err
    output = run("--trajectories", 22, md=HOPELESS)  # too few to tell by themselves
    assert output.err.count("The chain is stuck since trajectory 8:") == 1
    for text in output.out, *(cli(name, tmp_path / "out").out for name in ("status", "analyze")):
        assert "The chain is stuck.\n  stuck: " in text
        assert "is exact" not in text
    analysis = json.loads(cli("analyze", tmp_path / "out", "--json").out)
    assert analysis["problems"] == status(cli, tmp_path / "out")["problems"]
    assert (analysis["healthy"], analysis["exact"]) == (False, True)
    assert analysis["parameters"]["md"]["steps"] == 1
    assert analysis["parameters"]["quarks"][0]["spectrum"] == [0.25, 16.25]


@pytest.mark.thorough
def test_a_start_in_a_wrong_sector_is_named_during_the_run(run, tmp_path):
    links = np.tile(np.eye(3, dtype=complex), (2, 4, 4, 4, 4, 1, 1))
    links[0, ..., 3, :, :] *= np.exp(2j * np.pi / 3)
    prhmc.write_gauge(tmp_path / "turned.h5", links)
    physics = {"lattice": {"size": [4, 4, 4, 2]}, "gauge": {"beta": 10}, "md": {"steps": 8}}
    start = {"start": "turned.h5", "thermalization": 10, "checkpoint_every": 0}
    output = run("--trajectories", 60, run=start, quarks=[{"mass": 3, "flavors": 4}], **physics)
    assert output.err.count("in a centre sector that is not the real one") == 1
    assert "centre-sector: From trajectory 1 to 70" in output.out


@pytest.mark.thorough
def test_a_failed_job_leaves_its_last_good_field_and_the_cause(run, cli, tmp_path, monkeypatch):
    def fail_in_the_fifth(chain, step=MarkovChain.step):
        if chain.trajectory == 4:
            raise RunError("The solver gave up.")
        return step(chain)

    run(out="unbroken")
    with monkeypatch.context() as patch:
        patch.setattr(MarkovChain, "step", fail_in_the_fifth)
        run(status=1)
    found = status(cli, tmp_path / "out")
    assert (found["state"], found["checkpoint"]) == ("stopped", 4)
    assert found["failure"] == "Trajectory 5: The solver gave up."
    assert found["failure"] in cli("status", tmp_path / "out").out
    run(gauge={"beta": 6}, status=2)
    assert status(cli, tmp_path / "out")["failure"] == found["failure"]
    assert "Continuing after trajectory 4" in run().out
    assert status(cli, tmp_path / "out")["failure"] is None
    assert_same_chain(tmp_path / "out", tmp_path / "unbroken")


def test_a_trajectory_whose_export_failed_gets_no_checkpoint(run, cli, tmp_path):
    run("--trajectories", 1)
    (tmp_path / "out/configs").write_text("in the way")
    run(run={"export_every": 5}, status=1)
    found = status(cli, tmp_path / "out")
    assert found["checkpoint"] == 3
    assert "configs" in found["failure"]


@pytest.mark.parametrize("start", ["out/checkpoints/000003.h5", "out/configs/000003.ildg"])
@pytest.mark.sampled
def test_a_branch_with_its_parents_seed_is_warned_once(run, start):
    run("--trajectories", 1, run={"export_every": 1})
    assert "same run.seed = 1" in run("--trajectories", 0, out="a", run={"start": start}).err
    assert "seed" not in run("--trajectories", 1, out="a", run={"start": start}).err
    assert "seed" not in run("--trajectories", 0, out="b", run={"start": start, "seed": 2}).err


def test_measure_names_the_stored_action_and_can_use_it(run, cli, tmp_path):
    run("--trajectories", 0, fermions={"action": "stout", "stout_rho": 0.1})

    def measure(*options, file="out/checkpoints/000002.h5", status=0):
        return cli("measure", tmp_path / file, "--mass", 1, "--sources", 2, *options, status=status)

    plain, stored = measure(), measure("--action", "stored")
    assert "a run with --action stout --stout-steps 2 --stout-rho 0.1" in plain.err
    assert "--action stored" in measure("--action", "stout").err
    assert stored == measure("--action", "stout", "--stout-rho", 0.1)
    assert (stored.err, stored.out == plain.out) == ("", False)
    prhmc.write_gauge(
        tmp_path / "bare.h5", prhmc.read_gauge(tmp_path / "out/checkpoints/000002.h5")
    )
    assert "does not say" in measure("--action", "stored", file="bare.h5", status=2).err


def as_a_spreadsheet(text, separator=",", point="."):
    header, *rows = (line.split(",") for line in text.splitlines())
    rows = [[cell and f"{float(cell):.15G}".replace(".", point) for cell in row] for row in rows]
    return "\N{BYTE ORDER MARK}" + "\r\n".join(separator.join(row) for row in [header, *rows])


def with_rows_twice(text):
    return text + "".join(text.splitlines(True)[2:5])


@pytest.mark.parametrize(
    "save", [as_a_spreadsheet, lambda text: as_a_spreadsheet(text, ";", ","), with_rows_twice]
)
@pytest.mark.thorough
def test_tables_that_went_through_other_hands_give_the_same_analysis(run, cli, tmp_path, save):
    measure = {"flow_every": 1, "flow_time": 0.1, "flow_step": 0.0333, "pion_every": 1}
    run(out="unbroken", measure=measure)
    run("--trajectories", 3, measure=measure)

    def means(folder):
        result = json.loads(cli("analyze", tmp_path / folder, "--json").out)
        names = "plaquette", "flow_energy", "condensate_0_connected"
        return [
            result["trajectories"],
            *(x["mean"] for x in [*map(result.get, names), *result["pion_0"]]),
        ]

    before = means("out")
    for path in (tmp_path / "out").glob("*.csv"):
        path.write_bytes(save(path.read_text()).encode())
    assert means("out") == pytest.approx(before, rel=1e-12)
    assert "Going back" not in run(measure=measure).err
    assert means("out") == pytest.approx(means("unbroken"), rel=1e-12)


def test_two_different_rows_of_one_trajectory_are_refused(run, cli, tmp_path):
    run()
    history = tmp_path / "out/history.csv"
    lines = history.read_text().splitlines(True)
    history.write_text("".join([*lines, "4" + lines[5][1:]]))
    for output in cli("analyze", tmp_path / "out", status=2), run(status=2):
        assert "lines 5 and 9 give different values for trajectory 4" in output.err


def test_the_verdict_needs_neither_the_analysis_extra_nor_mpi():
    code = (
        "import sys, prhmc.analysis.status.runs, prhmc.analysis.health.monitor;"
        "sys.exit(sorted({'pyerrors', 'matplotlib', 'mpi4py.MPI'} & set(sys.modules)) or 0)"
    )
    subprocess.run([sys.executable, "-c", code], env=environment(), check=True)
