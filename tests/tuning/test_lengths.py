"""md.length = "auto", on models whose best length is known, and on real chains."""

import json
import math
import shutil
from dataclasses import replace

import numpy as np
import pytest

import prhmc
from prhmc.errors import InputError
from prhmc.io.runfile import read_run_file, validate
from prhmc.io.versions import storable, version_for
from prhmc.tuning.lengths import LENGTHS, best_length, price_at, trajectories_a_sample
from prhmc.tuning.recipes import Recipe
from prhmc.tuning.settings import Settings
from prhmc.tuning.slow_quantities import PathProbe, rough_condensate, slow_quantities
from prhmc.tuning.trials import Sample, Trial
from prhmc.tuning.warm_up import WarmUp
from tests import support
from tests.support import assert_same_chain, finished_run, history_rows

TIMES = np.linspace(0, 4, 9)
PHYSICS = {"lattice": {"size": [4, 4, 2, 2]}, "gauge": {"beta": 4.0}}
RUN = {"thermalization": 60, "trajectories": 2, "checkpoint_every": 5}
JOB = PHYSICS | {"md": {"length": "auto"}, "run": RUN}


def oscillations(rng, count, *frequencies):
    """Paths of harmonic oscillators in equilibrium. One trajectory leaves ρ = cos ωt."""
    x, p = rng.normal(size=(2, count, 1, len(frequencies)))
    angles = np.outer(TIMES, frequencies)
    return x * np.cos(angles) + p * np.sin(angles)


def sample(path, steps=32, ends=1.0, solves=0.0):
    return Sample(steps, (3 / steps,), ends, steps, tuple(map(tuple, path)), solves)


def trial(paths, tolerance=None, **prices):
    return Trial(Recipe("omelyan", 1), 32, tolerance, tuple(sample(p, **prices) for p in paths))


@pytest.mark.parametrize("length", [1.0, 4.0])
def test_the_paths_predict_the_autocorrelation_of_a_chain_that_rejects(length):
    rng, slowest, acceptance = np.random.default_rng(1), 0.35, 0.7
    chains = np.empty((300, 2000))
    x = rng.normal(size=chains.shape[1])
    for step in chains:
        moved = x * math.cos(slowest * length) + rng.normal(size=len(x)) * math.sin(
            slowest * length
        )
        step[:] = x = np.where(rng.random(len(x)) < acceptance, moved, x)
    window = 100 if length == 1 else 10
    found = 1 + 2 * sum(np.mean(chains[lag:] * chains[:-lag]) for lag in range(1, window))
    paths = oscillations(rng, 20000, slowest)
    assert trajectories_a_sample(paths, length, acceptance) == pytest.approx(
        found / np.mean(chains**2), rel=0.06
    )


@pytest.mark.parametrize(("frequency", "best"), [(3.1, 0.5), (1.5, 1), (0.75, 2), (0.2, 4)])
def test_the_best_length_is_a_quarter_of_the_slowest_period(frequency, best):
    paths = oscillations(np.random.default_rng(1), 200, frequency)
    assert best_length(trial(paths)) == best


def test_the_slowest_flowed_quantity_adds_to_the_plaquette():
    paths = oscillations(np.random.default_rng(1), 50, 0.5, 0.9, 0.4)
    alone = [trajectories_a_sample(paths[:, :, [n]], 1, 1) for n in range(3)]
    assert trajectories_a_sample(paths, 1, 1) == pytest.approx(math.hypot(alone[0], alone[2]))


def test_a_length_at_which_some_quantity_returns_is_avoided():
    rng = np.random.default_rng(1)
    assert best_length(trial(oscillations(rng, 200, 0.2, math.pi / 2))) == 2


