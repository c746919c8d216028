"""Answer a request: check it, deal with exact powers, and hand the rest to a method."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import partial

import numpy as np

from prhmc.approx.curve import measured, relative_error
from prhmc.approx.forms import Approximation, Polynomial, Rational
from prhmc.approx.limits import (
    MAX_POLYNOMIAL_DEGREE,
    MAX_RATIONAL_DEGREE,
    check_degree,
    check_error,
    check_method,
    checked_target,
)
from prhmc.approx.remez import remez
from prhmc.approx.rounding import as_polynomial, as_rational
from prhmc.approx.search import lowest_solution
from prhmc.approx.series import chebyshev_sums, least_squares_sums
from prhmc.approx.target import Shifted, Target
from prhmc.errors import InputError


def minimax(power: Fraction, lower: float, upper: float, degree: tuple[int, int]) -> Approximation:
    """Return the best approximation of x^power of degree [n, d]: a `Polynomial` if d = 0.

    An integer power that fits into the degree comes back exactly, at its own degree.
    """
    n, d = degree
    return polynomial(power, lower, upper, n) if d == 0 else rational(power, lower, upper, degree)


def rational(
    power: Fraction, lower: float, upper: float, degree: tuple[int, int], shifted: Shifted = ()
) -> Rational:
    """Return the same function as `minimax`, always as a `Rational`.

    Each pair (s, b) of `shifted` multiplies x^power by (x + s)^b.
    """
    target = checked_target(power, lower, upper, shifted)
    check_degree(target, *degree)
    if degree[0] > MAX_RATIONAL_DEGREE:
        raise InputError(
            f"Degrees above {MAX_RATIONAL_DEGREE} have no product form. Ask for a polynomial."
        )
    if target.is_exact_at(*degree):
        return _exact_rational(target)
    return as_rational(target, remez(target, *degree))


def lowest_degree(
    power: Fraction, lower: float, upper: float, error: float, shifted: Shifted = ()
) -> Rational:
    """Return the best [n, n] approximation for the lowest n whose error is at most `error`.

    On a very narrow range that may be n = 0, a constant. An integer power comes back exactly.
    """
    target = checked_target(power, lower, upper, shifted)
    check_error(error)
    if target.is_rational:
        return _exact_rational(target)
    # With gaps the prediction can be several times too high, so approach the degree from below.
    rate = target.rational_rate * (4 if target.has_gaps else 1)
    solution = lowest_solution(
        lambda n: remez(target, n, n, give_up_above=error),
        error,
        guess=(target.predicted_log_error(0, 0) - math.log(error)) / rate,
        rate=rate,
        highest=MAX_RATIONAL_DEGREE,
    )
    if solution is None:
        raise InputError(
            f"No rational function up to degree {MAX_RATIONAL_DEGREE} reaches the error {error:g} "
            f"for {target}. Allow a larger error, or narrow the range."
        )
    return as_rational(target, solution)


def polynomial(
    power: Fraction, lower: float, upper: float, degree: int, method: str = "minimax"
) -> Polynomial:
    """Return the polynomial of this degree for x^power, by one of `METHODS`.

    A power from 0 to the degree that is an integer comes back exactly, at its own degree.
    """
    target = checked_target(power, lower, upper)
    check_method(method)
    check_degree(target, degree, 0)
    if target.is_exact_at(degree, 0):
        return _exact_polynomial(target, method)
    if method == "minimax":
        return as_polynomial(target, remez(target, degree, 0))
    *_, last = _partial_sums(target, degree, method)
    return measured(last)


def lowest_polynomial(
    power: Fraction, lower: float, upper: float, error: float, method: str = "minimax"
) -> Polynomial:
    """Return the method's polynomial of the lowest degree whose error is at most `error`.

    An integer power that is not negative comes back exactly.
    """
    target = checked_target(power, lower, upper)
    check_method(method)
    check_error(error)
    if target.is_exact_at(MAX_POLYNOMIAL_DEGREE, 0):
        return _exact_polynomial(target, method)
    if method == "minimax":
        found = _lowest_minimax_polynomial(target, error)
    else:
        found = _lowest_partial_sum(target, error, method)
    if found is None:
        raise InputError(
            f"No {method} polynomial up to degree {MAX_POLYNOMIAL_DEGREE} reaches the error "
            f"{error:g} in double precision for {target}. Allow a larger error, narrow the range, "
            "or use a rational function."
        )
    return found


def _lowest_minimax_polynomial(target: Target, error: float) -> Polynomial | None:
    # The prediction is rough and low degrees are cheap, so start well below it.
    guess = min(-0.5 * math.log(error) / target.polynomial_rate, 32)
    goal = error
    while goal >= error / 100:
        solve = partial(remez, target, d=0, give_up_above=goal)
        solution = lowest_solution(
            solve, goal, guess, target.polynomial_rate, highest=MAX_POLYNOMIAL_DEGREE
        )
        if solution is None:
            return None
        found = as_polynomial(target, solution)
        if found.error <= error:
            return found
        # Rounding took it over the limit. Leave room for that, and search again.
        goal = min(error - (found.error - solution.error), 0.99 * solution.error)
        guess = found.degree[0] + 1
    return None


def _lowest_partial_sum(target: Target, error: float, method: str) -> Polynomial | None:
    # The largest error of these methods need not fall with the degree, so try every one.
    ends = np.array([target.lower, target.upper])
    for candidate in _partial_sums(target, MAX_POLYNOMIAL_DEGREE, method):
        # Most candidates already fail at an end of the range, which is quick to see.
        if np.abs(relative_error(candidate, ends)).max() <= error:
            found = measured(candidate)
            if found.error <= error:
                return found
    return None


def _partial_sums(target: Target, highest: int, method: str) -> Iterator[Polynomial]:
    """Yield the method's polynomials in rising degree, with their errors not yet measured."""
    sums = chebyshev_sums if method == "chebyshev" else least_squares_sums
    for coefficients in sums(target, highest):
        yield Polynomial(target.power, target.lower, target.upper, math.nan, method, coefficients)


def _exact_polynomial(target: Target, method: str) -> Polynomial:
    *_, coefficients = chebyshev_sums(target, int(target.power))
    return Polynomial(target.power, target.lower, target.upper, 0.0, method, coefficients)


def _exact_rational(target: Target) -> Rational:
    """In a product the limits leave only powers of 1 and -1, in turns."""
    zeros, poles = (
        tuple(0.0 - s for s, b in target.terms[::-1] for _ in range(int(sign * b)))
        for sign in (1, -1)
    )
    if target.shifted and len(zeros) != len(poles):
        raise InputError(f"{target} is a rational function already, but not of a degree [n, n].")
    if len(set(poles)) < len(poles):
        raise InputError(
            f"x^({target.power}) is a rational function already, but its multiple pole has no "
            f"partial fractions of the form residue/(x - pole). Apply 1/x {len(poles)} times "
            "instead."
        )
    residues = tuple(
        math.prod(pole - z for z in zeros) / math.prod(pole - p for p in poles if p != pole)
        for pole in poles
    )
    excess = len(zeros) - len(poles)
    return Rational(
        target.power,
        target.lower,
        target.upper,
        error=0.0,
        norm=1.0,
        zeros=zeros,
        poles=poles,
        constant=float(excess == 0),
        residues=residues,
        higher_terms=tuple(float(j == excess) for j in range(1, excess + 1)),
        shifted=target.shifted,
    )
