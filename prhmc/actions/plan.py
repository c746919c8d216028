"""Which approximations stand for each quark's determinant. Nothing here is collective.

N_f flavours have the weight det M^(N_f/4), shared by n pseudofermions with α = N_f/4n each.
Factors that span several quarks are kept in the plan of the lightest, and the others have none.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any, Self

from prhmc import approx
from prhmc.actions.factor import Factor, Product
from prhmc.approx import Approximation, Rational
from prhmc.errors import InputError, RunError
from prhmc.parameters import FactorTable, Parameters, QuarkTable
from prhmc.paths.quarks import Variant

ACCURATE = 1e-12  # the relative error of a heatbath, and of the Metropolis rule's action
LARGEST_DELTA = 0.95  # Beyond this the series for ln(1 − Δ) needs too many terms.
SAFETY = 10  # standard deviations of the noisy correction between 1 and a violation
_HIGHEST_ROOT = 16  # Remez's algorithm takes too long over the root of a higher degree.


@dataclass(frozen=True)
class QuarkPlan:
    """The approximations for one mass. They are made once and stored with the run."""

    mass: float
    range: tuple[float, float]  # of M
    factors: tuple[Factor, ...]
    variant: Variant
    largest_k: float  # on any field
    stated: bool = False  # whether [[factors]] state them, and not the quark's own keys

    @property
    def safe_range(self) -> tuple[float, float]:
        """Bounds on M that hold on every gauge field."""
        return self.mass**2, self.mass**2 + self.largest_k

    def to_dict(self) -> dict[str, Any]:
        operator = {"naik_epsilon": self.variant.naik, "largest_k": self.largest_k}
        if self.variant.has_phases:
            operator |= {"imaginary_mu": self.variant.imaginary_mu, "flux": self.variant.flux}
        spectrum = {"spectrum": list(self.range)}
        if self.stated:
            factors = [factor.to_dict() for factor in self.factors]
            return {"mass": self.mass, **operator, **spectrum, "factors": factors}
        first, *heavier = map(_to_format_1, self.factors)
        rest = {**spectrum, "heavier_factors": heavier} if heavier else {}
        return {"pseudofermions": self.factors[0].pseudofermions, **operator, **first, **rest}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        if stated := "factors" in stored:
            factors = tuple(map(Factor.from_dict, stored["factors"]))
        else:
            entries = stored, *stored.get("heavier_factors", [])
            factors = tuple(_from_format_1(entry, stored["pseudofermions"]) for entry in entries)
        lower, upper = stored.get("spectrum") or (factors[0].force.lower, factors[0].force.upper)
        phases = stored.get("imaginary_mu", 0.0), stored.get("flux", 0)
        operator = Variant(stored.get("naik_epsilon", 0.0), *phases), stored.get("largest_k", 16.0)
        return cls(stored["mass"], (lower, upper), factors, *operator, stated)


def _to_format_1(factor: Factor) -> dict[str, Any]:
    """It knows only a power of M or of a ratio, and leaves α to the approximations."""
    heavier = {"heavier": factor.heavier} if factor.heavier else {}
    functions = {role: approx.to_dict(r) for role, r in factor.functions.items()}
    return {"mass": factor.mass, **heavier, **functions}


def _from_format_1(stored: dict[str, Any], pseudofermions: int) -> Factor:
    masses = [stored[key] for key in ("mass", "heavier") if key in stored]
    power = approx.from_dict(stored["force"]).power
    product = {"masses": masses, "alphas": [-power, power][: len(masses)]}
    return Factor.from_dict(stored | product | {"pseudofermions": pseudofermions})


def plan_quarks(parameters: Parameters) -> list[QuarkPlan]:
    """The approximations for all the quarks of a run."""
    error = _tolerable_error(parameters)
    return [_plan(index, parameters, error) for index in range(len(parameters.quarks))]


def resolve(parameters: Parameters, plans: Sequence[QuarkPlan]) -> Parameters:
    """The parameters with every automatic choice written out."""
    if parameters.uses_heatbath:
        return parameters
    quarks: list[dict[str, Any]] = [{"naik_epsilon": plan.variant.naik} for plan in plans]
    for quark, plan in zip(quarks, plans, strict=True):
        if plan.factors:
            quark["spectrum"] = plan.range
        if not plan.stated:
            quark |= {"pseudofermions": plan.factors[0].pseudofermions, "degree": _degrees(plan)}
    unused = [iter(plan.factors) for plan in plans]
    factors = [
        {"pseudofermions": factor.pseudofermions, "degree": max(factor.force.degree)}
        for factor in (next(unused[owner]) for owner in parameters.factor_owners)
    ]
    steps, *inner, _ = parameters.level_steps
    solver = parameters.solver.model_copy(update={"force_precision": parameters.force_precision})
    resolved = parameters.with_each_quark(quarks).with_md(steps=steps, inner_steps=tuple(inner))
    return resolved.with_each_factor(factors).model_copy(update={"solver": solver})


def _degrees(plan: QuarkPlan) -> int | tuple[int, ...]:
    degrees = tuple(max(factor.force.degree) for factor in plan.factors)
    return degrees if len(degrees) > 1 else degrees[0]


def correction_noise(plans: Sequence[QuarkPlan], volume: int) -> float:
    """How much a sample of ln C scatters, at most.

    Each of the 3V/2 eigenvalues of each pseudofermion adds an independent error.
    """
    factors = [factor for plan in plans for factor in plan.factors]
    return math.sqrt(1.5 * volume * sum(f.pseudofermions * f.force.error**2 for f in factors))


def _tolerable_error(parameters: Parameters) -> float:
    """The error of the force's approximations that makes the `correction_noise` small enough."""
    noise, accept = 0.02, parameters.accept
    if accept.method == "noisy":
        noise = accept.correction_rate * min(noise, max(1e-4, accept.room / SAFETY))
    fields = sum(factor.fields for factor in parameters.all_factors)
    return noise / math.sqrt(1.5 * parameters.volume * max(fields, 1))


