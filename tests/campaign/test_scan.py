"""`prhmc scan`, and what `status` and `analyze` say of its folder."""

import json
import os
import shutil
import signal
from pathlib import Path

import pytest

from prhmc.analysis.status.runs import Milestone, read_progress
from prhmc.campaign.scans.groups import group_sizes
from tests.campaign.jobs import background, family, kill, wait_for
from tests.support import (
    QUENCHED,
    SMALL,
    assert_same_chain,
    history_rows,
    prhmc,
    snapshot,
    write_run_file,
)

BETAS = "--vary", "gauge.beta=5,5.2"
FIRST, SECOND = "beta=5.0_stream=0", "beta=5.2_stream=0"


@pytest.fixture
def status(cli, tmp_path):
    return lambda out="scan": json.loads(cli("status", tmp_path / out, "--json").out)


def assert_same_scan(folder, reference):
    names = sorted(path.name for path in reference.iterdir() if path.is_dir())
    assert names == sorted(path.name for path in folder.iterdir() if path.is_dir())
    for name in names:
        assert_same_chain(folder / name, reference / name)


def test_each_combination_and_stream_is_an_ordinary_run_with_its_own_seed(scan, cli, tmp_path):
    run_file = write_run_file(tmp_path / "run.toml", **SMALL)
    options = "--vary", "Quarks.0.mass=0.5,0.7", "--vary", "lattice.size=[2,2,2,4],2x2x2x2"
    result = json.loads(scan(*options, "--streams", 2, "--trajectories", 1, "--json").out)
    assert result["state"] == "finished"
    assert len({chain["seed"] for chain in result["chains"]}) == 8
    last = result["chains"][-1]
    assert last["folder"] == "size=2x2x2x2_mass=0.7_stream=1"
    settings = "quarks.0.mass=0.7", "lattice.size=2x2x2x2", f"run.seed={last['seed']}"
    options = [word for setting in settings for word in ("--set", setting)]
    cli("run", run_file, "--out", tmp_path / "alone", "--trajectories", 1, *options)
    assert_same_chain(tmp_path / "scan" / last["folder"], tmp_path / "alone")
    analysis = json.loads(cli("analyze", tmp_path / "scan", "--json").out)
    assert [point["trajectories"] for point in analysis["points"]] == [2] * 4


@pytest.mark.thorough
def test_a_scan_that_grew_is_the_scan_that_was_run_at_once(scan, tmp_path):
    scan(*BETAS, "--streams", 2, out="whole")
    scan("--vary", "gauge.beta=5.20", "--trajectories", 2)
    scan("--vary", "gauge.beta=5.0", "--streams", 2)
    assert "2 of 4 chain(s) to run" in scan(*BETAS, "--streams", 2).out
    assert_same_scan(tmp_path / "scan", tmp_path / "whole")


def test_streams_from_both_starts_make_one_point(scan, cli, tmp_path):
    scan("--vary", "run.start=cold,hot", "--set", "run.thermalization=0", "--set", "md.length=0.1")
    cold, hot = (tmp_path / f"scan/start={start}_stream=0" for start in ("cold", "hot"))
    assert float(history_rows(cold)[0]["plaquette"]) > 0.9
    assert float(history_rows(hot)[0]["plaquette"]) < 0.2
    (point,) = json.loads(cli("analyze", tmp_path / "scan", "--json").out)["points"]
    assert point["streams"] == [str(cold), str(hot)]


@pytest.mark.thorough
def test_a_varied_key_of_the_algorithm_tells_points_apart(scan, cli, tmp_path):
    scan("--vary", "md.steps=4,5")
    result = json.loads(
        cli("analyze", tmp_path / "scan", "--json", "--plot", tmp_path / "a.png").out
    )
    assert [point["values"] for point in result["points"]] == [{"md.steps": 4}, {"md.steps": 5}]


@pytest.mark.thorough
def test_a_key_that_follows_from_a_varied_one_is_no_other_physics(scan, cli, tmp_path):
    write_run_file(tmp_path / "run.toml", **SMALL | {"fermions": {"action": "hisq"}})
    settings = "--set", "quarks.0.naik_epsilon=auto", "--set", "run.thermalization=0"
    scan("--vary", "quarks.0.mass=0.5,0.6", *settings, "--trajectories", 1)
    assert len(json.loads(cli("analyze", tmp_path / "scan", "--json").out)["points"]) == 2


def test_a_chain_that_fails_does_not_stop_the_others(scan, status, tmp_path):
    write_run_file(tmp_path / "run.toml", **SMALL)
    output = scan("--vary", "solver.max_iterations=1,1000", "--json", status=1)
    assert "1 chain(s) failed" in output.err
    result = json.loads(output.out)
    assert [chain["state"] for chain in result["chains"]] == ["stopped", "finished"]
    assert "max_iterations=1_stream=0: Trajectory 1" in result["failure"]
    assert result == status()


