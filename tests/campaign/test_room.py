"""The commands with low modes: across a restart, and when they have no room for them."""

from unittest.mock import Mock

import pytest

from prhmc.campaign import memory as estimates
from prhmc.campaign.scans import loop
from prhmc.operators.low_modes import LowModes
from tests.support import SMALL, assert_same_chain, write_run_file

LIGHT = SMALL | {
    "quarks": [{"mass": 0.05, "flavors": 4}],
    "md": {"steps": 2, "length": 0.1},
    "run": {"thermalization": 0, "trajectories": 2, "checkpoint_every": 1, "start": "hot"},
}
COMMANDS = {
    "scan": ("scan", "run.toml", "--out", "scan", "--vary", "gauge.beta=5,5.1"),
    "ladder": ("scan", "run.toml", "--out", "scan", "--vary", "gauge.beta=5,5.1", "--temper"),
    "survey": ("measure", "out", "--sources", 2),
    "field": ("measure", "out/checkpoints/000005.h5", "--mass", 0.05, "--sources", 2),
    "plan": ("plan", "run.toml", "--from", "out"),
}


@pytest.mark.thorough
def test_a_restart_keeps_the_bits_of_measurements_with_modes(run, tmp_path):
    measure = {"condensate_modes": 8, "density_modes": 16, "density_every": 2, "pion_every": 1}
    tables = LIGHT | {"measure": measure | {"density_sources": 2}}
    run(**tables, out="whole")
    run("--trajectories", 1, **tables)
    run(**tables)
    assert_same_chain(tmp_path / "out", tmp_path / "whole")


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.thorough
def test_a_command_without_room_goes_without_and_says_so(run, cli, tmp_path, monkeypatch, command):
    run("--trajectories", 5, **LIGHT)
    write_run_file(tmp_path / "run.toml", **LIGHT)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("prhmc.campaign.planning.timing._ROUNDS", 1)
    monkeypatch.setattr(estimates, "FOR_A_PAIR", 1e15)
    monkeypatch.setattr(LowModes, "deflate", deflate := Mock())
    assert cli(*COMMANDS[command]).err.count("no room for the quarks' low modes") == 1
    assert not deflate.called


@pytest.mark.parametrize(("limit", "ranks"), [(12, 1), (7, 2), (3, 4), (2, 2), (0, 4)])
def test_the_groups_of_a_scan_grow_until_the_modes_fit(monkeypatch, limit, ranks):
    """A chain needs 4 without the modes, and 12 with them."""
    work = [[(Mock(**{"point.lattice.size": (4, 2, 2, 4)}),)]] * 4
    monkeypatch.setattr(loop, "_need", lambda *given: (12 if given[-1] else 4) / given[-2])
    monkeypatch.setattr(loop, "has_memory", lambda _, need: need <= limit)
    assert loop._ranks_for_a_chain(work, Mock(size=4), None) == ranks
