"""prhmc plan. Its seconds are checked in benchmarks/planning.py, and here by made-up clocks."""

import json
import time
from dataclasses import replace

import numpy as np
import pytest

from prhmc import Chain
from prhmc.actions.quarks import QuarkAction
from prhmc.campaign.planning.disk import disk_parts
from prhmc.campaign.planning.forecast import forecast
from prhmc.campaign.planning.pilot import pilot_size, read_pilot, short_pilot
from prhmc.campaign.planning.settings import expected_settings, refitted
from prhmc.campaign.planning.timing import Rehearsal, Timing, time_in_turns, timed_size
from prhmc.campaign.planning.warm_ups import warm_up_cost
from prhmc.campaign.runs.continuation import new_setup
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.io.runfile import validate
from prhmc.performance.profile import Profile
from prhmc.tuning.settings import Settings
from tests.support import SMALL, finished_run, make_chain, prhmc, snapshot, write_run_file

LARGE = SMALL | {"lattice": {"size": [4, 4, 4, 8]}}
HEATBATH = {"quarks": [], "md": {}, "update": {"method": "heatbath"}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return finished_run(tmp_path_factory.mktemp("pilot"), **SMALL)


@pytest.fixture(scope="module")
def pilot(folder):
    return read_pilot(folder)


@pytest.fixture
def plan(cli, tmp_path, monkeypatch):
    def call(*options, status=0, **tables):
        run_file = write_run_file(tmp_path / "large.toml", **LARGE | tables)
        return cli("plan", run_file, *options, status=status)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("prhmc.campaign.planning.timing._ROUNDS", 1)
    return call


def made_up(pilot, seconds=3.0, ranks=1, pause=0.0, **tables):
    """Here a trajectory of the pilot takes 1 + 0.5 s, and one of the run 100 + 40 / 4 s."""
    run = {"thermalization": 20, "trajectories": 340, "checkpoint_every": 0}
    pilot = replace(pilot, seconds=[seconds + pause] + [seconds] * (len(pilot.timed) - 1))
    settings = expected_settings(validate(LARGE | {"run": run} | tables), pilot)
    profile = Profile(1.0, 0.0, 10**4, {})
    timing = Timing((4, 4, 4, 8), 1, 100.0, {4: 40.0}, 0.0, profile, 0.0)
    of_pilot = Timing((2, 2, 2, 4), 1, 1.0, {1: 0.5}, 0.0, profile, 0.0)
    return forecast(settings, pilot.plans, ranks, pilot, timing, of_pilot)


def test_the_hours_are_this_machines_and_the_pilots_pace_widens_their_range(pilot):
    found = made_up(pilot)
    assert found.core_hours.value == pytest.approx(110 * 360 / 3600, rel=1e-4)
    assert sum(found.core_hours_of.values()) == pytest.approx(found.core_hours.value)
    assert found.core_hours.high > 22
    assert made_up(pilot, seconds=0.75).core_hours.low < 5.5
    assert "2 times as long" in found.notes[0]


def test_one_pause_of_the_pilots_is_not_taken_for_its_pace(pilot):
    assert not made_up(pilot, seconds=1.5, pause=9.0).notes


def test_more_ranks_share_the_work_and_the_memory_and_add_messages(pilot):
    large = {"lattice": {"size": [32] * 4}}
    one, many = (made_up(pilot, ranks=ranks, **large).to_dict() for ranks in (1, 256))
    assert one["core_hours"] == pytest.approx(11 * 32**4 / 512, rel=1e-4)
    assert one["core_hours"] < many["core_hours"] < 1.5 * one["core_hours"]
    assert many["wall_hours"] == many["core_hours"] / 256
    assert many["bytes_per_rank"] < one["bytes_per_rank"] / 4
    assert many["disk_bytes"] == one["disk_bytes"]


def test_many_ranks_wait_for_one_disk(pilot):
    run = {"thermalization": 0, "trajectories": 3600, "checkpoint_every": 1}
    found = made_up(pilot, ranks=256, lattice={"size": [32] * 4}, run=run)
    assert found.core_hours_of["files"] == pytest.approx(256 * 576 * 32**4 / 1e9, rel=0.01)


def test_a_sample_has_a_cost_only_if_the_pilot_tells_its_autocorrelation(pilot):
    assert made_up(pilot).core_hours_per_sample is None
    long = replace(pilot, slowest=("plaquette", 9.0))
    assert made_up(long).core_hours_per_sample == pytest.approx(18 * 110 / 3600, rel=1e-4)
    for other in {"gauge": {"beta": 5.1}}, {"md": {"length": 2}}:
        assert made_up(long, **other).core_hours_per_sample is None


def test_a_heatbath_names_what_differs_in_its_pilot(pilot):
    quenched = pilot.parameters.model_copy(update={"quarks": ()})
    found = made_up(
        replace(pilot, parameters=quenched, plans=[]), 1.5, gauge={"beta": 5.1}, **HEATBATH
    )
    physics, method = found.notes
    assert "gauge.beta is 5.0 and 5.1" in physics
    assert "uses HMC" in method


def test_steps_come_from_the_pilot_only_if_the_run_will_be_tuned(pilot):
    def steps(thermalization):
        request = validate(LARGE | {"md": {}, "run": {"thermalization": thermalization}})
        return expected_settings(request, pilot).parameters.steps, new_setup(request)[0]

    assert steps("auto")[0] == 4 * 16 ** (1 / 4)
    expected, real = steps(20)
    assert expected == real.parameters.steps != 8


@pytest.mark.thorough
def test_steps_that_are_fitted_on_a_small_field_suit_the_large_lattice(make_lattice):
    def acceptance(size, steps):
        chain = make_chain(GaugeField.hot(make_lattice(size), Rng(1, 0)), **tables(steps))
        return chain, np.mean([chain.step()["p_accept"] for _ in range(70)][30:])

    def tables(steps):
        md, accept = {"steps": steps, "gauge_steps": 1}, {"method": "metropolis"}
        return {"quarks": [], "md": md, "accept": accept, "run": {"thermalization": 30}}

    small, _ = acceptance((2, 2, 4, 4), 20)
    large = {"lattice": {"size": [4, 4, 8, 8]}, "md": {}, "run": {"thermalization": "auto"}}
    request = validate(SMALL | tables(1) | large)
    rescaled = Settings.lent(request, small.parameters)
    steps = refitted(rescaled, small.links).parameters.steps
    assert steps < rescaled.parameters.steps / 2
    assert 0.7 < acceptance((4, 4, 8, 8), steps)[1] < 0.96


def test_only_an_automatic_warm_up_has_a_range_and_it_ends_at_its_limit(pilot):
    def trajectories(**run):
        return warm_up_cost(validate(LARGE | {"run": run}), 1.0, pilot).trajectories

    assert trajectories(thermalization=70) == (70, 70, 70)
    low, value, high = trajectories(thermalization="auto", max_thermalization=120)
    assert low < value < high == 120
    assert trajectories(thermalization="auto", settings_from="small").value < low


@pytest.mark.parametrize(("seen", "likely"), [(70, 70), (400, 100)])
def test_a_long_warm_up_of_the_pilots_only_widens_the_range(pilot, seen, likely):
    request = validate(LARGE | {"run": {"thermalization": "auto"}})
    pilot = replace(pilot, request=request, parameters=request.with_run(thermalization=seen))
    found = warm_up_cost(request, 1.0, pilot).trajectories
    assert found.value == likely
    assert found.high > seen


@pytest.mark.parametrize(
    "integrator", ["processed-leapfrog", "leapfrog", "omelyan", "force-gradient"]
)
@pytest.mark.sampled
def test_a_few_steps_tell_the_work_of_all(make_lattice, monkeypatch, integrator):
    def counted(*arguments, push=QuarkAction.push):
        forces.append(1)
        return push(*arguments)

    forces, links = [], GaugeField.hot(make_lattice((2, 2, 2, 4)), Rng(1, 0))
    monkeypatch.setattr(QuarkAction, "push", counted)
    monkeypatch.setattr(time, "process_time", lambda: len(forces))
    monkeypatch.setattr("prhmc.campaign.planning.timing._ROUNDS", 1)
    md = {"integrator": integrator, "steps": 11}
    chain = make_chain(links, quarks=SMALL["quarks"], md=md, accept={"method": "metropolis"})
    (timing,) = time_in_turns(Rehearsal(chain.parameters, chain.plans, links))
    rehearsed = len(forces)
    chain.step()
    assert timing.update == len(forces) - rehearsed > 3 * rehearsed - 1


@pytest.mark.parametrize(
    ("size", "ranks", "here", "timed"),
    [
        ((8, 8, 8, 8), 1, 1, (8, 8, 8, 8)),
        ((8, 8, 8, 8), 2, 2, (8, 8, 8, 8)),
        ((32, 32, 32, 32), 256, 1, (8, 8, 8, 8)),
        ((64, 64, 64, 96), 1, 1, (16, 16, 16, 16)),
        ((16, 16, 16, 4), 1, 1, (16, 16, 16, 4)),
        ((2, 2, 2, 4), 1, 1, (4, 4, 4, 4)),
    ],
)
def test_a_rank_is_timed_on_as_many_sites_as_it_will_have(size, ranks, here, timed):
    assert timed_size((4, 4, 4, 4), size, ranks, here) == timed


@pytest.mark.parametrize(
    ("size", "small"),
    [([8] * 4, (4,) * 4), ([24, 24, 24, 6], (8, 8, 8, 6)), ([6, 12, 2, 64], (4, 6, 2, 8))],
)
def test_a_new_pilot_is_small_and_keeps_the_temperature(size, small):
    request = validate(SMALL | {"lattice": {"size": size}, "run": {"start": "large.ildg"}})
    assert pilot_size(request) == small
    assert short_pilot(request, small).run.start == "cold"


@pytest.mark.parametrize(
    ("run", "tables"),
    [
        ({"keep_checkpoints": 3, "keep_every": 4, "export_every": 5}, HEATBATH),
        ({"export_every": 2, "export_format": "milc", "checkpoint_every": 0}, HEATBATH),
        ({"export_every": 7, "export_rows": 2, "export_format": "nersc"}, HEATBATH),
        ({}, {"measure": {"pion_every": 1, "flow_every": 2, "flow_time": 0.4}}),
    ],
)
@pytest.mark.thorough
def test_the_disk_is_that_of_the_real_run(tmp_path, run, tables):
    run = {"thermalization": 3, "trajectories": 26, "checkpoint_every": 3} | run
    tables = SMALL | {"lattice": {"size": [4, 4, 4, 4]}, "run": run} | tables
    finished_run(tmp_path, **tables)
    settings, plans, _ = new_setup(validate(tables))
    files = {path: path.stat().st_size for path in tmp_path.rglob("*.*") if path.is_file()}
    real = {"checkpoints": 0, "exports": 0, "tables": 0}
    for path, size in files.items():
        part = {"checkpoints": "checkpoints", "configs": "exports"}.get(path.parent.name, "tables")
        real[part] += size
    found = disk_parts(settings, plans, 3)
    assert found.pop("tables") == pytest.approx(real.pop("tables"), rel=0.15)
    assert found == pytest.approx(real, rel=0.03)


@pytest.mark.thorough
def test_the_disk_of_arrays_is_that_of_the_real_run(tmp_path):
    tables = LARGE | HEATBATH | {"run": {"thermalization": 0, "trajectories": 60}}
    loops = tables | {"measure": {"wilson_loops": [{"every": 1}]}}
    with Chain(loops, out=tmp_path) as chain:
        for _ in range(60):
            chain.step()
    without, found = (disk_parts(new_setup(validate(each))[0], [], 0) for each in (tables, loops))
    real = sum(path.stat().st_size for path in tmp_path.glob("arrays/*/*"))
    assert found["tables"] - without["tables"] == pytest.approx(real, rel=0.2)


@pytest.mark.thorough
def test_a_plan_has_plain_numbers_within_their_ranges_and_changes_nothing(plan, folder, tmp_path):
    before, quarks = snapshot(folder), [{"mass": 0.4, "flavors": 2}]
    found = json.loads(plan("--from", folder, "--json", "--ranks", 2, quarks=quarks).out)
    for key in "core_hours", "disk_bytes", "bytes_per_rank":
        low, high = found[f"{key}_range"]
        assert 0 < low < found[key] < high
    assert any("quarks[0].mass is 0.5 and 0.4" in note for note in found["notes"])
    assert snapshot(folder) == before
    assert [path.name for path in tmp_path.iterdir()] == ["large.toml"]


@pytest.mark.thorough
def test_without_a_pilot_it_runs_one_and_says_so(plan, tmp_path):
    text = plan("--out", "small", "--pilot-size", "2x2x2x4", **HEATBATH).out
    assert "a short run made for this plan, on 2x2x2x4" in text
    assert "An independent sample costs" in text
    lent = plan(**HEATBATH, run={"settings_from": "small"}).out
    assert f"The pilot was the run in {tmp_path / 'small'}" in lent


@pytest.mark.parametrize(
    ("options", "tables", "words"),
    [
        ([], {"quarks": [{"mass": 0.1, "flavors": 2}]}, "mass is 0.5 there and 0.1 here"),
        ([], {"fermions": {"action": "hisq"}}, "fermions.action"),
        ([], HEATBATH, "the list of flavors is [2] there and [] here"),
        (["--ranks", 3], {}, "Rank counts that fit: 2, 4"),
        (["--out", "x"], {}, "for a new pilot"),
        (["--from", "nowhere"], {}, "not a run folder"),
    ],
)
def test_what_cannot_be_scaled_is_refused(plan, folder, options, tables, words):
    assert words in plan("--from", folder, *options, status=2, **tables).err


def test_a_pilot_that_has_hardly_begun_is_refused(plan, run, tmp_path):
    run("--trajectories", 1, quarks=[])
    assert "too short" in plan("--from", tmp_path / "out", status=2, quarks=[]).err


@pytest.mark.jobs
def test_a_job_plans_for_its_own_ranks_even_if_the_pilot_has_room_for_fewer(tmp_path):
    run_file = write_run_file(tmp_path / "large.toml", **LARGE | HEATBATH)
    job = prhmc("plan", run_file, "--pilot-size", "2x2x2x2", "--json", ranks=2)
    assert json.loads(job.stdout)["ranks"] == 2