@pytest.mark.thorough
def test_a_damaged_chain_does_not_stop_the_others(scan, status, tmp_path):
    scan(*BETAS)
    (tmp_path / "scan" / FIRST / "history.csv").write_text("trajectory\nnonsense\n")
    scan(*BETAS, "--trajectories", 6, status=1)
    first, second = status()["chains"]
    assert ("history.csv" in first["failure"], second["state"]) == (True, "finished")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--vary", "gauge.betta=5,6"], "Did you mean beta?"),
        (["--vary", "beta=5,6"], "no key such as gauge.beta"),
        (["--vary", "gauge.beta=5,-1"], "gauge.beta = -1"),
        (["--vary", "gauge.beta=5,5.0"], "a value twice"),
        ([*BETAS, "--vary", "gauge.beta=6"], "once more"),
        ([*BETAS, "--set", "gauge.beta=6"], "once more"),
        (["--vary", "run.start=cold,nowhere.h5"], "no such file"),
        (["--streams", 0], "at least 1"),
        (["--streams", 999999], "the limit"),
        (["--grid", "1x1x1x2"], "needs 2 ranks"),
    ],
)
def test_bad_input_writes_nothing(scan, tmp_path, options, words):
    assert words in scan(*options, status=2).err
    assert not (tmp_path / "scan").exists()


@pytest.mark.thorough
def test_a_folder_that_holds_something_else_is_left_alone(scan, cli, tmp_path, run_file):
    scan(*BETAS)
    cli("run", run_file, "--out", tmp_path / "run")
    before = snapshot(tmp_path)
    for options, words in [
        (
            ["--vary", "gauge.beta=6", "--set", "gauge.action=symanzik"],
            'is "wilson" and "symanzik"',
        ),
        ([*BETAS, "--set", "run.seed=2"], "run.seed is 1 and 2"),
        (["--vary", "md.steps=4,5"], "varies gauge.beta, and not md.steps"),
        ([*BETAS, "--set", "run.thermalization=4"], "too late"),
    ]:
        assert words in scan(*options, status=2).err
    assert "holds a single run" in scan(*BETAS, out="run", status=2).err
    assert "holds a scan" in cli("run", run_file, "--out", tmp_path / "scan", status=2).err
    assert snapshot(tmp_path) == before


@pytest.mark.thorough
def test_a_damaged_or_newer_list_is_refused_and_a_lost_one_written_anew(scan, tmp_path):
    scan(*BETAS)
    path = tmp_path / "scan/scan.json"
    sound = path.read_text()
    for content, words in (sound[:50], "is damaged"), ('{"format_version": 3}', "Upgrade"):
        path.write_text(content)
        assert words in scan(*BETAS, status=2).err
    path.unlink()
    assert "0 of 2 chain(s) to run" in scan(*BETAS).out
    assert path.read_text() == sound


@pytest.mark.thorough
def test_a_stop_file_holds_the_scan_or_one_chain(scan, status, tmp_path):
    scan(*BETAS)
    (tmp_path / "scan/STOP").touch()
    assert "Remove" in scan(*BETAS, "--trajectories", 6).out
    assert [(c["trajectory"], c["last_trajectory"]) for c in status()["chains"]] == [(7, 8)] * 2
    assert status()["state"] == "held"
    (tmp_path / "scan/STOP").rename(tmp_path / "scan" / FIRST / "STOP")
    scan(*BETAS, "--trajectories", 6)
    assert [chain["state"] for chain in status()["chains"]] == ["held", "finished"]


@pytest.mark.thorough
def test_a_string_of_jobs_sees_the_progress_of_all_chains(scan, tmp_path):
    folder = tmp_path / "scan"
    scan(*BETAS)
    assert read_progress(folder) == Milestone(14, True, None)
    (folder / SECOND / "STOP").touch()
    scan(*BETAS, "--trajectories", 6)
    assert read_progress(folder) == Milestone(15, False, None)
    scan("--vary", "gauge.beta=5", "--trajectories", 6)  # This string needs no other chain.
    assert read_progress(folder) == Milestone(8, True, None)
    (folder / "STOP").touch()
    scan(*BETAS, "--trajectories", 7)  # The chains themselves do not hear of it.
    (folder / SECOND / "failure.json").touch()
    assert read_progress(folder) == Milestone(15, False, None)
    (folder / FIRST / "failure.json").touch()
    assert read_progress(folder).failure


@pytest.mark.thorough
def test_the_wall_time_ends_the_whole_scan(scan, status):
    assert "wall time" in scan(*BETAS, "--trajectories", 10**6, "--walltime", "1s").out
    first, second = status()["chains"]
    assert first["checkpoint"] == first["trajectory"]
    assert (second["checkpoint"], status()["state"]) == (None, "stopped")


def test_a_stored_scan_of_format_1_opens_and_grows(cli, tmp_path, status):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures/scan-v1", tmp_path / "scan")
    stored = status()
    assert [chain["state"] for chain in stored["chains"]] == ["finished"] * 2
    assert len(json.loads(cli("analyze", folder, "--json").out)["points"]) == 2
    options = "--vary", "gauge.beta=5,5.1,5.2", "--trajectories", 7
    assert "Continuing" in cli("scan", folder / "run.toml", "--out", folder, *options).out
    grown = status()["chains"]
    assert [chain["trajectory"] for chain in grown] == [9] * 3
    assert [chain["seed"] for chain in grown[:2]] == [chain["seed"] for chain in stored["chains"]]


