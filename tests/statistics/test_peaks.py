"""The fit of a peak to a few points, on curves whose peaks are known."""

import numpy as np
import pytest

from benchmarks.peak_fits import BACKGROUND, SHAPES, fit
from prhmc.statistics.peaks import PointCurve


def test_uneven_points_give_the_place_and_the_height():
    betas = np.array([5.0, 5.04, 5.05, 5.065, 5.07, 5.09, 5.15])
    means = 2 + 10 * np.exp(-(((betas - 5.058) / 0.03) ** 2))
    peak = PointCurve(betas, means, 0.02 * means).fit()
    assert abs(peak.beta.mean - 5.058) < peak.beta.error < 0.002
    assert abs(peak.height.mean - 12) < peak.height.error < 0.4


def test_the_error_spans_two_points_that_may_each_be_the_highest():
    means = np.array([1, 1, 3.1, 2.2, 3, 1, 1])
    peak = PointCurve(np.arange(7.0), means, 0.2 * means).fit()
    assert abs(peak.beta.mean - 3) < peak.beta.error
    assert peak.beta.error > 0.25


def test_one_high_point_tells_no_height_and_only_a_rough_place():
    means = np.array([1, 1, 8, 1, 1.0])
    peak = PointCurve(np.arange(5.0), means, 0.05 * means).fit()
    assert not peak.height.determined
    assert abs(peak.beta.mean - 2) < 0.1 < peak.beta.error < 0.5


@pytest.mark.parametrize("points", [3, 8, 60])
def test_noise_alone_seldom_makes_a_peak(points):
    rng, betas = np.random.default_rng(1), np.arange(points) * 1.0
    flat = (PointCurve(betas, rng.normal(1, 0.1, points), np.full(points, 0.1)) for _ in range(300))
    assert sum(np.isfinite(each.around_the_top()).all() for each in flat) <= 6


@pytest.mark.thorough
def test_the_errors_hold_for_any_shape_and_are_not_idle():
    rng = np.random.default_rng(1)
    peaks = [fit(rng, shape, w, 0.05) for shape in SHAPES for w in (0.5, 1, 2) for _ in range(8)]
    off, errors, _ = np.transpose([peak.beta for peak in peaks])
    assert 0.9 < np.linalg.norm(errors) / np.linalg.norm(off) < 2
    assert np.max(abs(off) / errors) < 3.5
    heights, errors, _ = np.transpose([p.height for p in peaks if p.height.determined])
    assert np.mean(abs(heights - 1 - BACKGROUND) < 2 * errors) > 0.85