def test_dear_ends_favour_long_trajectories_and_dear_solves_short_ones():
    paths = oscillations(np.random.default_rng(1), 200, 1.5)
    assert [best_length(trial(paths, ends=ends)) for ends in (1, 100)] == [1, 2]
    loose, given = (trial(paths, tolerance, solves=20) for tolerance in (1e-3, None))
    extra = [price_at(loose, length) - price_at(given, length) for length in LENGTHS]
    assert extra[:2] == [0, 0]
    assert extra[3] == pytest.approx(20 * given.best_steps() / 32)  # twice the digits


def test_trajectories_that_blew_up_leave_the_usual_length():
    assert best_length(trial([()] * 32)) == 1


def ranging(request, frequency=0.75):
    """The states of a warm-up, up to the first after its long trajectories."""
    rng, states = np.random.default_rng(1), [WarmUp.first(request)]
    while (state := states[-1]).stage in ("settling", "ranging"):
        path = oscillations(rng, 1, frequency)[0] if state.stage == "ranging" else ()
        found = sample(path, state.trial.steps)
        states.append(state.after(request, len(states), found, (rng.normal(),)))
    return states


def test_the_warm_up_tries_the_longest_and_goes_on_with_the_best_at_the_same_step_size():
    request = validate(JOB | {"run": {"thermalization": "auto"}})
    first, *_, before, last = (Settings.during(request, s).parameters.md for s in ranging(request))
    assert (first.length, before.length, last.length) == (1, 4, 2)
    assert last.steps == pytest.approx(before.steps / 2, abs=1)


def test_a_warm_up_that_is_cut_short_among_long_trajectories_uses_what_it_has_seen():
    request = validate(JOB | {"run": {"thermalization": "auto"}})
    states = ranging(request)[:-3]
    shorter = validate(JOB | {"run": {"thermalization": len(states) - 1}})
    cut = Settings.during(request, states[-1]).continued(shorter, len(states) - 1)
    assert (cut.warm_up, cut.parameters.md.length) == (None, 2)


def test_a_length_that_is_given_among_long_trajectories_keeps_its_steps():
    states = ranging(validate(JOB))
    fixed = validate(JOB | {"md": {"length": 4}})
    state = states[-2].after(fixed, len(states) - 1, states[-2].trial.samples[-1], (0.0,))
    assert (state.stage, state.length) == ("searching", 4)


@pytest.mark.parametrize(
    "tables",
    [
        {"run": {"thermalization": 20}},
        {"run": RUN | {"tune": False}},
        {"accept": {"method": "none"}},
        {"accept": {"method": "none"}, "md": {"length": "AUTO", "integrator": "r"}},
    ],
)
def test_without_tuning_it_stands_for_one(tables):
    job = JOB | tables
    usual = job | {"md": job["md"] | {"length": 1}}
    assert Settings.first(validate(job)).parameters == Settings.first(validate(usual)).parameters


def test_a_run_that_cannot_choose_says_so(cli, tmp_path):
    run_file = support.write_run_file(tmp_path / "run.toml", **JOB)
    warning = 'md.length = "auto" stands for 1 here'
    assert warning not in cli("run", run_file, "--dry-run").err
    assert warning in cli("run", run_file, "--dry-run", "--set", "run.thermalization=20").err


@pytest.mark.parametrize(
    ("md", "message"),
    [
        ({"length": "auto", "steps": 8}, "Leave steps out, or give a length"),
        *(({"length": x}, 'must be "auto", or a number') for x in ("long", 0, 1e4, True, math.nan)),
    ],
)
def test_bad_lengths_are_refused(md, message):
    with pytest.raises(InputError, match=message):
        validate(PHYSICS | {"md": md})


def test_only_an_automatic_length_needs_the_newer_format():
    requests = validate(PHYSICS | {"md": {"length": 2}}), validate(JOB)
    assert [version_for({"requested": storable(each)}) for each in requests] == [2, 4]


