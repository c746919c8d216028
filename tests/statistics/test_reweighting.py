"""The multi-histogram method and its errors, on a model whose answers are known."""

import numpy as np
import pytest

from benchmarks.reweighting import Model, pulls
from prhmc.analysis.health.agreement import disagreement
from prhmc.analysis.scans.beta_curves import BetaFamily
from prhmc.analysis.scans.ensembles import sort_into_points
from prhmc.statistics.reweighting import Reweighting

SMOOTH = Model(jump=0)


def three_points(counts=(300, 500, 400)):
    """Independent samples of a Gaussian action with σ = 1."""
    rng, betas = np.random.default_rng(1), np.repeat([0.0, 1.5, 3.0], counts)
    return betas, rng.normal(-betas), np.arange(1.0, len(betas) + 1)


def test_an_influence_is_the_change_when_one_field_takes_anothers_place():
    betas, actions, numbers = three_points((3000, 5000, 4000))

    def average(actions):
        return Reweighting(betas, actions, numbers).average(np.sin(actions), 2.2)

    whole = average(actions)
    (influences,) = (deltas / len(actions) for deltas in whole.deltas.values())
    for gone, doubled in (10, 11), (3500, 3501), (11000, 11001):
        changed = actions.copy()
        changed[gone] = actions[doubled]
        expected = influences[doubled] - influences[gone]
        assert average(changed).value - whole.value == pytest.approx(expected, rel=2e-3)


@pytest.mark.filterwarnings("ignore:Unknown solver options")
def test_independent_samples_give_pymbars_mean_and_error():
    betas, actions, numbers = three_points((3000, 5000, 4000))
    reweighting = Reweighting(betas, actions, numbers)
    found = reweighting.value(reweighting.average(actions, 2.2))

    from pymbar import MBAR

    mbar = MBAR(np.outer([0, 1.5, 3], actions), [3000, 5000, 4000])
    expected = mbar.compute_expectations(actions, u_kn=2.2 * actions)
    assert found.mean == pytest.approx(expected["mu"][0], rel=1e-9)
    assert found.error == pytest.approx(expected["sigma"][0], rel=0.04)


def test_the_huge_actions_of_a_large_lattice_cost_no_digits():
    betas, actions, numbers = three_points()
    small = Reweighting(betas, actions, numbers)
    large = Reweighting(6 + betas / 1e4, 1e9 + 1e4 * actions, numbers)
    found, expected = large.average(actions, 6.0002), small.average(actions, 2)
    assert large.value(found) == pytest.approx(small.value(expected), rel=1e-7)


@pytest.mark.thorough
def test_long_chains_give_the_models_curves_and_its_transition():
    rng, model = np.random.default_rng(1), Model()
    streams = [model.stream(rng, b, 30000, every) for b, every in [(4.99, 1), (5.005, 3)]]
    family = BetaFamily(sort_into_points(streams), {})
    for beta in 4.993, 5.001:
        found = family.at(beta)
        for name, exact in model.exact(beta).items():
            mean, error = found[name]
            assert abs(mean - exact) < 3.5 * error < 0.2 * exact, (beta, name)
    for name, peak in family.peaks().items():
        assert abs(peak.beta.mean - 5) < 3 * peak.beta.error < 1e-3
        exact = model.exact(5)[f"{name.replace('_re', '_abs')}_susceptibility"]
        assert abs(peak.height.mean - exact) < 3 * peak.height.error
        assert peak.clear


@pytest.mark.thorough
def test_the_errors_cover_the_truth_as_often_as_they_should():
    """With τ_int ≈ 10, errors that ignored it would make these pulls four times as wide."""
    rng = np.random.default_rng(1)
    found = [pulls(Model(), rng, (4.995, 5.005), 600, 4.998) for _ in range(80)]
    for name in found[0]:
        values = np.array([each[name] for each in found])
        # 80 pulls fix this share to 0.052, their width to 8% and their mean to 0.11.
        assert np.mean(abs(values) < 1) == pytest.approx(0.683, abs=0.16), name
        if not name.endswith("binder"):  # In so short a chain its pulls have long tails.
            assert np.sqrt(np.mean(values**2)) == pytest.approx(1, abs=0.27), name
            assert abs(np.mean(values)) < 0.4, name
    assert len(found[0]) == 12


@pytest.mark.thorough
def test_sound_streams_are_seldom_said_to_disagree():
    """The test aims at one false alarm in 1000. At that rate three in 300 have a chance of 0.4%."""
    rng = np.random.default_rng(1)
    found = [disagreement([Model().stream(rng, 5.0, 500) for _ in "ab"]) for _ in range(300)]
    assert sum(map(bool, found)) < 3


def test_streams_that_are_two_sigma_apart_are_named():
    rng = np.random.default_rng(1)
    for _ in range(20):
        streams = [SMOOTH.stream(rng, beta, 300) for beta in (5.0, 5.0, 5.04)]
        assert streams[2].name in disagreement(streams).message
