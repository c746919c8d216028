"""The warm-up's decisions, on a model whose best settings are known."""

import math

import numpy as np
import pytest

from prhmc.analysis.health.equilibrium import unthermalized
from prhmc.io.runfile import validate
from prhmc.io.versions import version_for
from prhmc.statistics.transients import has_trend, start_of_equilibrium
from prhmc.tuning.recipes import Recipe
from prhmc.tuning.settings import Settings
from prhmc.tuning.trials import Sample, Trial
from prhmc.tuning.warm_up import WarmUp
from prhmc.update.integrator import SCHEMES

JOB = {
    "lattice": {"size": [8, 8, 8, 8]},
    "gauge": {"beta": 5},
    "quarks": [{"mass": 0.01, "flavors": 2}],
}


def spread(recipe, steps):
    """Three regulators are best, and one more field helps much. Long steps are unstable."""
    rate = 14 * (1 + (recipe.regulators - 3) ** 2) ** 0.5 * (1 if recipe.more_fields else 1.6)
    scheme = SCHEMES[recipe.integrator]
    return 0.4 * (rate / steps) ** scheme.order if steps > 0.7 * rate else 300


def price(recipe, steps):
    return (
        SCHEMES[recipe.integrator].forces * steps * (10 + recipe.gauge_steps + recipe.more_fields)
    )


def acceptance(recipe, steps):
    return math.erfc(spread(recipe, steps) / math.sqrt(8))


def cost(recipe, steps):
    return (50 + price(recipe, steps)) / max(acceptance(recipe, steps), 1e-9)


def warm_up(seed, relaxation=1.0, run=None, quarks_relax=None, **tables):
    """The last state, and the trajectory that ended each stage."""
    request = validate(JOB | {"run": {"thermalization": "auto"} | (run or {})} | tables)
    state, rng, ends, number = WarmUp.first(request), np.random.default_rng(seed), {}, 0
    while state.stage != "done":
        number, trial = number + 1, state.trial
        ends[state.stage], width = number, spread(trial.recipe, trial.steps)
        errors = abs(rng.normal(width**2 / 2, width, 3 if state.stage == "searching" else 1))
        sample = Sample(trial.steps, tuple(errors), 50, price(trial.recipe, trial.steps))
        plaquette = 30 * math.exp(-number / relaxation) + rng.normal()
        condensate = quarks_relax and 30 * math.exp(-number / quarks_relax) + rng.normal()
        state = state.after(request, number, sample, (plaquette,), condensate)
    return state, ends


@pytest.mark.thorough
def test_it_finds_nearly_the_best_settings_in_a_hundred_trajectories():
    least = min(
        cost(Recipe(name, 1, 3, more_fields=1), steps)
        for name in ("processed-leapfrog", "force-gradient")
        for steps in range(5, 50)
    )
    runs = [warm_up(seed) for seed in range(12)]
    found = [(state.trial.recipe, state.trial.steps) for state, _ in runs]
    assert cost(Recipe.first(validate(JOB)), 40) > 2 * least
    assert np.mean([cost(*choice) / least for choice in found]) < 1.2
    assert all(0.7 < acceptance(*choice) < 0.96 for choice in found)
    assert all(ends["confirming"] - ends["settling"] <= 100 for _, ends in runs)


@pytest.mark.parametrize("relaxation", [10, 40])
@pytest.mark.thorough
def test_it_does_not_end_while_the_field_drifts(relaxation):
    """After 3.4 relaxation times the drift has sunk to the size of the noise."""
    ends = [warm_up(seed, relaxation)[1]["confirming"] for seed in range(3)]
    assert 3.4 * relaxation < min(ends) <= max(ends) < 100 + 8 * relaxation


@pytest.mark.thorough
def test_it_ends_at_its_limit_or_at_the_given_number():
    state, ends = warm_up(1, relaxation=300, run={"max_thermalization": 150})
    assert (ends["confirming"], state.in_equilibrium()) == (150, False)
    for length in 60, 200:
        assert warm_up(1, run={"thermalization": length})[1]["confirming"] == length


