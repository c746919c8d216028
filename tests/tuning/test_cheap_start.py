"""The cheap beginning of an automatic warm-up."""

import math
import shutil

import numpy as np
import pytest
from mpi4py import MPI

import prhmc
from prhmc.errors import InputError
from prhmc.io.runfile import validate
from prhmc.tuning import approach
from prhmc.tuning.settings import Settings
from tests import oracles
from tests.support import assert_same_chain, finished_run, history_rows, my_box

AUTO = {"thermalization": "auto", "start": "hot", "trajectories": 1}
JOB = {
    "lattice": {"size": [8, 4, 2, 2]},
    "gauge": {"beta": 5.0},
    "quarks": [{"mass": 0.12, "flavors": 4}],
    "md": {"length": 0.25},
    "run": AUTO,
}


def request(size, mass=0.01, **run):
    quarks = [{"mass": mass, "flavors": 2}]
    return validate(JOB | {"lattice": {"size": size}, "quarks": quarks, "run": AUTO | run})


@pytest.fixture
def tiny(monkeypatch):
    """Lets a test's lattice begin cheaply, on 4 × 2 × 2 × 2 sites, with seven trajectories."""
    limits = {"_NARROWEST": 2, "_LEAST_VOLUME": 0, "_LEAST_WORK": 0}
    counts = {"_WITHOUT_QUARKS": 2, "_AT_EACH_MASS": 2, "_AFTER_HOT": 3}
    for name, value in (limits | counts).items():
        monkeypatch.setattr(approach, name, value)


@pytest.mark.parametrize(
    ("size", "small"),
    [
        ([24, 24, 24, 6], (12, 12, 12, 6)),
        ([18, 18, 18, 4], (6, 6, 6, 4)),
        ([16, 16, 16, 32], (8, 8, 8, 16)),
        ([20, 20, 20, 12], None),  # Half of it would be narrower than the time.
        ([14, 14, 14, 4], None),
        ([8, 8, 8, 16], None),
    ],
)
def test_the_small_lattice_tiles_the_large_one_at_its_temperature(size, small):
    assert approach.small_size(request(size)) == small


def test_only_a_costly_chain_from_a_hot_or_cold_start_begins_cheaply():
    large = [12, 12, 12, 4]
    assert all(approach.pays(request(large, start=start)) for start in ("hot", "cold"))
    assert not approach.pays(request([4, 4, 4, 8]))
    assert not approach.pays(request(large, mass=0.3))
    assert not approach.pays(request(large, start="a file"))
    assert not approach.pays(request(large, thermalization=300))


def test_quarks_get_lighter_after_a_hot_start_and_are_never_heavier_after_a_cold_one():
    hot, cold = (approach.floors(request([12] * 4, start=start)) for start in ("hot", "cold"))
    assert hot == sorted(hot, reverse=True)
    assert (hot[0], hot[-1], {*cold}) == (math.inf, 0, {0})


def test_the_thermalization_cannot_end_within_a_cheap_start():
    large = [12, 12, 12, 4]
    settings = Settings.first(request(large))
    with pytest.raises(InputError, match="still that of a cheap start"):
        settings.continued(request(large, thermalization=5), 5)
    assert settings.continued(request(large, thermalization=80), 5).warm_up


def test_a_defect_may_be_wider_than_the_small_lattice():
    gauge = {"beta": 5.0, "defect_coupling": 0.5, "defect_size": [8, 2, 2]}
    wide = validate(JOB | {"lattice": {"size": [12] * 4}, "gauge": gauge})
    assert approach.eased(wide, 0.0).lattice.size == (6, 6, 6, 6)


@pytest.mark.mpi
@pytest.mark.thorough
def test_the_links_are_copies_with_the_same_bits_on_any_ranks(tiny):
    with prhmc.Chain(JOB) as chain, prhmc.Chain(JOB, comm=MPI.COMM_SELF) as alone:
        for number in range(1, 11):
            before, row, expected = alone.links, chain.step(), alone.step()
            assert row | {"seconds": 0} == expected | {"seconds": 0}
            assert np.array_equal(chain.links, my_box(chain, alone.links))
            assert np.array_equal(alone.links, np.tile(alone.links[:, :, :2, :4], (2, 2, 1, 1, 1)))
            assert row["plaquette"] == pytest.approx(oracles.plaquette(alone.links))
            assert (row["cg_iterations"] > 0) == (number > 2)
            assert np.array_equal(before, alone.links) == (number > 7)  # The search keeps it.
            assert (row["condensate_0"], row["exact"]) == (None, 0)


@pytest.mark.thorough
def test_a_programs_own_links_and_terms_are_not_lost(tiny):
    field = oracles.random_links(JOB["lattice"]["size"], 1)
    for steps_before in 0, 1:
        with prhmc.Chain(JOB | {"md": {"length": 0.01}}) as chain:
            for _ in range(steps_before):
                chain.step()
            chain.links = field
            assert chain.step()["condensate_0"]
            assert abs(chain.links - field).max() < 0.1
    with prhmc.Chain(JOB) as chain:
        chain.add_term(lambda links: 0.0, np.zeros_like)
        assert chain.step()["cg_iterations"]


@pytest.mark.slow
def test_a_kill_at_any_stage_changes_no_bit(tiny, tmp_path, cli):
    (tmp_path / "whole").mkdir()
    whole = finished_run(tmp_path / "whole", **JOB | {"run": AUTO | {"checkpoint_every": 3}})
    rows = history_rows(whole)
    cheap = sum(not row["condensate_0"] for row in rows)
    assert cheap > 15
    assert [row["exact"] for row in rows[-2:]] == ["0", "1"]
    for kept in 3, 12, cheap + 3:
        copy = shutil.copytree(whole, tmp_path / f"kept{kept}")
        for path in (copy / "checkpoints").iterdir():
            if int(path.stem) > kept:
                path.unlink()
        assert "changed" not in cli("run", copy / "run.toml", "--out", copy).out
        assert_same_chain(copy, whole)
    assert "lacks" not in cli("analyze", whole).err
