"""The Remez algorithm for x^a at any degree [n, d], and for products of shifted powers.

By Chebyshev's theorem p/q is optimal when its error takes its largest size, with alternating
signs, at n + d + 2 points. Remez levels the error on a reference of that many points, moves the
points to the extrema of the new error curve, and repeats until they rest.

The variable is u = (x - lower) / (upper - lower), so that x^a is a multiple of f = (u + c)^a with
c = lower / (upper - lower). The relative error p/(q f) - 1 is stationary where

    g = (u + c) (p' q - p q') - a p q

vanishes. This polynomial has degree n + d, so the next reference is always the two ends of the
range and all the roots of g, and no extremum can be overlooked.

For a product f = Π (u + c_i)^(a_i), the polynomial B = Π (u + c_i) takes the place of u + c, and
A = B f'/f that of a. Each further power gives g one more root. The exchange counts the roots in
the range, and so verifies that those lie outside it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from prhmc.approx.algebra import (
    Context,
    Number,
    Vector,
    add_multiple,
    evaluate,
    from_fraction,
    multiply,
    new_context,
    times_linear,
)
from prhmc.approx.forms import Floats
from prhmc.approx.levelled import Levelled, difference_weights, level_error
from prhmc.approx.reference import exchange, largest_move, starting_reference
from prhmc.approx.target import Target
from prhmc.errors import RunError

_MAX_STEPS = 60
# The error and the coefficients are off by about the square of the last move.
_CONVERGED_MOVE = 1e-8
_ROUGH_MOVE = 0.1


@dataclass(frozen=True)
class Minimax:
    """The function p(u)/q(u) ≈ f(u), with x ∝ u + offset, in the precision of its context."""

    context: Context
    offset: Number
    p: Vector
    q: Vector
    level: Number

    @property
    def error(self) -> float:
        return float(abs(self.level))


def remez(target: Target, n: int, d: int, give_up_above: float = math.inf) -> Minimax:
    """Return the best approximation of degree [n, d] to a target that is not exact there.

    Every level is a lower bound on the best error (de la Vallée Poussin). Once one is beyond
    `give_up_above` the iteration may stop early, and that bound is then the result's error.
    """
    if n < d:
        # The same problem upside down has the smaller eigenvalue problem.
        return _reciprocal(remez(target.reciprocal(), d, n, give_up_above))
    try:
        return _iterate(target, n, d, give_up_above)
    except RunError as cause:
        raise RunError(
            f"The Remez algorithm did not converge on [{target.lower:g}, {target.upper:g}]: "
            f"{cause}. Try a narrower range, or a degree nearer to the diagonal n = d."
        ) from cause


def _iterate(target: Target, n: int, d: int, give_up_above: float) -> Minimax:
    context = new_context(_working_bits(target, n, d))
    width = context.mpf(target.upper) - target.lower
    offsets = [(context.mpf(target.lower) + shift) / width for shift, _ in target.terms]
    terms = list(zip(offsets, (from_fraction(context, b) for _, b in target.terms), strict=True))
    outer = [-c for c in offsets[1:]]
    reference = starting_reference(target.ratio, n, d)
    # Those points are in the variable y of `Target.ratio`. Take them back to u.
    reference /= 1 + (target.stretch - 1) * (1 - reference)
    denominator = None
    for _ in range(_MAX_STEPS):
        nodes = [context.mpf(u) for u in reference.tolist()]
        values = [context.fprod((u + c) ** a for c, a in terms) for u in nodes]
        weights = difference_weights(context, nodes)
        trial = level_error(context, nodes, weights, values, d, denominator)
        slope = _slope_polynomial(trial, terms)
        extrema = exchange(reference, *_partial_fractions(slope, nodes, weights, outer))
        move = largest_move(reference, extrema)
        if move < (_ROUGH_MOVE if abs(trial.level) > give_up_above else _CONVERGED_MOVE):
            _check_alternation(trial, nodes, values)
            return Minimax(context, offsets[0], trial.p, trial.q, trial.level)
        reference, denominator = extrema, trial.q
    raise RunError(f"the extrema still move after {_MAX_STEPS} steps")


def _working_bits(target: Target, n: int, d: int) -> float:
    """Enough precision to leave some 40 digits after all cancellations."""
    # Monomial coefficients on [0, 1] can exceed the values by 3 + √8, or 2.6 bits, a degree.
    basis = 2.6 * (n + 2 * d)
    level = -target.predicted_log_error((n + d + 1) // 2, (n + d + 1) // 2) / math.log(2)
    level *= 4 if target.has_gaps else 1
    spread = -(1 + max(map(abs, target.slopes))) * math.log2(target.lower / target.upper)
    return 128 + basis + level + spread


def _slope_polynomial(trial: Levelled, terms: list[tuple[Number, Number]]) -> Vector:
    """Return g = (D p - A p) q - p D q, where D = B d/du. `terms` are the pairs (c_i, a_i)."""
    a: Vector = []
    b: Vector = [1]
    for offset, power in terms:
        a, b = add_multiple(times_linear(a, -offset), power, b), times_linear(b, -offset)

    def derivative(p: Vector) -> Vector:
        return multiply(b, [k * c for k, c in enumerate(p)][1:])

    p, q = trial.p, trial.q
    first = multiply(add_multiple(derivative(p), -1, multiply(a, p)), q)
    return add_multiple(first, -1, multiply(p, derivative(q)))


def _partial_fractions(
    g: Vector, nodes: Vector, weights: Vector, outer: Vector
) -> tuple[float, Floats, Floats]:
    """Return the constant, poles and residues of a multiple of g(u) / Π (u - pole).

    The poles are the inner nodes, and the `outer` points that make up the degree of g.
    """
    inner, sign = nodes[1:-1], (-1) ** len(nodes)
    poles = inner + outer
    # The weights hold the products over all nodes: take out the factors of the two ends.
    residues = [
        sign * evaluate(g, u) * w * u * (1 - u) / math.prod(u - v for v in outer)
        for u, w in zip(inner, weights[1:-1], strict=True)
    ]
    residues += [evaluate(g, v) / math.prod(v - u for u in poles if u is not v) for v in outer]
    unit = max([g[-1], *residues[len(inner) :]], key=abs)
    return (
        float(g[-1] / unit),
        np.array(poles, float),
        np.array([float(r / unit) for r in residues]),
    )


def _check_alternation(trial: Levelled, nodes: Vector, values: Vector) -> None:
    """Evaluate the error afresh, so that a loss of precision cannot pass unnoticed."""
    for i, (u, f) in enumerate(zip(nodes, values, strict=True)):
        error = evaluate(trial.p, u) / (evaluate(trial.q, u) * f) - 1
        if abs((-1) ** i * error / trial.level - 1) > 1e-17:
            raise RunError("rounding errors spoil the alternation")


def _reciprocal(solution: Minimax) -> Minimax:
    """If r/f swings between 1 ± E, then so does (1 - E²) f/r."""
    scale = 1 - solution.level**2
    return replace(solution, p=[scale * c for c in solution.q], q=solution.p)