def _plan(index: int, parameters: Parameters, error: float) -> QuarkPlan:
    quark, stated = parameters.quarks[index], parameters.is_factored(index)
    largest_k = parameters.fermions.staggered.largest_k(quark.naik)
    factors, place, method = [], f"quarks[{index}]", parameters.accept.method
    try:
        span = _range(quark, largest_k)
        for table in parameters.factors_of(index):
            if stated:
                place = f"factors[{parameters.factors.index(table)}]"
            if parameters.md.noisy_force:  # It needs only M⁻¹, whatever the flavours.
                inverse = approx.rational(Fraction(-1), *span, (0, 1))
                factors.append(Factor(table.masses, (Fraction(1),), table.fields, inverse))
            else:
                factors.append(_factor(table, quark, span, largest_k, method, error))
    except InputError as problem:
        raise InputError(f"{place}: {problem}") from None
    variant = parameters.species[index].variant
    return QuarkPlan(quark.mass, span, tuple(factors), variant, largest_k, stated)


def _factor(
    table: FactorTable,
    quark: QuarkTable,
    span: tuple[float, float],
    largest_k: float,
    method: str,
    error: float,
) -> Factor:
    """`span` is the range of the quark's M."""
    alphas = tuple(Fraction(flavors, 4 * table.fields) for flavors in table.terms.values())
    f, degree = Product(tuple(table.terms), alphas), table.degree
    lower, upper = span
    if f.mass != quark.mass or f.heavier:
        lower, upper = (f.variable(x - quark.mass**2) for x in span)
    force: Approximation
    if quark.force == "rational" or f.heavier:  # A polynomial of a ratio would still need solves.
        force = _rational(f, Fraction(-1), lower, upper, error, degree)
    else:
        force = _polynomial(quark, lower, upper, degree, error)
    factor = Factor(f.masses, f.alphas, table.fields, force)
    if force.error > 0.9 or (method == "noisy" and factor.largest_delta > LARGEST_DELTA):
        harm = "for the noisy step's series to converge" if method == "noisy" else "to be of use"
        raise InputError(
            f"degree = {degree} has an error of {force.error:.2g} on "
            f"[{lower:g}, {upper:g}], too large {harm}. Raise the degree or leave it out."
        )
    if method == "metropolis" and force.error > 0:
        action = _rational(f, Fraction(-1), lower, upper, ACCURATE)
        root = _rational(f, Fraction(1, 2), lower, upper, ACCURATE) if action.error > 0 else None
        return replace(factor, action=action, sampler=root)
    safe = span[0] <= quark.mass**2 and quark.mass**2 + largest_k <= span[1]
    if safe and isinstance(force, Rational) and force.error > 0:
        return replace(factor, sampler=_inverse_root(force))
    return factor


@lru_cache(maxsize=256)
def _inverse_root(r: Rational) -> Rational | None:
    """r^(−1/2), accurately, if it is easily had.

    φ = r^(−1/2) η takes one solve and has the action η†η. The heatbath of r itself, which holds on
    any range, takes two solves and a third for the action.
    """
    half = Fraction(1, 2)
    terms = sorted([(-zero, -half) for zero in r.zeros] + [(-pole, half) for pole in r.poles])
    if len(r.poles) > _HIGHEST_ROOT:
        return None
    try:
        root = approx.lowest_degree(Fraction(0), r.lower, r.upper, ACCURATE, tuple(terms))
    except (InputError, RunError):
        return None
    return root if root.poles and root.usable_as_force else None


def _range(quark: QuarkTable, largest_k: float) -> tuple[float, float]:
    floor, ceiling = quark.mass**2, quark.mass**2 + largest_k
    lower, upper = quark.spectrum or (floor, ceiling)
    if upper <= floor or lower >= ceiling:
        raise InputError(
            f"spectrum = [{lower:g}, {upper:g}] misses the spectrum of M, which starts near "
            f"m² = {quark.mass**2:g}."
        )
    return lower, upper


@lru_cache(maxsize=256)  # A warm-up asks for the same again and again.
def _rational(
    f: Product,
    exponent: Fraction,
    lower: float,
    upper: float,
    error: float,
    degree: int | None = None,
) -> Rational:
    """f^exponent, at the given degree or else at the lowest that reaches the error."""
    power, shifted = f.to_the(exponent)
    if degree is None or f.q == 1:
        r = approx.lowest_degree(power, lower, upper, error, shifted)
        if r.poles:  # For a very heavy quark a constant would do, but the solver needs a pole.
            return r
    r = approx.rational(power, lower, upper, (degree or 1, degree or 1), shifted)
    if shifted and not r.usable_as_force:
        raise InputError(
            f"degree = {degree or 1} is so accurate that double precision cannot tell its poles "
            "and zeros apart. Lower the degree or leave it out."
        )
    return r


def _polynomial(
    quark: QuarkTable, lower: float, upper: float, degree: int | None, error: float
) -> Approximation:
    if degree is None:
        lowest = approx.lowest_polynomial(-quark.alpha, lower, upper, error, quark.approximation)
        if lowest.degree[0] > 0:
            return lowest
    return approx.polynomial(-quark.alpha, lower, upper, degree or 1, quark.approximation)
