import json
import os
import pty
import re
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import h5py
import pytest

from prhmc import write_gauge
from tests import oracles
from tests.support import (
    SMALL,
    assert_same_chain,
    command,
    environment,
    final_links,
    history_rows,
    prhmc,
    snapshot,
    write_run_file,
)


def test_a_run_keeps_its_books(run, tmp_path):
    output = run(measure={"eigenvalues_every": 4}).out
    rows = history_rows(tmp_path / "out")
    assert [row["trajectory"] for row in rows] == list("1234567")
    assert [row["thermalizing"] for row in rows] == list("1100000")
    assert [bool(row["lambda_max"]) for row in rows] == [n == 4 for n in range(1, 8)]
    names = sorted(path.name for path in (tmp_path / "out/checkpoints").iterdir())
    assert names == ["000003.h5", "000006.h5", "000007.h5"]
    assert len(re.findall("^trajectory ", output, re.M)) == 7
    assert "\x1b" not in output
    assert output.rstrip().endswith("The chain is exact.")


def test_a_checkpoint_describes_itself_to_plain_h5py(run, tmp_path):
    run()
    with h5py.File(tmp_path / "out/checkpoints/000007.h5") as file:
        assert (file["links"].shape, file["links"].dtype) == ((4, 2, 2, 2, 4, 3, 3), complex)
        assert (file.attrs["format_version"], file.attrs["trajectory"]) == (2, 7)
        (quark,) = json.loads(file.attrs["parameters"])["quarks"]
        (stored,) = json.loads(file.attrs["approximations"])
        assert quark["spectrum"] == [0.25, 16.25]
        assert len(stored["force"]["poles"]) == quark["degree"]
        assert "numba" in json.loads(file.attrs["software"])


def test_a_finished_run_is_left_as_it_is(run, tmp_path):
    run()
    before = snapshot(tmp_path / "out")
    assert "5 trajectories after" in run("--trajectories", 2).out
    assert snapshot(tmp_path / "out") == before


@pytest.mark.thorough
def test_rows_after_the_last_checkpoint_are_made_again_and_not_lost(run, tmp_path):
    run(out="unbroken")
    run()
    for name in "000006.h5", "000007.h5":
        (tmp_path / "out/checkpoints" / name).unlink()
    run()
    assert_same_chain(tmp_path / "out", tmp_path / "unbroken")
    assert len((tmp_path / "out/history.discarded.csv").read_text().splitlines()) == 1 + 4


def test_approximations_are_computed_once(run, monkeypatch):
    run("--trajectories", 1)
    monkeypatch.delattr("prhmc.campaign.runs.continuation.plan_quarks")
    assert "5 trajectories after" in run().out


@pytest.mark.parametrize(
    ("change", "shown"),
    [
        ({"gauge": {"beta": 5.1}}, "gauge.beta: 5.0 → 5.1"),
        ({"run": {"seed": 2}}, "run.seed: 1 → 2"),
        ({"quarks": [{"mass": 0.4, "flavors": 2}]}, "quarks[0].mass: 0.5 → 0.4"),
        ({"quarks": []}, "quarks[0].flavors: 2 → unset"),
        ({"lattice": {"size": [2, 2, 2, 2]}}, "[2, 2, 2, 4] → [2, 2, 2, 2]"),
        ({"run": {"thermalization": 9}}, "too late for run.thermalization: 2 → 9"),
    ],
)
@pytest.mark.sampled
def test_another_chain_cannot_continue_this_one(run, tmp_path, change, shown):
    run("--trajectories", 1)
    before = snapshot(tmp_path / "out")
    assert shown in run(status=2, **change).err
    assert snapshot(tmp_path / "out") == before


def test_a_changed_algorithm_is_allowed_and_recorded(run, tmp_path):
    run("--trajectories", 1)
    assert "md.steps: 4 → 6" in run(md={"steps": 6}).out
    settings = json.loads((tmp_path / "out/run.json").read_text())["settings"]
    steps = [(entry["first_trajectory"], entry["parameters"]["md"]["steps"]) for entry in settings]
    assert steps == [(1, 4), (4, 6)]


