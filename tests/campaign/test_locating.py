"""`prhmc scan --locate`, without quarks at N_t = 2, where β_c is about 5.1."""

import json
import shutil
from pathlib import Path

import pytest

from prhmc.analysis.status.runs import read_progress
from prhmc.io.folders.run import RunFolder
from prhmc.io.folders.search import SearchFolder
from tests.campaign.jobs import background, kill, wait_for
from tests.campaign.test_scan import assert_same_scan
from tests.support import SMALL, prhmc, snapshot, write_run_file

TABLES = {
    "lattice": {"size": [4, 4, 4, 2]},
    "gauge": {"beta": 5.0},
    "update": {"method": "heatbath"},
    "run": {"thermalization": 10, "checkpoint_every": 0},
}
RANGE = "--locate", "gauge.beta=4.7:5.5"
WANTED = *RANGE, "--error", 0.02


@pytest.fixture
def run_file(tmp_path):
    return write_run_file(tmp_path / "run.toml", **TABLES)


@pytest.fixture
def as_json(cli, tmp_path):
    return lambda command: json.loads(cli(command, tmp_path / "scan", "--json").out)


@pytest.mark.thorough
def test_analyze_gives_what_the_search_found_and_a_smaller_error_goes_on(scan, as_json, tmp_path):
    status = json.loads(scan(*WANTED, "--json").out)
    (search,), analysis = status["searches"], as_json("analyze")
    assert (status["state"], status["healthy"], analysis["healthy"]) == ("finished", True, True)
    assert search["transition"] == analysis["transition"]
    assert len(analysis["points"]) == len(search["kept"])
    assert any(chain["aside"] for chain in status["chains"])
    found = search["transition"]["beta_c"]
    assert found["error"] <= 0.02
    assert abs(found["mean"] - 5.093) < 0.05  # That is for an infinite volume.
    assert read_progress(tmp_path / "scan").finished

    before = snapshot(tmp_path / "scan")
    assert "chain(s) to run" not in scan(*WANTED).out
    assert snapshot(tmp_path / "scan") == before
    scan(*RANGE, "--error", error := 0.95 * found["error"])
    assert as_json("analyze")["transition"]["beta_c"]["error"] <= error


def test_the_limit_is_a_failure_that_ends_a_string_of_jobs(scan, as_json, tmp_path):
    assert "Raise --max-trajectories" in scan(*WANTED, "--max-trajectories", 30, status=1).err
    assert as_json("status")["searches"][0]["outcome"] == "limit"
    assert read_progress(tmp_path / "scan").failure
    for options, words in [
        (["--locate", "gauge.beta=4.8:5.5", "--error", 1], "can only be widened"),
        ([*WANTED, "--set", "run.seed=2"], "another seed"),
    ]:
        before = snapshot(tmp_path / "scan")
        assert words in scan(*options, status=2).err
        assert snapshot(tmp_path / "scan") == before


@pytest.mark.thorough
def test_later_measurements_leave_out_the_scouts(scan, cli, as_json, tmp_path):
    scan(*WANTED, "--max-trajectories", 400, "--set", "lattice.size=2x2x2x2", status=1)
    cli("measure", tmp_path / "scan", "--out", tmp_path / "later", "--wilson-loops")
    chains = as_json("status")["chains"]
    kept = {chain["folder"] for chain in chains if not chain["aside"]}
    assert len(kept) < len(chains)
    assert {path.name for path in (tmp_path / "later").iterdir()} == kept


@pytest.mark.thorough
def test_a_wide_range_keeps_the_first_settings(scan, tmp_path, run_file):
    tables = {"lattice": {"size": [2, 2, 2, 2]}, "update": {"method": "hmc"}}
    write_run_file(run_file, **TABLES | tables)
    wide = "--locate", "gauge.beta=4.5:6", "--error", 0.1, "--max-trajectories", 60
    assert "Raise --max-trajectories" in scan(*wide, status=1).err
    low, high = (RunFolder(tmp_path / f"scan/beta={b}_stream=0").parameters() for b in (4.5, 6.0))
    assert (high.md, high.accept) == (low.md, low.accept)


@pytest.mark.thorough
def test_a_search_is_not_finished_between_two_rounds(scan, as_json, tmp_path):
    scan(*WANTED, "--max-trajectories", 30, status=1)
    (tmp_path / "scan/STOP").touch()
    assert "Round 2" in scan(*WANTED).out
    assert as_json("status")["state"] == "held"
    (tmp_path / "scan/STOP").unlink()
    folder = SearchFolder(tmp_path / "scan")
    scan("--vary", "gauge.beta=5.5", "--trajectories", 30)
    assert as_json("status")["state"] == "stopped"
    assert not read_progress(folder.path).finished