@pytest.mark.slow
def test_reweighting_a_real_chain_agrees_with_a_direct_run(cli, tmp_path):
    """With an improved action, which needs the column gauge_action."""
    tables = QUENCHED | {
        "gauge": {"action": "symanzik"},
        "md": {"steps": 3, "gauge_steps": 1, "length": 0.8},
        "run": {"thermalization": 20, "trajectories": 900, "checkpoint_every": 0},
    }
    run_file = write_run_file(tmp_path / "run.toml", **tables)
    for name, betas in ("scan", "3,3.6"), ("direct", "3.2"):
        cli("scan", run_file, "--out", tmp_path / name, "--vary", f"gauge.beta={betas}")
    result = json.loads(cli("analyze", tmp_path / "scan", "--at", 3.2, "--json").out)
    (direct,) = json.loads(cli("analyze", tmp_path / "direct", "--json").out)["points"]
    for name in "plaquette", "plaquette_susceptibility", "polyakov_abs":
        found, expected = result["reweighted"][0][name], direct[name]
        assert abs(found["mean"] - expected["mean"]) < 3 * abs(
            found["error"] + 1j * expected["error"]
        )
    nearest = result["points"][0]["plaquette"]
    assert direct["plaquette"]["mean"] - nearest["mean"] > 4 * nearest["error"]


@pytest.mark.parametrize(
    ("chains", "ranks", "expected"),
    [(9, 1, [1]), (9, 4, [1, 2, 4]), (2, 4, [2, 4]), (2, 7, [2, 4]), (1, 3, [2])],
)
def test_the_ranks_go_to_as_many_groups_as_there_are_chains(chains, ranks, expected):
    assert group_sizes([(4, 4, 4, 6), (8, 8, 8, 4)], chains, ranks) == expected


@pytest.mark.jobs
def test_kills_signals_and_ranks_change_no_bit(scan, status, tmp_path, run_file):
    options = "--vary", "gauge.beta=5,5.2,5.4", "--set", "md.steps=12"
    arguments = "scan", run_file, "--out", tmp_path / "scan", *options, "--trajectories"
    with background(*arguments, 10**6, ranks=2) as job:
        wait_for(job, f"{SECOND}: trajectory 5 ")  # Only a second group gets there.
        os.kill(family(job.pid)[-1], signal.SIGUSR1)
        job.communicate(timeout=60)
        assert job.returncode == 0
    *begun, last = status()["chains"]
    assert all(chain["checkpoint"] == chain["trajectory"] for chain in begun)
    assert last["checkpoint"] is None
    with background(*arguments, 10**6) as job:
        wait_for(job, f"{FIRST}: trajectory {begun[0]['trajectory'] + 5} ")
        job.send_signal(signal.SIGSTOP)
        assert status()["state"] == "running"
        kill(job)
    goal = max(chain["trajectory"] for chain in status()["chains"]) + 3
    result = prhmc(*arguments, goal, "--grid", "1x1x1x2", "--json", ranks=3)
    assert json.loads(result.stdout)["state"] == "finished"
    assert "1 of 3 stay idle" in result.stderr
    scan(*options, "--trajectories", goal, out="whole")
    assert_same_scan(tmp_path / "scan", tmp_path / "whole")


@pytest.mark.thorough
def test_a_scan_needs_no_analysis_extra(tmp_path, run_file):
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['pyerrors', 'pymbar', 'matplotlib']));"
        "from prhmc.cli import main; sys.exit(main())"
    )
    options = "--out", tmp_path / "scan", "--streams", 2, "--trajectories", 12
    assert "finished" in prhmc("scan", run_file, *options, program=("-c", code)).stdout


@pytest.mark.parametrize("damage", ["links", "header", "history"])
@pytest.mark.sampled
def test_a_chain_whose_last_checkpoint_cannot_be_used_goes_back_one(scan, status, tmp_path, damage):
    scan(*BETAS)
    shutil.copytree(tmp_path / "scan", tmp_path / "whole")
    path = tmp_path / "scan" / SECOND / "checkpoints/000007.h5"
    if damage == "history":
        path = path.parents[1] / "history.csv"
        path.write_text("".join(path.read_text().splitlines(True)[:-1]))
        assert status()["state"] == "stopped"
        assert "ends at 6" in status()["notes"][0]
        assert not read_progress(tmp_path / "scan").finished
    else:
        path.write_bytes(path.read_bytes()[:-8] + b"\1" * 8 if damage == "links" else b"")
    output = scan(*BETAS)
    assert "1 of 2 chain(s) to run" in output.out
    assert "set aside as 000007.h5" in output.err
    assert_same_scan(tmp_path / "scan", tmp_path / "whole")
    assert "0 of 2 chain(s) to run" in scan(*BETAS).out
