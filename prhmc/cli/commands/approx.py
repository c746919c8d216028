"""`prhmc approx`: compute and print an approximation of x^a."""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterable
from fractions import Fraction
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from prhmc.errors import InputError

if TYPE_CHECKING:
    from prhmc.approx import Approximation, Rational


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument(
        "--power",
        required=True,
        metavar="P/Q",
        help="the power a in x^a; join a negative one with an equals sign: --power=-1/2",
    )
    parser.add_argument(
        "--range",
        required=True,
        nargs=2,
        type=float,
        metavar=("LOWER", "UPPER"),
        help="the interval of x, with 0 < LOWER < UPPER",
    )
    goal = parser.add_mutually_exclusive_group(required=True)
    goal.add_argument(
        "--degree",
        nargs=2,
        type=int,
        metavar=("N", "D"),
        help="the degrees of numerator and denominator; D = 0 gives a polynomial",
    )
    goal.add_argument(
        "--error",
        type=float,
        metavar="E",
        help="find the lowest degree [N, N] whose relative error is at most E",
    )
    parser.add_argument(
        "--polynomial", action="store_true", help="with --error: find the lowest degree [N, 0]"
    )
    parser.add_argument(
        "--method",
        default="minimax",
        help="minimax (the default), or chebyshev or least-squares, which give polynomials",
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw the error curve, as .png, .pdf or .svg"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def main(args: argparse.Namespace) -> None:
    """Print the requested approximation. Call it on one rank only."""
    from prhmc.approx import to_dict

    if args.plot is not None:
        if find_spec("matplotlib") is None:
            raise InputError('--plot needs matplotlib: install the extra "analysis".')
        from prhmc.approx.plot import check_plot_path, plot_error

        check_plot_path(args.plot)
    approximation = _compute(args)
    if args.plot is not None:
        plot_error(approximation, _title(approximation), args.plot)
    print(json.dumps(to_dict(approximation)) if args.json else "\n".join(_report(approximation)))


def _compute(args: argparse.Namespace) -> Approximation:
    from prhmc.approx.request import of_degree, of_error, wants_polynomial

    as_polynomial = wants_polynomial(args.polynomial, args.method)
    power, ends = _parse_power(args.power), tuple(args.range)
    if args.degree is None:
        return of_error(power, ends, args.error, as_polynomial, args.method)
    n, d = args.degree
    if d and as_polynomial:
        option = "--polynomial" if args.polynomial else f"--method {args.method}"
        raise InputError(
            f"{option} gives a polynomial, but the degree [{n}, {d}] has a denominator. "
            f"Use --degree {n} 0, or leave out {option}."
        )
    return of_degree(power, ends, (n, d), args.method)


def _parse_power(text: str) -> Fraction:
    try:
        return Fraction(text)
    except (ValueError, ZeroDivisionError):
        raise InputError(
            f"--power={text} is not a number. Give a fraction or a decimal, such as --power=-1/2."
        ) from None


def _title(approximation: Approximation) -> str:
    from prhmc.approx import Polynomial

    n, d = approximation.degree
    if isinstance(approximation, Polynomial):
        what = f"{approximation.method.capitalize()} polynomial of degree {n}"
    else:
        what = f"Minimax rational function of degree [{n}, {d}]"
    ends = f"[{approximation.lower:.12g}, {approximation.upper:.12g}]"
    return f"{what} for x^({approximation.power}) on {ends}"


def _report(approximation: Approximation) -> Iterable[str]:
    from prhmc.approx import Polynomial
    from prhmc.approx.curve import largest_error

    yield _title(approximation)
    if approximation.error == 0:
        yield "Largest relative error: 0 (exact)"
    else:
        yield f"Largest relative error: {approximation.error:.6e}"
        measured = largest_error(approximation)
        if measured > 1.1 * approximation.error:
            yield f"Rounding in double precision raises it to about {measured:.1e}."
    yield ""
    if isinstance(approximation, Polynomial):
        yield "p(x) = sum c[k] T_k(t),  t = (2x - upper - lower) / (upper - lower)"
        yield from _rows("c", approximation.coefficients, first=0)
    else:
        yield from _rational_report(approximation)


def _rational_report(r: Rational) -> Iterable[str]:
    yield "r(x) = norm * prod (x - zero[k]) / prod (x - pole[k])"
    yield _row("norm", r.norm)
    yield from _rows("zero", r.zeros)
    yield from _rows("pole", r.poles)
    yield ""
    higher = " + sum term[k] x^k" if r.higher_terms else ""
    yield f"r(x) = constant + sum residue[k] / (x - pole[k]){higher}"
    yield _row("constant", r.constant)
    yield from _rows("residue", r.residues)
    yield from _rows("term", r.higher_terms)
    if not r.usable_as_force:
        yield ""
        yield "Not usable as a force: that needs n <= d and real, simple zeros and poles <= 0."


def _rows(name: str, numbers: Iterable[complex], first: int = 1) -> list[str]:
    return [_row(f"{name}[{k}]", number) for k, number in enumerate(numbers, first)]


def _row(name: str, number: complex) -> str:
    imaginary = f" {number.imag:+.16e}i" if number.imag else ""
    return f"  {name:<12}{number.real: .16e}{imaginary}"
