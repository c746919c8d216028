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
    assert (peak.height.determined, peak.resolved) == (False, False)
    assert abs(peak.beta.mean - 2) < 0.1 < peak.beta.error < 0.5


@pytest.mark.parametrize("points", [3, 8, 60])
def test_noise_alone_seldom_makes_a_peak(points):
    rng, betas = np.random.default_rng(1), np.arange(points) * 1.0
    flat = (PointCurve(betas, rng.normal(1, 0.1, points), np.full(points, 0.1)) for _ in range(300))
    assert sum(np.isfinite(each.around_the_top()).all() for each in flat) <= 6


def test_a_peak_is_resolved_only_if_the_noise_outweighs_its_unknown_shape():
    betas = np.arange(-4.0, 5)
    means = BACKGROUND + SHAPES["Lorentzian"](betas / 2.4)
    noisy, precise = (PointCurve(betas, means, noise * means).fit() for noise in (0.1, 0.005))
    assert (noisy.resolved, precise.resolved) == (True, False)
    assert noisy.systematic < noisy.beta.error / 2
    assert precise.systematic < precise.beta.error < noisy.beta.error


def test_a_bump_that_no_shape_fits_is_not_resolved():
    betas = np.arange(-6.0, 7)
    means = (BACKGROUND + SHAPES["Lorentzian"](betas / 4)) * (1 + 0.2 * (-1) ** betas)
    assert not PointCurve(betas, means, 0.06 * means).fit().resolved


@pytest.mark.thorough
def test_the_error_of_a_resolved_peak_is_its_scatter():
    """100 fits fix the ratio to 7%."""
    rng = np.random.default_rng(1)
    peaks = [fit(rng, shape, 2.4, 0.1) for shape in SHAPES for _ in range(25)]
    off, errors, _ = np.transpose([peak.beta for peak in peaks if peak and peak.resolved])
    assert len(off) > 80
    assert np.linalg.norm(errors) == pytest.approx(np.linalg.norm(off), rel=0.2)


@pytest.mark.thorough
def test_the_error_of_a_narrow_peak_covers_any_shape():
    rng = np.random.default_rng(1)
    peaks = [fit(rng, shape, w, 0.03) for shape in SHAPES for w in (0.3, 0.6) for _ in range(5)]
    assert not any(peak.resolved for peak in peaks)
    assert all(abs(peak.beta.mean) < 2.5 * peak.beta.error < 1 for peak in peaks)
