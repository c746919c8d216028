"""The column that lets a chain be reweighted in β."""

import shutil
import typing
from pathlib import Path

import pytest

from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.parameters.tables import GaugeTable
from tests.support import history_rows, make_chain

ACTIONS = typing.get_args(GaugeTable.model_fields["action"].annotation)


@pytest.mark.mpi
@pytest.mark.parametrize("action", ACTIONS)
def test_it_gives_the_action_at_any_other_beta(lattice, action):
    links = GaugeField.hot(lattice, Rng(1, 0))
    gauge = {"action": action} | ({"u0": 0.85} if action == "symanzik" else {})
    chain = make_chain(links, 0.0, gauge=gauge, md={"steps": 1}, measure={"plaquette_every": 0})
    recorded = chain.step()["gauge_action"]
    elsewhere = make_chain(links, 7.0, gauge=gauge).gauge.value(chain.links)
    assert 7.0 * 6 * lattice.volume * recorded == pytest.approx(elsewhere, rel=1e-13)
    is_wilsons = recorded == pytest.approx(1 - chain.links.plaquette(), rel=1e-13)
    assert is_wilsons == (action == "wilson")


@pytest.mark.parametrize(
    "gauge", [{}, {"action": "iwasaki"}, {"defect_size": [1, 2, 1], "defect_coupling": 0.5}]
)
def test_it_is_the_same_if_the_plaquette_is_measured(lattice, gauge):
    chain = make_chain(GaugeField.hot(lattice, Rng(1, 0)), gauge=gauge, md={"steps": 1})
    recorded = chain.step()["gauge_action"]
    assert 5.0 * 6 * lattice.volume * recorded == pytest.approx(chain.gauge.value(chain.links))


def test_it_is_of_the_field_that_a_rejection_keeps(lattice):
    chain = make_chain(GaugeField.cold(lattice), md={"steps": 1, "gauge_steps": 1, "length": 3})
    row = chain.step()
    assert (row["accepted"], row["gauge_action"]) == (0, 0)


def test_an_older_history_goes_on_without_it(cli, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures/run-v2", tmp_path / "old")
    columns = list(history_rows(folder)[0])
    for more in 7, 8:  # The second job finds a checkpoint whose row has the column.
        cli("run", folder / "run.toml", "--out", folder, "--trajectories", more)
    assert [list(row) for row in history_rows(folder)] == [columns] * 10
