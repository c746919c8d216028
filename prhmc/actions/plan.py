"""Which approximations stand for each quark's determinant. Nothing here is collective.

N_f flavours have the weight det M^(N_f/4), shared by n pseudofermions with α = N_f/4n each.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Self

from prhmc import approx
from prhmc.actions.factor import Factor, variable
from prhmc.approx import Approximation, Rational
from prhmc.errors import InputError
from prhmc.parameters import Parameters, QuarkTable

ACCURATE = 1e-12  # the relative error of the Metropolis rule's heatbath and action
LARGEST_DELTA = 0.95  # Beyond this the series for ln(1 − Δ) needs too many terms.


@dataclass(frozen=True)
class QuarkPlan:
    """The approximations for one mass. They are made once and stored with the run."""

    pseudofermions: int  # for each factor
    range: tuple[float, float]  # of M
    factors: tuple[Factor, ...]  # from the lightest to the heaviest
    naik: float
    largest_k: float  # on any field

    @property
    def mass(self) -> float:
        return self.factors[0].mass

    @property
    def safe_range(self) -> tuple[float, float]:
        """Bounds on M that hold on every gauge field."""
        return self.mass**2, self.mass**2 + self.largest_k

    def to_dict(self) -> dict[str, Any]:
        first, *heavier = (factor.to_dict() for factor in self.factors)
        rest = {"spectrum": list(self.range), "heavier_factors": heavier} if heavier else {}
        operator = {"naik_epsilon": self.naik, "largest_k": self.largest_k}
        return {"pseudofermions": self.pseudofermions, **operator, **first, **rest}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        factors = tuple(map(Factor.from_dict, [stored, *stored.get("heavier_factors", [])]))
        lower, upper = stored.get("spectrum", (factors[0].force.lower, factors[0].force.upper))
        operator = stored.get("naik_epsilon", 0.0), stored.get("largest_k", 16.0)
        return cls(stored["pseudofermions"], (lower, upper), factors, *operator)


def plan_quarks(parameters: Parameters) -> list[QuarkPlan]:
    """The approximations for all the quarks of a run."""
    error = _tolerable_error(parameters)
    plans = []
    for index, quark in enumerate(parameters.quarks):
        try:
            plans.append(_plan(quark, parameters, error))
        except InputError as problem:
            raise InputError(f"quarks[{index}]: {problem}") from None
    return plans


def resolve(parameters: Parameters, plans: Sequence[QuarkPlan]) -> Parameters:
    """The parameters with every automatic choice written out."""
    quarks = [
        {
            "pseudofermions": plan.pseudofermions,
            "degree": _degrees(plan),
            "spectrum": plan.range,
            "naik_epsilon": plan.naik,
        }
        for plan in plans
    ]
    steps, *inner, _ = parameters.level_steps
    solver = parameters.solver.model_copy(update={"force_precision": parameters.force_precision})
    resolved = parameters.with_each_quark(quarks).with_md(steps=steps, inner_steps=tuple(inner))
    return resolved.model_copy(update={"solver": solver})


def _degrees(plan: QuarkPlan) -> int | tuple[int, ...]:
    degrees = tuple(max(factor.force.degree) for factor in plan.factors)
    return degrees if len(degrees) > 1 else degrees[0]


def _tolerable_error(parameters: Parameters) -> float:
    """The error of the force's approximation that makes ln C scatter by about `noise`.

    Each of the 3V/2 eigenvalues of each pseudofermion adds an independent error to ln C.
    """
    noise, accept = 0.02, parameters.accept
    if accept.method == "noisy":
        # Keep Ĉ ten standard deviations away from the value that makes P exceed 1.
        noise = min(noise, max(1e-4, accept.room / 10))
    fields = sum(quark.fields * len(quark.masses) for quark in parameters.quarks)
    return noise / math.sqrt(1.5 * math.prod(parameters.lattice.size) * max(fields, 1))


def _plan(quark: QuarkTable, parameters: Parameters, error: float) -> QuarkPlan:
    largest_k, method = (
        parameters.fermions.staggered.largest_k(quark.naik),
        parameters.accept.method,
    )
    span = _range(quark, largest_k)
    if parameters.md.noisy_force:  # It needs only M⁻¹, whatever the flavours.
        factors = [Factor(quark.mass, None, _lowest_degree(Fraction(-1), *span, error))]
    else:
        factors = [_factor(quark, n, span, method, error) for n in range(len(quark.masses))]
    return QuarkPlan(quark.fields, span, tuple(factors), quark.naik, largest_k)


def _factor(
    quark: QuarkTable, index: int, span: tuple[float, float], method: str, error: float
) -> Factor:
    (mass, heavier), degree = [*quark.masses, None][index : index + 2], quark.degrees[index]
    assert mass is not None
    lower, upper = span
    if quark.preconditioning:
        lower, upper = (variable(x - quark.mass**2, mass, heavier) for x in span)
    span = lower, upper
    if quark.force == "rational" or heavier:  # A polynomial of a ratio would still need solves.
        factor = Factor(mass, heavier, _rational(quark.alpha, lower, upper, degree, error))
    else:
        factor = Factor(mass, heavier, _polynomial(quark, lower, upper, degree, error))
    if factor.force.error > 0.9 or (method == "noisy" and factor.largest_delta > LARGEST_DELTA):
        harm = "for the noisy step's series to converge" if method == "noisy" else "to be of use"
        raise InputError(
            f"degree = {degree} has an error of {factor.force.error:.2g} on "
            f"[{lower:g}, {upper:g}], too large {harm}. Raise the degree or leave it out."
        )
    if method == "metropolis" and factor.force.error > 0:
        action = _lowest_degree(-quark.alpha, *span, ACCURATE)
        heatbath = _lowest_degree(quark.alpha / 2, *span, ACCURATE) if action.error > 0 else None
        return replace(factor, action=action, heatbath=heatbath)
    return factor


def _range(quark: QuarkTable, largest_k: float) -> tuple[float, float]:
    floor, ceiling = quark.mass**2, quark.mass**2 + largest_k
    lower, upper = quark.spectrum or (floor, ceiling)
    if upper <= floor or lower >= ceiling:
        raise InputError(
            f"spectrum = [{lower:g}, {upper:g}] misses the spectrum of M, which starts near "
            f"m² = {quark.mass**2:g}."
        )
    return lower, upper


def _rational(
    alpha: Fraction, lower: float, upper: float, degree: int | None, error: float
) -> Rational:
    if degree is None or alpha == 1:
        return _lowest_degree(-alpha, lower, upper, error)
    return approx.rational(-alpha, lower, upper, (degree, degree))


def _polynomial(
    quark: QuarkTable, lower: float, upper: float, degree: int | None, error: float
) -> Approximation:
    if degree is None:
        lowest = approx.lowest_polynomial(-quark.alpha, lower, upper, error, quark.approximation)
        if lowest.degree[0] > 0:
            return lowest
    return approx.polynomial(-quark.alpha, lower, upper, degree or 1, quark.approximation)


def _lowest_degree(power: Fraction, lower: float, upper: float, error: float) -> Rational:
    """For a very heavy quark a constant would do, but the solver needs a pole."""
    r = approx.lowest_degree(power, lower, upper, error)
    return r if r.poles else approx.rational(power, lower, upper, (1, 1))
