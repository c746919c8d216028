"""The measurements that have files of their own, from the run to the analysis."""

import json

import numpy as np
import pytest

import prhmc
from tests.support import SMALL, snapshot

MEASURE = {"flow_every": 2, "flow_time": 0.1, "flow_step": 0.05, "pion_every": 1}
QUARKS = [{"mass": 0.5, "flavors": 2}, {"mass": 0.8, "flavors": 1}]
NAMES = "flow.csv", "pion.csv", "susceptibility.csv"


def table(folder, name):
    return np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True)


@pytest.mark.thorough
def test_the_files_hold_what_the_measure_command_finds_and_analyze_averages_them(
    run, cli, tmp_path
):
    run("--trajectories", 12, measure=MEASURE, quarks=QUARKS)
    folder = tmp_path / "out"
    flow, pion, slopes = (table(folder, name) for name in ("flow", "pion", "susceptibility"))
    assert flow["trajectory"].tolist() == np.repeat(range(2, 15, 2), 3).tolist()
    assert len(pion) == 14 * 2 * 4
    options = "--flow", 0.1, "--flow-step", 0.05, "--json"
    last = json.loads(cli("measure", folder / "checkpoints/000014.h5", *options).out)
    assert last["flow_energy"] == pytest.approx(flow["energy"][-1], rel=1e-12)

    result = json.loads(cli("analyze", folder, "--json").out)
    ends = flow[(flow["trajectory"] > 2) & (flow["time"] == 0.1)]
    assert result["flow_energy"]["mean"] == pytest.approx(ends["energy"].mean())
    squares = ends["topological_charge"] ** 2
    assert result["topological_charge_squared"]["mean"] == pytest.approx(squares.mean())
    c = pion[(pion["trajectory"] > 2) & (pion["quark"] == 1)]["correlator"].reshape(-1, 4).mean(0)
    assert [point["mean"] for point in result["pion_1"]] == pytest.approx(c)
    assert result["pion_1_mass"][-1]["mean"] == pytest.approx(np.arccosh((c[1] + c[3]) / 2 / c[2]))
    assert result["pion_1_mass"][-1]["error"] > 0
    connected = slopes[(slopes["trajectory"] > 2) & (slopes["quark"] == 0)]["connected"].mean()
    total = connected + result["condensate_0_susceptibility"]["mean"] / 2
    assert result["chiral_susceptibility_0"]["mean"] == pytest.approx(total)
    assert "pion_0_mass at t = 2" in cli("analyze", folder).out


@pytest.mark.thorough
def test_a_job_that_died_leaves_no_trace_in_the_tables(run, tmp_path):
    run(out="whole", measure=MEASURE)
    run("--trajectories", 3, measure=MEASURE)
    (tmp_path / "out/checkpoints/000005.h5").unlink()
    with (tmp_path / "out/pion.csv").open("a") as file:
        file.write("\0\0\0\n6,0,0,1.2")
    run(measure=MEASURE)
    for name in NAMES:
        assert (tmp_path / "out" / name).read_text() == (tmp_path / "whole" / name).read_text()
    discarded = (tmp_path / "out/pion.discarded.csv").read_text().splitlines()
    assert {line.split(",")[0] for line in discarded} == {"trajectory", "4", "5", "\0\0\0"}


def test_a_damaged_table_is_named_and_nothing_changes(run, cli, tmp_path):
    run("--trajectories", 3, measure=MEASURE)
    flow = tmp_path / "out/flow.csv"
    flow.write_text(flow.read_text().replace("4,0.0,", "4,oops,"))
    before = snapshot(tmp_path / "out")
    assert "flow.csv: line 5 is not 4 numbers" in run(measure=MEASURE, status=2).err
    assert "flow.csv: line 5" in cli("analyze", tmp_path / "out", status=2).err
    assert snapshot(tmp_path / "out") == before