def test_after_the_warm_up_the_choice_stays_until_a_length_is_given():
    first = Settings.first(validate(JOB))
    tuned = replace(first, chosen=first.chosen | {"md.length": 2.0, "md.steps": 7}).frozen(60)

    def continued(settings, **md):
        stored = Settings.from_records(settings.records([]))
        return stored.continued(validate(JOB | {"md": md}), 70)

    assert continued(tuned, length="auto").parameters == tuned.parameters
    assert continued(tuned, length="auto", integrator="leapfrog").parameters.md.length == 2
    assert continued(continued(tuned, length=2), length="auto").parameters == tuned.parameters
    others = [continued(tuned, **md).parameters.md for md in ({"length": 3}, {})]
    assert [(md.length, md.steps) for md in others] == [(3, 30), (1, 10)]


@pytest.fixture
def chain():
    quarks = [{"mass": 0.9, "flavors": 4}, {"mass": 0.3, "flavors": 4}]
    tables = {"quarks": quarks, "md": {"steps": 4}, "run": {"start": "hot", "thermalization": 0}}
    with prhmc.Chain(PHYSICS | tables | {"measure": {"condensate_sources": 16}}) as outer:
        yield outer._chain


def test_a_path_runs_from_the_old_links_to_the_proposal(chain):
    probe, start = PathProbe(chain, chain.update, 1), slow_quantities(chain.links)
    chain.update = chain.update.thermalizing(settled=False)
    chain.observers.append(probe)
    chain.step()
    found = probe.sample()
    assert (found.path[0], found.path[-1]) == (start, slow_quantities(chain.links))
    assert (len(found.path), len(set(found.path))) == (9, 5)
    assert 0 < found.solves < found.dynamics


def test_the_rough_condensate_is_that_of_the_lightest_quark(chain):
    row = chain.step()
    assert rough_condensate(chain) == pytest.approx(row["condensate_1"], rel=0.1)
    assert rough_condensate(chain) != pytest.approx(row["condensate_0"], rel=0.1)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return finished_run(tmp_path_factory.mktemp("unbroken"), **JOB)


def killed_among_long_trajectories(unbroken, tmp_path):
    copy = shutil.copytree(unbroken, tmp_path / "copy")
    for path in (copy / "checkpoints").iterdir():
        if int(path.stem) > 25:
            path.unlink()
    return copy


@pytest.mark.thorough
def test_the_choice_is_announced_stored_and_the_same_after_a_kill(unbroken, tmp_path, cli):
    copy = killed_among_long_trajectories(unbroken, tmp_path)
    output = cli("run", copy / "run.toml", "--out", copy).out
    length = read_run_file(copy / "tuned.toml").md.length
    assert "steps to length 4" in output.split("Continuing after trajectory 25")[0]
    assert f"cheapest at length {length:g}." in output
    last = json.loads((copy / "run.json").read_text())["settings"][-1]
    assert [last[part]["md"]["length"] for part in ("requested", "parameters")] == ["auto", length]
    assert_same_chain(copy, unbroken)


@pytest.mark.jobs
def test_the_choice_is_the_same_on_other_ranks(unbroken, tmp_path):
    copy = killed_among_long_trajectories(unbroken, tmp_path)
    support.prhmc("run", copy / "run.toml", "--out", copy, "--grid", "2x1x1x1", ranks=2)
    assert_same_chain(copy, unbroken)


@pytest.mark.thorough
def test_measurements_change_no_bit(unbroken):
    with prhmc.Chain(JOB | {"measure": {"polyakov_every": 0, "flow_every": 30}}) as chain:
        found = [chain.step()["delta_h"] for _ in range(62)]
    assert found == [float(row["delta_h"]) for row in history_rows(unbroken)]


@pytest.mark.thorough
def test_tune_writes_the_length_and_check_passes_with_it(unbroken, tmp_path, cli):
    run_file = shutil.copy(unbroken / "run.toml", tmp_path)
    cli("tune", run_file, "--samples", 1)
    assert read_run_file(tmp_path / "run.tuned.toml").md.length in LENGTHS
    assert json.loads(cli("check", run_file, "--json").out)["passed"]
