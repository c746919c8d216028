"""Factors that span flavours, through the commands and the stored files."""

import json
import shutil
from pathlib import Path

import pytest

from prhmc.io import runfile
from tests.support import SMALL, assert_same_chain, history_rows, write_run_file

QUARKS = [{"mass": 0.3, "flavors": 2}, {"mass": 0.5, "flavors": 1}]
MIXED = {"masses": [0.3, 0.5, 1.0], "flavors": [2, 1, -3]}
REGULATOR = {"masses": [1.0], "flavors": [3], "pseudofermions": 3, "level": 1}
SCHEME = {"quarks": QUARKS, "factors": [MIXED, REGULATOR]}


def manifest(folder):
    return json.loads((folder / "run.json").read_text())


@pytest.mark.parametrize("method", ["noisy", "metropolis"])
@pytest.mark.thorough
def test_a_chain_continues_to_the_bit_from_its_stored_plans(run, tmp_path, monkeypatch, method):
    tables = SCHEME | {"accept": {"method": method}}
    run(out="unbroken", **tables)
    run("--trajectories", 1, **tables)
    monkeypatch.delattr("prhmc.campaign.runs.continuation.plan_quarks")
    output = run(**tables).out
    assert "factors[0]: 1 pseudofermion(s) for M(0.3)^(1/2) M(0.5)^(1/4) M(1)^(-3/4)" in output
    assert_same_chain(tmp_path / "out", tmp_path / "unbroken")


@pytest.mark.thorough
def test_the_scheme_may_change(run, tmp_path):
    folder = tmp_path / "out"
    run("--trajectories", 1, quarks=QUARKS)
    assert "factors[0].masses: unset → [0.3, 0.5, 1.0]" in run("--trajectories", 2, **SCHEME).out
    run("--trajectories", 3, quarks=QUARKS, factors=[MIXED | {"degree": 4}, REGULATOR])
    run("--trajectories", 4, quarks=QUARKS)

    _, automatic, chosen, _ = manifest(folder)["settings"]
    for entry, degree in (automatic, 3), (chosen, 4):
        assert entry["approximations"][0]["factors"][0]["force"]["degree"] == [degree, degree]
        assert runfile.validate(entry["parameters"]).factors[0].degree == degree


def test_a_run_folder_of_format_2_continues_as_it_began(cli, tmp_path, monkeypatch):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures/run-v2", tmp_path / "old")
    old, (stored,) = history_rows(folder), manifest(folder)["settings"]
    monkeypatch.delattr("prhmc.campaign.runs.continuation.plan_quarks")
    cli("run", folder / "run.toml", "--out", folder, "--trajectories", 8)
    rows = history_rows(folder)
    assert [{name: row[name] for name in old[0]} for row in rows[:8]] == old
    assert [row["exact"] for row in rows[8:]] == ["1", "1"]
    assert manifest(folder)["settings"][-1]["approximations"] == stored["approximations"]


@pytest.mark.thorough
def test_check_examines_the_approximations_of_every_factor(cli, tmp_path):
    tables = SMALL | SCHEME | {"accept": {"method": "metropolis"}}
    output = cli("check", write_run_file(tmp_path / "run.toml", **tables)).out
    assert "factors[0] heatbath: error" in output
    assert "factors[1] force: error" in output