def test_it_does_not_end_on_a_stretch_that_the_verdict_calls_drifting():
    """A trend of 1.2 σ is too small for `has_trend`, but 200 values show it."""
    noise = np.random.default_rng(1).normal(size=400)
    for height, drifts in (0, False), (1.2, True):
        values = noise + height * np.maximum(np.arange(-200, 200), 0) / 200
        rows = {"trajectory": np.arange(200.0)}
        assert bool(unthermalized(rows, {"x": (rows["trajectory"], values[200:])})) == drifts
        assert not has_trend(values[200:].tolist())
        state = WarmUp(None, series=tuple((x,) for x in values.tolist()))
        assert (state.steady_for() > 160, state.in_equilibrium()) == (True, not drifts)


def test_a_walk_with_large_steps_is_no_trend_but_a_relaxation_is():
    """Both leave more than twice their scatter about a line."""
    walk = np.array([0, 1, 3, 4, 4, 2, 1, 1, 3, 5, 6, 7, 5.0])
    line = np.polyval(np.polyfit(range(13), walk, 1), range(13))
    assert line[-1] - line[0] > 2.5 * np.std(walk - line)
    assert not has_trend(walk.tolist())
    assert has_trend((walk - 20 * 0.88 ** np.arange(13)).tolist())


@pytest.mark.parametrize(("best", "version"), [("omelyan", 2), ("processed-leapfrog", 4)])
def test_a_checkpoints_version_covers_the_recipe_to_which_the_search_may_return(best, version):
    request = validate(JOB | {"quarks": []})
    trials = Trial(Recipe("force-gradient", 1), 5), Trial(Recipe(best, 1), 9)
    state = WarmUp(trials[0], "searching", best=trials[1])
    assert version_for(Settings.during(request, state).records([])) == version


def test_an_end_that_is_quiet_by_chance_does_not_prolong_it():
    state = WarmUp(None, series=tuple((x,) for x in [1, -1] * 10 + [0.38, -0.38] * 3))
    assert (state.steady_for(), state.in_equilibrium()) == (6, True)


@pytest.mark.thorough
def test_it_waits_for_a_drift_that_only_the_quarks_show():
    assert warm_up(1)[1]["confirming"] < 3.4 * 40 < warm_up(1, quarks_relax=40)[1]["confirming"]


def test_a_stored_state_without_its_earlier_condensates_is_judged_by_the_rest():
    series = tuple(map(tuple, np.random.default_rng(1).normal(size=(100, 2))))
    request = validate(JOB | {"run": {"thermalization": "auto"}})
    state = WarmUp(None, "confirming", series=series).after(request, 101, None, (0, 0), 5.0)
    assert state.stage == "done"


def test_steps_that_the_user_gave_stay_and_the_rest_is_fitted_to_them():
    state, _ = warm_up(1, md={"steps": 16})
    assert state.trial.steps == 16
    assert acceptance(state.trial.recipe, 16) > 0.7


def test_an_unstable_step_is_not_chosen_and_does_not_spoil_the_next():
    samples = Sample(4, (1e3,), 1, 4), Sample(6, (0.1, 0.2), 1, 6)
    trial = Trial(Recipe("omelyan", 1), 6, samples=samples)
    assert trial.best_steps() == 6
    assert trial.acceptance(6) == pytest.approx(1 / (1 + math.exp(0.1)) + 1 / (1 + math.exp(0.2)))


def test_a_transient_is_dropped_and_a_steady_series_is_kept():
    noise = np.random.default_rng(1).normal(size=200)
    assert start_of_equilibrium(list(noise)) < 20
    assert start_of_equilibrium([*[8.0] * 50, *noise]) in range(50, 70)
    assert start_of_equilibrium(list(noise + np.arange(200) / 5)) > 150
