"""Rational and polynomial approximations of x^a on an interval of positive numbers.

A rational function may also stand for a product f(x) = x^a Π (x + s)^b. The error is always
relative: max |r(x) / f(x) - 1|. Every function here is deterministic, keeps no state and knows
nothing of lattices or ranks. A request outside the limits raises `InputError`, and an iteration
that fails raises `RunError`.
"""

from prhmc.approx.build import lowest_degree, lowest_polynomial, minimax, polynomial, rational
from prhmc.approx.curve import relative_error
from prhmc.approx.forms import Approximation, Polynomial, Rational
from prhmc.approx.limits import METHODS
from prhmc.approx.storage import from_dict, to_dict
from prhmc.approx.target import Shifted, formula

__all__ = [
    "METHODS",
    "Approximation",
    "Polynomial",
    "Rational",
    "Shifted",
    "formula",
    "from_dict",
    "lowest_degree",
    "lowest_polynomial",
    "minimax",
    "polynomial",
    "rational",
    "relative_error",
    "to_dict",
]
