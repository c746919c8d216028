"""`prhmc scan --temper` and `--defect`. `tests/update/test_exchange.py` has the physics."""

import json
import os
import shutil
import signal
from pathlib import Path

import pytest

from prhmc import load_run
from prhmc.analysis.scans import ladders
from prhmc.analysis.status.runs import read_progress
from prhmc.campaign.scans import pilot
from prhmc.errors import RunError
from prhmc.io.folders.history import HistoryWriter
from prhmc.io.folders.ladder import read_rung
from prhmc.io.folders.run import RunFolder
from prhmc.update.chain import MarkovChain
from tests.campaign.jobs import background, family, kill, wait_for
from tests.campaign.test_scan import assert_same_scan
from tests.support import (
    QUENCHED,
    SMALL,
    assert_same_chain,
    history_rows,
    prhmc,
    snapshot,
    write_run_file,
)

LADDER = "--vary", "gauge.beta=5,5.1", "--temper", "--defect", "0.8", "--defect-size", "1x2x1"
NAMES = "beta=5.0_stream=0", "beta=5.1_stream=0", "beta=5.1_stream=0_defect=0.8"
STORED = Path(__file__).parents[1] / "fixtures" / "scan-v2"
HEATBATH = {"lattice": {"size": [2, 2, 2, 4]}, "update": {"method": "heatbath"}}


def columns(folder, name):
    """One list for each trajectory, with the cells of all rungs."""
    return [*zip(*([row[name] for row in history_rows(folder / n)] for n in NAMES), strict=True)]


def test_a_ladder_reports_its_swaps_and_keeps_its_replicas_out_of_results(scan, cli, tmp_path):
    status = json.loads(scan(*LADDER, "--trajectories", 12, "--json").out)
    folder, walkers = tmp_path / "scan", ["0", "1", "2"]
    for swaps, found in zip(columns(folder, "swapped"), columns(folder, "walker"), strict=True):
        for rung in (rung for rung, swapped in enumerate(swaps) if swapped == "1"):
            walkers[rung : rung + 2] = walkers[rung + 1], walkers[rung]
        assert list(found) == walkers
    (ladder,) = status["ladders"]
    assert (ladder["betas"], ladder["defect_couplings"]) == ([5, 5.1, 5.1], [1, 1, 0.8])
    counts = [[swaps[rung] for swaps in columns(folder, "swapped")[2:]] for rung in (0, 1)]
    assert ladder["swap_rates"] == [cells.count("1") / 6 for cells in counts]
    assert all(ladder["swap_rates"])
    assert (status["state"], status["trajectories"]) == ("finished", 24)
    points = json.loads(cli("analyze", folder, "--json").out)["points"]
    assert [point["streams"] for point in points] == [[str(folder / name)] for name in NAMES[:2]]


def test_no_chain_of_a_ladder_goes_on_without_the_others(scan, cli, tmp_path, run_file):
    seed = json.loads(scan(*LADDER, "--trajectories", 1, "--json").out)["chains"][0]["seed"]
    before, own = snapshot(tmp_path / "scan"), ("--set", f"run.seed={seed}")
    alone = cli("run", run_file, "--out", tmp_path / "scan" / NAMES[0], *own, status=2)
    assert "cannot go on alone" in alone.err
    for options in LADDER[:2], LADDER[:3], LADDER[:5], (*LADDER[:4], "auto"):
        assert "A ladder cannot change" in scan(*options, status=2).err
    assert snapshot(tmp_path / "scan") == before


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--temper"], "needs several values of beta"),
        (["--temper", "--vary", "lattice.size=2x2x2x2,2x2x2x4"], "needs several values of beta"),
        (["--vary", "gauge.beta=5:6"], "--temper and one range"),
        (["--defect", "0", "--set", "accept.method=none"], "cannot exchange fields"),
        (["--defect", "0", "--set", "gauge.defect_coupling=0.5"], "sets gauge.defect_coupling"),
        (["--defect", "0", "--defect-size", "3x1x1"], "does not fit"),
        (["--defect-size", "1x1x1"], "needs --defect"),
        (["--defect", "0", "--locate", "gauge.beta=5:6", "--error", "1"], "cannot be combined"),
    ],
)
def test_a_ladder_that_cannot_be_is_refused(scan, tmp_path, options, words):
    assert words in scan(*options, status=2).err
    assert not (tmp_path / "scan").exists()