def test_a_checkpoint_can_start_another_chain(run, tmp_path):
    run()
    start = {"start": "out/checkpoints/000007.h5", "thermalization": 0}
    run("--trajectories", 0, out="next", run=start, gauge={"beta": 5.5})
    assert final_links(tmp_path / "next").tobytes() == final_links(tmp_path / "out").tobytes()


@pytest.mark.thorough
def test_a_failed_solve_stops_the_run_and_the_checkpoint_stays_good(run, tmp_path):
    run(out="unbroken")
    run("--trajectories", 1)
    error = run(status=1, solver={"max_iterations": 3}).err
    assert re.search("Trajectory 4: The solver did not converge.*max_iterations", error)
    run()
    assert_same_chain(tmp_path / "out", tmp_path / "unbroken")


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        (
            {"quarks": [{"mass": 0.2, "flavors": 2, "degree": 1}]},
            "correction was.*raise the degree",
        ),
        (
            {"md": {"steps": 1}, "accept": {"lambda_plus": 0.5, "lambda_minus": 0.45}},
            "δH was.*raise md.steps",
        ),
    ],
)
@pytest.mark.thorough
def test_every_violation_is_counted_and_gets_advice(run, cli, tmp_path, change, advice):
    output = run("--trajectories", 40, **change)
    rows = history_rows(tmp_path / "out")
    violations = [row for row in rows if not 0 <= float(row["p_accept"]) <= 1]
    assert violations == [row for row in rows if row["violation"] != "0"]
    assert output.err.count("is a violation") == len(violations) > 0
    assert re.search(advice, output.err)
    assert f"inexact: {len(violations)} violation" in output.out
    analysis = json.loads(cli("analyze", tmp_path / "out", "--json").out)
    assert (analysis["violations"], analysis["exact"]) == (len(violations), False)


@pytest.mark.thorough
def test_a_chain_that_ever_ran_without_an_acceptance_step_is_inexact(run):
    assert "The chain is inexact" in run("--trajectories", 2, accept={"method": "none"}).out
    assert "inexact: 2 had no acceptance step" in run().out


@pytest.mark.parametrize("integrator", ["omelyan", "r", "r0"])
@pytest.mark.sampled
def test_every_output_of_an_inexact_run_says_so(run, cli, tmp_path, integrator):
    log = run(accept={"method": "none"}, md={"integrator": integrator}).out.splitlines()
    folder = tmp_path / "out"
    timing = log.index("Time on rank 0:")
    assert all(
        "inexact" in line
        for line in [log[5 if integrator == "omelyan" else 4], *log[timing - 5 : timing], log[-1]]
    )
    assert {row["exact"] for row in history_rows(folder)} == {"0"}
    assert "inexact" in (folder / "run.json").read_text()
    with h5py.File(folder / "checkpoints/000007.h5") as file:
        assert json.loads(file.attrs["algorithm"]) == "inexact"
    assert "inexact" in cli("analyze", folder).out
    assert json.loads(cli("analyze", folder, "--json").out)["exact"] is False


@pytest.mark.parametrize("method", ["noisy", "metropolis", "none"])
@pytest.mark.thorough
def test_a_polynomial_force_runs_with_every_rule_and_continues(run, tmp_path, method):
    quark = {"mass": 0.5, "flavors": 2, "force": "polynomial", "degree": 24}
    tables = {"quarks": [quark], "accept": {"method": method}}
    run(out="unbroken", **tables)
    run("--trajectories", 2, **tables)
    assert "degree [24, 0]" in run(**tables).out
    assert_same_chain(tmp_path / "out", tmp_path / "unbroken")
    assert all(abs(float(row["delta_h"])) < 0.5 for row in history_rows(tmp_path / "out")[2:])