@pytest.mark.thorough
def test_new_points_take_their_neighbours_fields_and_the_first_settings(scan, tmp_path):
    tables = {"lattice": {"size": [2, 2, 2, 2]}, "md": {}, "run": {"thermalization": 60}}
    write_run_file(tmp_path / "run.toml", **{"gauge": SMALL["gauge"]} | tables)
    scan("--locate", "gauge.beta=4.6:5.5", "--error", 1, "--max-trajectories", 130, status=1)
    first, high, *inner = (
        RunFolder(tmp_path / f"scan/beta={leg.beta}_stream={leg.stream}")
        for each in SearchFolder(tmp_path / "scan").record().searches[0].rounds[:3]
        for leg in each.legs
    )
    assert first.tuned.exists()
    for chain in high, *inner:
        assert chain.parameters().md == first.parameters().md
    starts = {Path(chain.parameters().run.start) for chain in inner}
    assert starts <= {first.checkpoint(90), high.checkpoint(80)}


@pytest.mark.slow
def test_a_larger_volume_begins_near_the_smaller_one(scan, as_json, tmp_path):
    scan(*WANTED, "--vary", "lattice.size=6x6x6x2,4x4x4x2")
    small, large = SearchFolder(tmp_path / "scan").record().searches
    low, high = (each.legs[0].beta for each in large.rounds[:2])
    assert 4.9 < low < small.ending.transition["beta_c"]["mean"] < high < 5.3
    analysis = as_json("analyze")
    assert analysis["healthy"]
    assert analysis["transition"] == large.ending.transition


@pytest.mark.slow
def test_a_range_without_a_peak_is_a_failure(scan):
    error = scan("--locate", "gauge.beta=4.6:4.95", "--error", 0.02, status=1).err
    assert "holds no peak" in error
    assert "beta = 4.95" in error


@pytest.mark.jobs
@pytest.mark.slow
def test_kills_and_ranks_change_no_decision(scan, run_file, tmp_path):
    options = *WANTED, "--max-trajectories", 400
    scan(*options, out="whole", status=1)
    arguments = "scan", run_file, "--out", tmp_path / "scan", *options
    with background(*arguments) as job:
        wait_for(job, "Round 3")
        wait_for(job, "trajectory 5")
        kill(job)
    prhmc(*arguments, ranks=2, status=1)
    assert SearchFolder(tmp_path / "scan").record() == SearchFolder(tmp_path / "whole").record()
    assert_same_scan(tmp_path / "scan", tmp_path / "whole")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (RANGE, "needs the error"),
        (["--error", 0.1], "need --locate"),
        (["--locate", "md.length=1:2", "--error", 0.1], "takes only gauge.beta"),
        ([*WANTED, "--trajectories", 5], "--max-trajectories"),
        ([*WANTED, "--max-trajectories", 5], "at least 30"),
        ([*WANTED, "--vary", "gauge.beta=5,6"], "do not vary gauge.beta"),
        ([*WANTED, "--vary", "run.start=cold,hot"], "do not vary run.start"),
        ([*WANTED, "--set", "gauge.beta=5"], "do not set"),
        ([*WANTED, "--set", "update.method=hmc", "--set", "accept.method=none"], "exact chains"),
        ([*WANTED, "--set", "run.start=nowhere.h5"], "no such file"),
        ([*WANTED, "--grid", "1x1x1x2"], "2 ranks"),
    ],
)
def test_bad_input_leaves_no_trace(scan, tmp_path, options, words):
    assert words in scan(*options, status=2).err
    assert not (tmp_path / "scan").exists()


def test_a_plain_scan_is_not_taken_over(scan):
    scan("--vary", "gauge.beta=5", "--trajectories", 1)
    assert "without --locate" in scan(*WANTED, status=2).err


def test_a_dry_run_shows_the_first_chain_of_each_volume(scan, tmp_path):
    output = scan(*WANTED, "--vary", "lattice.size=6x6x6x2,4x4x4x2", "--dry-run", "--json").out
    chains = [(c["folder"], c["trajectories_left"]) for c in json.loads(output)["chains"]]
    assert chains == [(f"size={n}x{n}x{n}x2_beta=4.7_stream=0", 40) for n in (4, 6)]
    assert not (tmp_path / "scan").exists()


def test_a_stored_record_opens_and_a_damaged_one_is_named(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "fixtures/locate-v1.json", tmp_path / "locate.json")
    record = SearchFolder(tmp_path).record()
    (search,) = record.searches
    assert search.ending.outcome == "located"
    assert len(record.aside) == sum(beta not in search.kept for beta, _ in search.lengths) > 0
    assert search.rounds[2].legs[1].start == (5.5, 0)
    (tmp_path / "locate.json").write_text("{")
    with pytest.raises(ValueError, match=r"locate\.json is damaged"):
        SearchFolder(tmp_path).record()