def test_chains_of_other_quarks_or_streams_are_on_other_ladders(scan, tmp_path):
    write_run_file(tmp_path / "run.toml", **SMALL)
    options = "--vary", "gauge.beta=5.1,5", "--vary", "quarks.0.mass=0.5,0.6", "--streams", 2
    found = {}
    for chain in json.loads(scan(*options, "--temper", "--dry-run", "--json").out)["chains"]:
        found.setdefault(chain["rung"]["ladder"], []).append(chain["folder"])
    assert sorted(found.values()) == [
        [f"beta={beta}_mass={mass}_stream={stream}" for beta in (5.0, 5.1)]
        for mass in (0.5, 0.6)
        for stream in (0, 1)
    ]


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("where", "name", "call"),
    [
        (MarkovChain, "step", 14),  # After the swap, and one chain's trajectory.
        (HistoryWriter, "append", 17),  # One has its row and checkpoint, and the others do not.
        (HistoryWriter, "append", 8),  # The same at the first checkpoint.
    ],
)
def test_a_ladder_that_failed_in_mid_round_goes_on_with_its_bits(
    scan, tmp_path, monkeypatch, where, name, call
):
    options, calls, work = (*LADDER, "--set", "run.keep_checkpoints=2"), [], getattr(where, name)

    def failing(*arguments):
        calls.append(None)
        if len(calls) == call:
            raise RunError("Out of luck.")
        return work(*arguments)

    scan(*options, out="whole")
    monkeypatch.setattr(where, name, failing)
    assert f"In {NAMES[1]}: " in scan(*options, status=1).err
    assert read_progress(tmp_path / "scan").failure
    scan(*options)
    assert_same_scan(tmp_path / "scan", tmp_path / "whole")


@pytest.mark.thorough
def test_a_ladder_goes_back_past_damage_but_not_past_a_lost_chain(scan, tmp_path):
    scan(*LADDER, "--trajectories", 7, out="whole")
    scan(*LADDER)
    (newest := RunFolder(tmp_path / "scan" / NAMES[2]).checkpoint(7)).write_bytes(b"rubbish")
    assert "goes back to trajectory 6" in scan(*LADDER, "--trajectories", 7).err
    assert newest.with_suffix(".h5.damaged").exists()
    assert_same_scan(tmp_path / "scan", tmp_path / "whole")
    shutil.rmtree(tmp_path / "scan" / NAMES[1])
    assert f"lags most is {tmp_path / 'scan' / NAMES[1]}" in scan(*LADDER, status=1).err
    assert_same_chain(tmp_path / "scan" / NAMES[0], tmp_path / "whole" / NAMES[0])


def test_a_lost_chain_does_not_cost_the_others_their_only_checkpoint(scan, tmp_path):
    options = *LADDER, "--set", "run.checkpoint_every=0"
    scan(*options)
    before = snapshot(tmp_path / "scan" / NAMES[0])
    shutil.rmtree(tmp_path / "scan" / NAMES[2])
    assert f"lags most is {tmp_path / 'scan' / NAMES[2]}" in scan(*options, status=1).err
    assert snapshot(tmp_path / "scan" / NAMES[0]) == before


@pytest.mark.thorough
def test_a_ladder_begins_again_if_its_only_checkpoint_is_damaged(scan, tmp_path):
    scan(*LADDER, "--trajectories", 3, out="whole")
    shutil.copytree(tmp_path / "whole", tmp_path / "scan")
    for path in (tmp_path / "scan").glob("*/checkpoints/000005.h5"):  # as after a kill
        path.unlink()
    folder = RunFolder(tmp_path / "scan" / NAMES[1])
    (only,) = map(folder.checkpoint, folder.checkpoints())
    only.write_bytes(b"rubbish")
    assert "goes back to trajectory 0" in scan(*LADDER, "--trajectories", 3).err
    assert only.with_suffix(".h5.damaged").read_bytes() == b"rubbish"
    assert_same_scan(tmp_path / "scan", tmp_path / "whole")
    scan(*LADDER)  # What is set aside does not excuse a later loss.
    for number in folder.checkpoints():
        folder.checkpoint(number).unlink()
    assert "checkpoints are missing" in scan(*LADDER, status=2).err


