"""Approximations as plain dictionaries that survive JSON bit for bit.

Checkpoints hold these dictionaries, so a key must never change its name or meaning.
"""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from prhmc.approx.forms import Approximation, Numbers, Polynomial, Rational
from prhmc.errors import InputError


def to_dict(approximation: Approximation) -> dict[str, Any]:
    """Describe an approximation by strings, numbers and lists. A complex number is [re, im]."""
    common = {
        "power": str(approximation.power),
        "lower": approximation.lower,
        "upper": approximation.upper,
        "degree": list(approximation.degree),
        "error": approximation.error,
    }
    if isinstance(approximation, Polynomial):
        return {
            "kind": "polynomial",
            **common,
            "method": approximation.method,
            "coefficients": list(approximation.coefficients),
        }
    shifted = [[shift, str(power)] for shift, power in approximation.shifted]
    return {
        "kind": "rational",
        **common,
        **({"shifted": shifted} if shifted else {}),
        "norm": approximation.norm,
        "zeros": _pack(approximation.zeros),
        "poles": _pack(approximation.poles),
        "constant": approximation.constant,
        "residues": _pack(approximation.residues),
        "higher_terms": list(approximation.higher_terms),
    }


def from_dict(stored: Mapping[str, Any]) -> Approximation:
    """Rebuild what `to_dict` described. Keys that it does not know are ignored."""
    try:
        approximation = _rebuild(stored)
        if list(approximation.degree) != list(stored["degree"]):
            raise ValueError(f"its coefficients do not fit its degree {stored['degree']}")
    except (KeyError, TypeError, ValueError, ZeroDivisionError) as problem:
        cause = f"the key {problem} is missing" if isinstance(problem, KeyError) else problem
        raise InputError(
            f"A stored approximation cannot be read: {cause}. "
            "The file is damaged, or it needs a newer version of prhmc."
        ) from problem
    return approximation


def _rebuild(stored: Mapping[str, Any]) -> Approximation:
    kind = stored["kind"]
    if kind not in ("rational", "polynomial"):
        raise ValueError(f"its kind {kind!r} is neither 'rational' nor 'polynomial'")
    power = Fraction(stored["power"])
    lower, upper, error = (float(stored[key]) for key in ("lower", "upper", "error"))
    if kind == "polynomial":
        coefficients = tuple(map(float, stored["coefficients"]))
        return Polynomial(power, lower, upper, error, stored["method"], coefficients)
    if len(stored["residues"]) != len(stored["poles"]):
        raise ValueError("it does not have one residue for each pole")
    return Rational(
        power,
        lower,
        upper,
        error,
        norm=float(stored["norm"]),
        zeros=_unpack(stored["zeros"]),
        poles=_unpack(stored["poles"]),
        constant=float(stored["constant"]),
        residues=_unpack(stored["residues"]),
        higher_terms=tuple(map(float, stored["higher_terms"])),
        shifted=tuple((float(s), Fraction(b)) for s, b in stored.get("shifted", ())),
    )


def _pack(numbers: Numbers) -> list[Any]:
    return [[z.real, z.imag] if isinstance(z, complex) else z for z in numbers]


def _unpack(numbers: list[Any]) -> Numbers:
    return tuple(complex(*z) if isinstance(z, list) else float(z) for z in numbers)