@pytest.mark.thorough
def test_a_quenched_run_needs_two_keys(cli, tmp_path):
    run_file = write_run_file(tmp_path / "q.toml", lattice={"size": [2] * 4}, gauge={"beta": 6})
    assert "200 trajectories after" in cli("run", run_file, "--out", tmp_path).out


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("[2, 2, 2, 4]", "[2, 2, 3, 4]", [], "even extents"),
        ("steps", "stpes", [], "Did you mean steps?"),
        ("0.5", "-0.5", [], "quarks[0].mass = -0.5 must be greater than 0"),
        ("[run]", '[run]\nstart = "absent"', [], "no such file"),
        ("", "", ["--grid", "2x1x1x1"], "does not fit"),
        ("", "", ["--grid", "2x1"], "not four numbers"),
    ],
)
@pytest.mark.thorough
def test_bad_input_gets_one_message_and_leaves_no_file(tmp_path, old, new, options, message):
    run_file = write_run_file(tmp_path / "run.toml", **SMALL)
    run_file.write_text(run_file.read_text().replace(old, new))
    result = prhmc("run", run_file, "--out", tmp_path / "out", *options, ranks=2, status=2)
    assert result.stderr.count(message) == 1
    assert "Traceback" not in result.stderr
    assert list(tmp_path.iterdir()) == [run_file]


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.jobs
def test_a_terminal_gets_a_progress_bar_with_the_time_left(tmp_path, ranks):
    run_file = write_run_file(tmp_path / "run.toml", **SMALL)
    screen, terminal = pty.openpty()
    arguments, shown = command("run", run_file, "--out", tmp_path, ranks=ranks), b""
    with subprocess.Popen(
        arguments, stdin=subprocess.DEVNULL, stdout=terminal, env=environment(TERM="xterm")
    ) as job:
        os.close(terminal)
        with suppress(OSError):  # Linux reports the end as an error.
            while text := os.read(screen, 4096):
                shown += text
    os.close(screen)
    assert job.returncode == 0
    assert re.search(rb"7/7.*\d:\d\d:\d\d.*left", shown)
    assert not re.search(rb"trajectory 3 +(accepted|rejected)", shown)


@pytest.mark.thorough
def test_a_preconditioned_chain_continues_with_its_stored_approximations(run, tmp_path):
    quarks = [{"mass": 0.3, "flavors": 2, "preconditioning": [0.7, 1.5], "spectrum": [0.09, 17]}]
    run(out="whole", quarks=quarks)
    run("--trajectories", 1, quarks=quarks)
    log = run(quarks=quarks).out
    assert "x = M(0.7) / M(1.5)" in log
    assert re.search(r"Time on rank 0:.*force\s+solves.*halos", log, re.DOTALL)
    assert history_rows(tmp_path / "out") == history_rows(tmp_path / "whole")


@pytest.mark.parametrize("sample", ["run-v1", "run-v1-tables"])
def test_a_run_folder_of_format_1_opens_whole_and_continues(cli, tmp_path, sample):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures" / sample, tmp_path / "old")
    tables = {path: path.read_text() for path in folder.glob("*.csv")}
    old = history_rows(folder)
    analysis = json.loads(cli("analyze", folder, "--json").out)
    mean = sum(float(row["plaquette"]) for row in old[2:]) / 6
    assert (analysis["trajectories"], analysis["plaquette"]["mean"]) == (6, pytest.approx(mean))
    output = cli("run", folder / "run.toml", "--out", folder, "--trajectories", 8).out
    assert "Continuing after trajectory 8" in output
    rows = history_rows(folder)
    assert len(rows) == 10
    assert [{name: row[name] for name in old[0]} for row in rows[:8]] == old
    for path, text in tables.items():
        assert path.read_text().startswith(text)
        assert path.read_text().splitlines()[-1].startswith("10,")
    assert ("pion_0_mass" in analysis) == ("flow_energy" in analysis) == (len(tables) > 1)


@pytest.mark.parametrize("start", ["absent", "small.h5", "run.toml"])
def test_a_dry_run_says_of_a_bad_start_what_the_run_would(run, cli, tmp_path, start):
    write_gauge(tmp_path / "small.h5", oracles.random_links((2, 2, 2, 2), 1))
    refusal = run(run={"start": start}, status=2).err
    assert start in refusal
    assert run("--dry-run", run={"start": start}, status=2).err == refusal
    assert cli("run", tmp_path / "run.toml", "--dry-run", status=2).err == refusal
