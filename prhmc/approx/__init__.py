"""Rational and polynomial approximations of x^a on an interval of positive numbers.

The error is always relative: max |r(x) x^(-a) - 1|. Every function here is deterministic, keeps
no state and knows nothing of lattices or ranks. A request outside the limits raises `InputError`,
and an iteration that fails raises `RunError`.
"""

from prhmc.approx.build import lowest_degree, lowest_polynomial, minimax, polynomial, rational
from prhmc.approx.forms import Approximation, Polynomial, Rational
from prhmc.approx.limits import METHODS
from prhmc.approx.storage import from_dict, to_dict

__all__ = [
    "METHODS",
    "Approximation",
    "Polynomial",
    "Rational",
    "from_dict",
    "lowest_degree",
    "lowest_polynomial",
    "minimax",
    "polynomial",
    "rational",
    "to_dict",
]