@pytest.mark.thorough
def test_a_scan_is_not_finished_when_only_its_pilot_is(scan, cli, tmp_path, monkeypatch):
    write_run_file(tmp_path / "run.toml", **HEATBATH, gauge={"beta": 5}, run={"thermalization": 1})
    options = "--vary", "gauge.beta=5:5.1", "--temper", "--trajectories", 2
    monkeypatch.setattr(pilot, "_TRAJECTORIES", 4)
    with monkeypatch.context() as patch:  # as if the job ended between the two
        patch.setattr(pilot, "_choice", lambda *_: None)
        scan(*options)
    status = json.loads(cli("status", tmp_path / "scan", "--json").out)
    assert {chain["state"] for chain in status["chains"]} == {"finished"}
    assert (status["state"], status["seconds_left"], status["healthy"]) == ("stopped", None, False)
    assert not read_progress(tmp_path / "scan").finished
    assert json.loads(scan(*options, "--json").out)["state"] == "finished"
    assert read_progress(tmp_path / "scan").finished


@pytest.mark.thorough
def test_a_damaged_replica_breaks_its_own_ladder_only(scan, cli, tmp_path):
    scan("--defect", 0.8, "--streams", 2)
    folder = tmp_path / "scan" / "stream=1_defect=0.8"
    short = b"".join((folder / "history.csv").read_bytes().splitlines(True)[:3])
    for name, content in ("history.csv", b"\0?\n1"), ("history.csv", short), ("ladder.json", b"{"):
        sound = (folder / name).read_bytes()
        (folder / name).write_bytes(content)
        for command in "status", "analyze":
            found = json.loads(cli(command, tmp_path / "scan", "--json").out)
            (text,) = (p["message"] for p in found["problems"] if p["kind"] == "broken-ladder")
            assert text.startswith("In the ladder of stream=1,")
            assert str(folder / name) in text
            assert len(found["ladders"]) == 1
        (folder / name).write_bytes(sound)


def test_status_judges_a_ladder_once(cli, monkeypatch):
    calls, judge = [], ladders.judge_ladder
    monkeypatch.setattr(ladders, "judge_ladder", lambda *own: calls.append(own) or judge(*own))
    assert len(json.loads(cli("status", STORED, "--json").out)["ladders"]) == len(calls) == 1


@pytest.mark.thorough
def test_only_ladders_of_the_same_betas_are_one_ensemble_for_pyerrors(scan, tmp_path):
    def ensembles(out, betas, *options):
        scan("--vary", f"gauge.beta={betas}", *options, "--trajectories", 5, out=out)
        return [run.obs("plaquette").e_names[0] for run in load_run(tmp_path / out).runs]

    write_run_file(tmp_path / "run.toml", **HEATBATH, gauge={"beta": 5}, run={"thermalization": 0})
    (tempered,) = set(ensembles("a", "5,5.1", "--temper", "--streams", 2))
    (other,) = set(ensembles("b", "5,5.2", "--temper"))
    assert len({tempered, other, *ensembles("c", "5,5.1", "--defect", 0.8)}) == 4


@pytest.mark.thorough
def test_thermalizations_of_their_own_lengths_end_in_step(scan, cli, tmp_path, monkeypatch):
    write_run_file(tmp_path / "run.toml", **QUENCHED | {"run": {"thermalization": "auto"}})
    options = *LADDER, "--trajectories", 6, "--set", "run.checkpoint_every=0"
    scan(*options, out="whole")
    phases = columns(tmp_path / "whole", "thermalizing")
    ends = [[cells[rung] for cells in phases].count("1") for rung in range(3)]
    assert min(ends) < max(ends) == len(phases) - 6
    for cells, swaps in zip(phases, columns(tmp_path / "whole", "swapped"), strict=True):
        assert all(cells[rung] == cells[rung + 1] for rung in (0, 1) if swaps[rung])

    stop, step = tmp_path / "scan" / NAMES[2] / "STOP", MarkovChain.step

    def stopping(chain):
        if chain.trajectory == max(ends) - 1:  # One warm-up ends in the round that is given up.
            stop.touch()
        return step(chain)

    with monkeypatch.context() as patch:
        patch.setattr(MarkovChain, "step", stopping)
        status = json.loads(scan(*options, "--json").out)
    assert [chain["state"] for chain in status["chains"]] == ["stopped", "stopped", "held"]
    assert not read_progress(tmp_path / "scan").finished
    stop.unlink()
    scan(*options)
    assert_same_scan(tmp_path / "scan", tmp_path / "whole")


