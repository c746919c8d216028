"""From a solution in high precision and the variable u to the forms in double precision and x."""

import math
import sys

from prhmc.approx.algebra import Number, from_fraction, quotient, shifted, to_chebyshev
from prhmc.approx.curve import measured
from prhmc.approx.forms import Polynomial, Rational
from prhmc.approx.remez import Minimax
from prhmc.approx.roots import roots
from prhmc.approx.target import Target
from prhmc.errors import InputError


def as_polynomial(target: Target, solution: Minimax) -> Polynomial:
    """Round a solution whose denominator is a constant."""
    context = solution.context
    width = context.mpf(target.upper) - target.lower
    scale = width ** from_fraction(context, target.power) / solution.q[0]
    coefficients = tuple(float(scale * c) for c in to_chebyshev(solution.p))
    return measured(
        Polynomial(target.power, target.lower, target.upper, math.nan, "minimax", coefficients)
    )


def as_rational(target: Target, solution: Minimax) -> Rational:
    """Factorise a solution, split it into partial fractions, and only then round it."""
    if solution.error > 1 - 1e-9:
        # Its roots then lie so close to the range that rounding could move them into it.
        raise InputError(
            f"At this degree the best approximation of {target} has an error of practically "
            "100%. Raise the degree, or narrow the range."
        )
    context = solution.context
    width = context.mpf(target.upper) - target.lower
    scale = width ** from_fraction(context, target.slopes[-1])
    # Substitute u = x/width - offset.
    p = [scale * c / width**k for k, c in enumerate(shifted(solution.p, solution.offset))]
    q = [c / width**k for k, c in enumerate(shifted(solution.q, solution.offset))]
    norm = p[-1] / q[-1]
    zeros, poles = roots(context, p), roots(context, q)

    def residue(pole: Number) -> Number:
        above = context.fprod(pole - zero for zero in zeros)
        below = context.fprod(pole - other for other in poles if other is not pole)
        value = norm * above / below
        return value.real if pole.imag == 0 else value

    constant, *higher_terms = quotient(p, q) or [context.zero]
    return Rational(
        target.power,
        target.lower,
        target.upper,
        solution.error,
        norm=_round(norm),
        zeros=tuple(map(_round, zeros)),
        poles=tuple(map(_round, poles)),
        constant=_round(constant),
        residues=tuple(_round(residue(pole)) for pole in poles),
        higher_terms=tuple(map(_round, higher_terms)),
        shifted=target.shifted,
    )


def _round(number: Number) -> Number:
    """Return the nearest float, or the nearest complex if the number is not real."""
    if number != 0 and not sys.float_info.min < abs(number) < sys.float_info.max:
        raise InputError(
            "The approximation's coefficients do not fit into double precision. Rescale x so "
            "that the range ends near 1, or choose a degree nearer to the diagonal n = d."
        )
    return float(number.real) if number.imag == 0 else complex(number)