@pytest.mark.thorough
def test_the_analysis_takes_the_newest_flow_after_a_change_and_says_so(run, cli, tmp_path):
    run("--trajectories", 6, measure=MEASURE)
    run("--trajectories", 8, measure=MEASURE | {"flow_time": 0.2})
    with (tmp_path / "out/flow.csv").open("a") as file:
        file.write("11,0.0,1.0,0.0\n")
    result = json.loads(cli("analyze", tmp_path / "out", "--json").out)
    assert [point["time"] for point in result["flow"]] == [0, 0.05, 0.1, 0.15, 0.2]
    assert "1 flow(s) to t = 0.2, and leave out 3" in result["warnings"][-1]


@pytest.mark.thorough
def test_the_analysis_does_not_mix_flows_of_two_actions(run, cli, tmp_path):
    def version():
        return json.loads((tmp_path / "out/run.json").read_text())["format_version"]

    run("--trajectories", 4, measure=MEASURE)
    assert version() == 2
    run("--trajectories", 8, measure=MEASURE | {"flow_action": "zeuthen"})
    assert version() == 3
    result = json.loads(cli("analyze", tmp_path / "out", "--json").out)
    flow = table(tmp_path / "out", "flow")
    ends = flow[(flow["trajectory"] > 6) & (flow["time"] == 0.1)]["energy"]
    assert result["flow_energy"]["mean"] == pytest.approx(ends.mean())
    assert "2 flow(s) to t = 0.1, and leave out 2" in result["warnings"][-1]
    options = "--flow", 0.1, "--flow-step", 0.05, "--flow-action", "zeuthen", "--json"
    last = json.loads(cli("measure", tmp_path / "out/checkpoints/000010.h5", *options).out)
    assert last["flow_energy"] == pytest.approx(ends[-1], rel=1e-12)


def test_a_chain_that_never_moves_has_a_finite_analysis(run, cli, tmp_path):
    stuck = {"lattice": {"size": [2] * 4}, "md": {"steps": 1, "length": 5}}
    run("--trajectories", 12, run={"thermalization": 0}, measure=MEASURE, **stuck)
    result = json.loads(cli("analyze", tmp_path / "out", "--json").out, parse_constant=pytest.fail)
    assert result["acceptance"] == 0
    assert "condensate_0" in cli("analyze", tmp_path / "out").out


def test_a_chain_in_memory_offers_the_same_rows(run, tmp_path):
    run("--trajectories", 0, measure=MEASURE)
    with prhmc.Chain(SMALL | {"measure": MEASURE}) as chain:
        chain.step()
        assert "flow" not in chain.tables
        chain.step()
    energies = table(tmp_path / "out", "flow")["energy"]
    assert [row["energy"] for row in chain.tables["flow"]] == energies.tolist()


def test_t0_and_w0_come_from_the_mean_energy(run, cli, tmp_path):
    run("--trajectories", 6, measure={"condensate_every": 0})
    rows = [f"{n},{t / 50},{0.1 + 0.02 * (-1) ** n},0\n" for n in range(3, 9) for t in range(100)]
    (tmp_path / "out/flow.csv").write_text(
        "trajectory,time,energy,topological_charge\n" + "".join(rows)
    )
    result = json.loads(cli("analyze", tmp_path / "out", "--json").out)
    assert result["t0"]["mean"] == pytest.approx(3**0.5, rel=1e-4)
    assert result["w0"]["mean"] == pytest.approx(1.5**0.25, rel=1e-4)
    relative = result["flow_energy"]["error"] / 0.1
    assert result["t0"]["error"] == pytest.approx(3**0.5 * relative / 2, rel=0.02)


def test_a_step_that_is_unstable_in_an_improved_flow_draws_a_warning(run):
    cases = ("zeuthen", 0.1, True), ("zeuthen", 0.09, False), ("wilson", 0.1, False)
    for action, step, warned in cases:
        flow = {"flow_every": 1, "flow_action": action, "flow_step": step}
        assert ("unstable" in run("--dry-run", measure=flow).err) == warned