@pytest.mark.slow
def test_a_pilot_chooses_even_swap_rates_once_and_for_all(scan, tmp_path):
    run = {"thermalization": 10, "trajectories": 300, "checkpoint_every": 0}
    write_run_file(tmp_path / "run.toml", **HEATBATH, gauge={"beta": 5}, run=run)
    options = "--vary", "gauge.beta=5.5:7", "--temper", "--defect", "auto", "--defect-size", "1x1x1"
    status = json.loads(scan(*options, "--json").out)
    (ladder,) = status["ladders"]
    assert (ladder["betas"][0], ladder["betas"][-1], ladder["defect_couplings"][-1]) == (5.5, 7, 0)
    assert all(0.2 < rate < 0.7 for rate in ladder["swap_rates"])
    assert ladder["round_trips"] > 3
    assert len(status["chains"]) == len(ladder["chains"])
    for folder in (tmp_path / "scan").glob("pilot_*"):
        shutil.rmtree(folder)
    assert json.loads(scan(*options, "--json").out)["ladders"] == [ladder]


@pytest.mark.thorough
def test_the_verdict_names_neighbours_that_never_swap(scan, cli, tmp_path):
    run = {"thermalization": 10, "trajectories": 140, "checkpoint_every": 0}
    write_run_file(tmp_path / "run.toml", **HEATBATH, gauge={"beta": 5}, run=run)
    status = json.loads(scan("--vary", "gauge.beta=3,3.2,7", "--temper", "--json").out)
    analysis = json.loads(cli("analyze", tmp_path / "scan", "--json").out)
    for problems in status["problems"], analysis["problems"]:
        broken = [each["message"] for each in problems if each["kind"] == "broken-ladder"]
        assert broken
        assert all("beta = 3.2 and 7 swapped their fields in only 0 of 70" in m for m in broken)


@pytest.mark.thorough
def test_later_measurements_leave_out_the_replicas_and_know_their_ladder(scan, cli, tmp_path):
    scan(*LADDER)
    cli("measure", tmp_path / "scan", "--flow", 0.02, "--out", tmp_path / "later")
    found = {path.name: read_rung(path) for path in (tmp_path / "later").glob("beta*")}
    assert found == {name: read_rung(tmp_path / "scan" / name) for name in NAMES[:2]}


def test_a_stored_ladder_of_format_2_opens_and_goes_on(cli, tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "scan")
    before = columns(folder, "plaquette")
    options = *LADDER, "--trajectories", 4, "--json"
    status = json.loads(cli("scan", folder / "run.toml", "--out", folder, *options).out)
    assert status["ladders"][0]["trajectories"] == 4
    assert columns(folder, "plaquette")[:-2] == before


@pytest.mark.jobs
@pytest.mark.parametrize(
    ("ranks", "grid"),
    [
        (2, []),
        pytest.param(4, [], marks=pytest.mark.slow),
        pytest.param(4, ["--grid", "1x1x1x2"], marks=pytest.mark.slow),
        pytest.param(4, ["--streams", 2], marks=pytest.mark.slow),
    ],
)
def test_a_ladder_has_the_same_bits_on_any_ranks(scan, tmp_path, run_file, ranks, grid):
    write_run_file(run_file, **SMALL)
    scan(*LADDER, *(grid if "--streams" in grid else []), out="whole")
    assert {"0", "1"} < {cell for swaps in columns(tmp_path / "whole", "swapped") for cell in swaps}
    prhmc("scan", run_file, "--out", tmp_path / "scan", *LADDER, *grid, ranks=ranks)
    assert_same_scan(tmp_path / "scan", tmp_path / "whole")


@pytest.mark.jobs
@pytest.mark.slow
def test_a_ladder_keeps_its_bits_through_kills_and_signals(scan, tmp_path, run_file):
    options = *LADDER, "--trajectories", 40, "--set", "run.keep_checkpoints=2"
    options += "--set", "run.checkpoint_every=1"
    scan(*options, out="whole")
    arguments = "scan", run_file, "--out", tmp_path / "scan", *options
    for ranks, after in (1, 0.0), (2, 0.01), (1, 0.02), (1, 0.05), (2, 0.03):
        with background(*arguments, ranks=ranks) as job:
            wait_for(job, "plaquette")
            kill(job, after)
    with background(*arguments, ranks=2) as job:
        wait_for(job, "plaquette")
        os.kill(family(job.pid)[-1], signal.SIGUSR2)
        assert "Stopped after trajectory" in job.communicate()[0]
    assert len({RunFolder(tmp_path / "scan" / name).checkpoints()[-1] for name in NAMES}) == 1
    scan(*options)
    assert_same_scan(tmp_path / "scan", tmp_path / "whole")
