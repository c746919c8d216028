"""The Chebyshev and least-squares polynomials against quadrature in double precision."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.polynomial import Chebyshev, chebyshev, legendre

from prhmc.approx import METHODS, lowest_polynomial, polynomial

CASES = [
    ("-1/2", 0.04, 7, 32),
    ("-1/2", 0.003, 1, 128),
    ("1/4", 0.01, 7, 20),
    ("1/2", 0.1, 3, 7),
    ("-1", 0.05, 2, 16),
    ("1", 0.5, 2, 0),
    ("3", 0.5, 2, 2),
    ("-2", 0.5, 2, 5),
]


def sampled_error(p):
    x = p.lower + (p.upper - p.lower) * np.sin(np.linspace(0, np.pi / 2, 40001)) ** 2
    value = Chebyshev(p.coefficients, domain=[p.lower, p.upper])(x)
    return np.abs(value / x ** float(p.power) - 1).max()


@pytest.mark.parametrize(("power", "lower", "upper", "n"), CASES)
def test_chebyshev_coefficients_are_the_cosine_transform(power, lower, upper, n):
    theta = np.pi * (np.arange(2000) + 0.5) / 2000
    f = (lower + (upper - lower) * np.cos(theta / 2) ** 2) ** float(Fraction(power))
    expected = [(2 if k else 1) * np.mean(f * np.cos(k * theta)) for k in range(n + 1)]
    p = polynomial(Fraction(power), lower, upper, n, "chebyshev")
    np.testing.assert_allclose(p.coefficients, expected, rtol=0, atol=1e-12)
    assert p.error == pytest.approx(sampled_error(p), rel=1e-5, abs=0)


@pytest.mark.parametrize(("power", "lower", "upper", "n"), CASES)
@pytest.mark.sampled
def test_least_squares_agrees_with_a_weighted_fit(power, lower, upper, n):
    t, weights = legendre.leggauss(500)
    f = (lower + (upper - lower) * (t + 1) / 2) ** float(Fraction(power))
    expected = chebyshev.chebfit(t, f, n, w=np.sqrt(weights) / f)
    p = polynomial(Fraction(power), lower, upper, n, "least-squares")
    np.testing.assert_allclose(p.coefficients, expected, rtol=0, atol=1e-11)
    assert p.error == pytest.approx(sampled_error(p), rel=1e-5, abs=0)


@pytest.mark.parametrize("mass", [0.1, 0.2])
def test_minimax_beats_the_series_which_beats_interpolation(mass):
    best, series = (polynomial(Fraction(-1, 2), mass**2, 7, 32, method) for method in METHODS[:2])
    interpolant = Chebyshev.interpolate(lambda x: x**-0.5, 32, domain=[mass**2, 7])
    assert best.error < series.error < abs(interpolant(mass**2) * mass - 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("power", "lower", "error"), [("-1/2", 0.02, 1e-3), ("-1", 0.3, 1e-9), ("1/4", 0.001, 0.1)]
)
@pytest.mark.thorough
def test_no_lower_degree_than_the_lowest_reaches_the_error(method, power, lower, error):
    request = Fraction(power), lower, 1
    p = lowest_polynomial(*request, error, method)
    assert p.method == method
    assert p == polynomial(*request, p.degree[0], method)
    assert sampled_error(p) <= error
    assert all(polynomial(*request, n, method).error > error for n in range(p.degree[0]))


def test_a_polynomial_reports_the_error_that_rounding_causes():
    # x^(7/2) is 1e-28 at the lower end, far below the rounding errors of a series of order 1.
    assert polynomial(Fraction(7, 2), 1e-8, 1, 5).error > 1e6
