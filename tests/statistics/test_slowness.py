"""Which series pass as long enough, and the errors of those that pass narrowly."""

import numpy as np
import pytest

from benchmarks.short_chains import PROCESSES, one_mode, study
from prhmc.statistics.batches import autocorrelations
from prhmc.statistics.slowness import assess


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "taus", "count"),
    [
        ("τ = 2", 50, 6000),
        ("τ = 2", 70, 6000),
        ("τ = 3", 85, 4000),
        ("τ = 3", 120, 2000),
        ("τ = 6, uneven", 70, 3000),
        ("Log-normal, τ = 3", 85, 3000),
        ("50% of τ = 5, and τ = 1", 50, 3000),
    ],
)
def test_series_that_pass_near_the_limit_have_right_errors(name, taus, count):
    """A ratio is good to 2.3%. Without the margin those up to 85 τ are from 0.74 to 0.88."""
    found = study(PROCESSES[name], taus, count, np.random.default_rng(1))
    assert found.passed > 900
    assert 0.9 < found.ratio < 1.1


@pytest.mark.parametrize(("tau", "taus"), [(5, 20), (5, 35), (8, 50)])
def test_hardly_any_short_series_passes(tau, taus):
    assert study(one_mode(tau), taus, 500, np.random.default_rng(1)).share < 0.05


@pytest.mark.parametrize("name", ["Independent", "τ = 2", "Log-normal, τ = 3", "Variance, τ = 3"])
def test_every_sound_series_passes(name):
    assert study(PROCESSES[name], 200, 500, np.random.default_rng(1)).share == 1


@pytest.mark.thorough
@pytest.mark.parametrize("tau", [2, 5, 15])
def test_a_short_dense_start_before_a_wide_spacing_has_the_right_error(tau):
    """Its two cells hold most of the mean's variance. From their means alone, τ = 5 gives 0.89."""
    numbers = np.r_[0:40, 40:3000:20]
    rows = one_mode(tau).draw(np.random.default_rng(1), (2000, 3000))[:, numbers]
    found, _ = assess(numbers.astype(float), rows)
    assert 0.92 < np.sqrt(np.mean(found.error**2) / np.mean(rows.mean(axis=1) ** 2)) < 1.08


def test_a_spike_that_rejections_repeat_is_no_slow_mode():
    values = np.random.default_rng(1).normal(size=(1, 200))
    values[0, 100:106] = 30
    found, slow = assess(np.arange(200.0), values)
    assert (found.tau_int[0] > 200 / 80, slow[0]) == (True, False)


def test_long_series_get_no_margin():
    numbers, rows = np.arange(1000.0), one_mode(2).draw(np.random.default_rng(1), (50, 1000))
    assert np.array_equal(assess(numbers, rows)[0].error, autocorrelations(numbers, rows).error)
