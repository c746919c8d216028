"""What may be asked for. Each check raises `InputError` before any work is done."""

import math
from fractions import Fraction
from itertools import pairwise

from prhmc.approx.target import Shifted, Target
from prhmc.errors import InputError

METHODS = ("minimax", "chebyshev", "least-squares")
MAX_POWER = 4
MAX_DENOMINATOR = 10**9
MAX_RATIONAL_DEGREE = 64
MAX_POLYNOMIAL_DEGREE = 256
MIN_END, MAX_END = 1e-30, 1e30
MIN_RATIO = 1e-14
MIN_WIDTH = 1e-9
# Rounding the coefficients to double precision would spoil a smaller requested error.
MIN_ERROR = 1e-14
# Near the smallest number that a float can hold.
MIN_REPORTED_ERROR = 1e-290


def checked_target(power: Fraction, lower: float, upper: float, shifted: Shifted = ()) -> Target:
    """Return the target, if its powers and range are within the limits."""
    target = Target(Fraction(power), float(lower), float(upper), shifted)
    if shifted:
        _check_product(target)
    if abs(target.power) > MAX_POWER or target.power.denominator > MAX_DENOMINATOR:
        raise InputError(
            f"The power {power} is not supported. Give a fraction such as -1/2, between "
            f"-{MAX_POWER} and {MAX_POWER}, with a denominator of at most {MAX_DENOMINATOR:.0e}."
        )
    where = f"The range [{lower:.12g}, {upper:.12g}]"
    if not 0 < lower < upper < math.inf:
        raise InputError(f"{where} cannot be used. Give finite ends with 0 < lower < upper.")
    if lower < MIN_END or upper > MAX_END:
        raise InputError(f"{where} must lie within [{MIN_END:g}, {MAX_END:g}]. Rescale x.")
    if target.ratio < MIN_RATIO:
        raise InputError(
            f"{where} is too wide: lower/upper must be at least {MIN_RATIO:g}. Raise the lower end."
        )
    if target.ratio > 1 - MIN_WIDTH:
        raise InputError(
            f"{where} is too narrow: lower/upper must be at most 1 - {MIN_WIDTH:g}. Widen it."
        )
    return target


def _check_product(target: Target) -> None:
    """Require that f or 1/f has the form c + ∫ w(t) dt / (x + t), with c and w not negative.

    The best [n, n] approximation of such a Stieltjes function has simple, negative zeros and
    poles, which alternate. On its cut f has the phase π × slope, and w has one sign if all the
    slopes lie between -1 and 0.
    """
    if any(a >= b for (a, _), (b, _) in pairwise(target.terms)):
        raise InputError(f"The shifts of {target} must be positive and rising.")
    if not any(all(0 <= sign * slope <= 1 for slope in target.slopes) for sign in (1, -1)):
        raise InputError(
            f"The approximations of {target} need not have real zeros and poles. The running "
            "sums of its powers must all lie between -1 and 0, or all between 0 and 1."
        )


def check_degree(target: Target, n: int, d: int) -> None:
    """Require a degree [n, d] that can be computed for this target."""
    if target.shifted and n != d:
        raise InputError(f"A product of powers needs a degree [n, n], not [{n}, {d}].")
    highest = MAX_POLYNOMIAL_DEGREE if d == 0 else MAX_RATIONAL_DEGREE
    if not (0 <= n <= highest and 0 <= d <= highest):
        raise InputError(
            f"The degree [{n}, {d}] is out of range. Give n and d from 0 to "
            f"{MAX_RATIONAL_DEGREE}, or for a polynomial (d = 0) n up to {MAX_POLYNOMIAL_DEGREE}."
        )
    if target.is_exact_at(n, d):
        return
    if target.predicted_log_error(n, d) < math.log(MIN_REPORTED_ERROR):
        raise InputError(
            f"The degree [{n}, {d}] is far too high for {target}: the error would be below "
            f"{MIN_REPORTED_ERROR:g}. Lower the degree, or ask for an error in its place."
        )


def check_error(error: float) -> None:
    """Require an error that coefficients in double precision can deliver."""
    if not MIN_ERROR <= error < 1:
        raise InputError(
            f"The error {error:g} is out of range. Ask for a relative error below 1 and of at "
            f"least {MIN_ERROR:g}, the limit of double precision."
        )


def check_method(method: str) -> None:
    """Require one of `METHODS`."""
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. Choose from: {', '.join(METHODS)}.")
