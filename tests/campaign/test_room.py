"""The commands with low modes: across a restart, and when they have no room for them."""

import warnings
from unittest.mock import Mock

import numpy as np
import pytest

import prhmc
from prhmc.campaign import memory as estimates
from prhmc.campaign.scans import loop
from prhmc.operators.low_modes import LowModes
from prhmc.parameters.survey import SurveyParameters
from tests import oracles
from tests.support import SMALL, assert_same_chain, write_run_file

LIGHT = SMALL | {
    "quarks": [{"mass": 0.02, "flavors": 4}],
    "measure": {"condensate_sources": 24},
    "md": {"steps": 2, "length": 0.1},
    "run": {"thermalization": 0, "trajectories": 2, "checkpoint_every": 1, "start": "hot"},
}
COMMANDS = {
    "scan": ("scan", "run.toml", "--out", "scan", "--vary", "gauge.beta=5,5.1"),
    "ladder": ("scan", "run.toml", "--out", "scan", "--vary", "gauge.beta=5,5.1", "--temper"),
    "survey": ("measure", "out", "--sources", 24),
    "field": ("measure", "out/checkpoints/000005.h5", "--mass", 0.02, "--sources", 24),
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


@pytest.mark.parametrize(("sources", "may_pay"), [(4, False), (16, True)])
def test_modes_that_pay_on_no_field_take_no_room(sources, may_pay):
    quarks = [{"mass": 0.02, "flavors": 2}]
    survey = SurveyParameters(quarks=quarks, measure={"condensate_sources": sources})
    least, most = (estimates.bytes_to_measure(survey, [16] * 4, [1] * 4, x) for x in (False, True))
    assert most - least >= 512 * 12 * 16**4 if may_pay else most == least


@pytest.mark.thorough
def test_a_solve_warns_only_of_modes_that_it_might_find(monkeypatch):
    monkeypatch.setattr("prhmc.api.dirac.FOR_A_PAIR", 1e15)
    dirac = prhmc.Dirac(oracles.random_links((4, 2, 2, 2), 1), 0.01)
    with warnings.catch_warnings(action="error"):
        dirac.solve(np.ones(dirac.shape))
    with pytest.warns(UserWarning, match="no room"):
        dirac.solve(np.ones((16, *dirac.shape)))
