"""Which approximations stand for each quark's determinant. Nothing here is collective.

N_f flavours have the weight det M^(N_f/4), shared by n pseudofermions with α = N_f/4n each.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Self

import numpy as np

from prhmc import approx
from prhmc.approx import Approximation, Rational
from prhmc.errors import InputError
from prhmc.parameters import Parameters, QuarkTable

ACCURATE = 1e-12  # the relative error of the Metropolis rule's heatbath and action
LARGEST_DELTA = 0.95  # Beyond this the series for ln(1 − Δ) needs too many terms.
LARGEST_K = 16.0  # on any field: ‖D‖ ≤ 4, from eight hops of norm ½


@dataclass(frozen=True)
class QuarkPlan:
    """The approximations for one mass. They are made once and stored with the run."""

    mass: float
    pseudofermions: int
    force: Approximation  # r ≈ x^(−α), of low degree
    action: Rational | None = None  # x^(−α), accurate. Without it the action is r too.
    heatbath: Rational | None = None  # x^(α/2), accurate. Without it the action has its own.

    @property
    def alpha(self) -> Fraction:
        return -self.force.power

    @property
    def range(self) -> tuple[float, float]:
        return self.force.lower, self.force.upper

    @property
    def needs_correction(self) -> bool:
        """Whether the action stands for another weight than det M^α."""
        return self.action is None and self.force.error > 0

    def delta(self, x: float) -> float:
        """The eigenvalue of Δ = 1 − M^p r(M)^q, with α = p/q, that belongs to the one x of M."""
        with np.errstate(over="ignore", invalid="ignore"):
            ratio = np.float64(x ** float(self.alpha) * self.force(x))
            return float(1 - ratio**self.alpha.denominator)

    @property
    def largest_delta(self) -> float:
        """A bound on Δ over the range."""
        return (1 + self.force.error) ** self.alpha.denominator - 1

    @property
    def rho(self) -> float:
        """The chance that the series for ln(1 − Δ) goes on. Its variance is finite for Δ² < ρ."""
        return max(0.25, self.largest_delta)

    @property
    def functions(self) -> dict[str, Approximation]:
        """Those that the plan has, by their role."""
        roles = {"force": self.force, "action": self.action, "heatbath": self.heatbath}
        return {role: r for role, r in roles.items() if r is not None}

    def to_dict(self) -> dict[str, Any]:
        stored = {role: approx.to_dict(r) for role, r in self.functions.items()}
        return {"mass": self.mass, "pseudofermions": self.pseudofermions, **stored}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        roles = [role for role in ("force", "action", "heatbath") if role in stored]
        functions: dict[str, Any] = {role: approx.from_dict(stored[role]) for role in roles}
        return cls(stored["mass"], stored["pseudofermions"], **functions)


def safe_spectrum(mass: float) -> tuple[float, float]:
    """Bounds on M that hold on every gauge field."""
    return mass**2, mass**2 + LARGEST_K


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
    quarks = tuple(
        quark.model_copy(
            update={
                "pseudofermions": plan.pseudofermions,
                "degree": max(plan.force.degree),
                "spectrum": plan.range,
            }
        )
        for quark, plan in zip(parameters.quarks, plans, strict=True)
    )
    md = parameters.md.model_copy(update={"steps": parameters.steps})
    return parameters.model_copy(update={"quarks": quarks, "md": md})


def _tolerable_error(parameters: Parameters) -> float:
    """The error of the force's approximation that makes ln C scatter by about `noise`.

    Each of the 3V/2 eigenvalues of each pseudofermion adds an independent error to ln C.
    """
    noise, accept = 0.02, parameters.accept
    if accept.method == "noisy":
        # Keep Ĉ ten standard deviations away from the value that makes P exceed 1.
        noise = min(noise, max(1e-4, accept.room / 10))
    fields = sum(quark.fields for quark in parameters.quarks)
    return noise / math.sqrt(1.5 * math.prod(parameters.lattice.size) * max(fields, 1))


def _plan(quark: QuarkTable, parameters: Parameters, error: float) -> QuarkPlan:
    count, alpha, method = quark.fields, quark.alpha, parameters.accept.method
    span = lower, upper = _range(quark)
    if parameters.md.noisy_force:  # It needs only M⁻¹, whatever the flavours.
        return QuarkPlan(quark.mass, count, _lowest_degree(Fraction(-1), *span, error))
    plan = QuarkPlan(quark.mass, count, _force(quark, alpha, error))
    if plan.force.error > 0.9 or (method == "noisy" and plan.largest_delta > LARGEST_DELTA):
        harm = "for the noisy step's series to converge" if method == "noisy" else "to be of use"
        raise InputError(
            f"degree = {quark.degree} has an error of {plan.force.error:.2g} on "
            f"[{lower:g}, {upper:g}], too large {harm}. Raise the degree or leave it out."
        )
    if method == "metropolis" and plan.force.error > 0:
        action = _lowest_degree(-alpha, *span, ACCURATE)
        heatbath = _lowest_degree(alpha / 2, *span, ACCURATE) if action.error > 0 else None
        return replace(plan, action=action, heatbath=heatbath)
    return plan


def _range(quark: QuarkTable) -> tuple[float, float]:
    lower, upper = quark.spectrum or safe_spectrum(quark.mass)
    if upper <= quark.mass**2 or lower >= safe_spectrum(quark.mass)[1]:
        raise InputError(
            f"spectrum = [{lower:g}, {upper:g}] misses the spectrum of M, which starts near "
            f"m² = {quark.mass**2:g}."
        )
    return lower, upper


def _force(quark: QuarkTable, alpha: Fraction, error: float) -> Approximation:
    span, degree = _range(quark), quark.degree
    if quark.force == "rational":
        if degree is None or alpha == 1:
            return _lowest_degree(-alpha, *span, error)
        return approx.rational(-alpha, *span, (degree, degree))
    if degree is None:
        lowest = approx.lowest_polynomial(-alpha, *span, error, quark.approximation)
        if lowest.degree[0] > 0:
            return lowest
    return approx.polynomial(-alpha, *span, degree or 1, quark.approximation)


def _lowest_degree(power: Fraction, lower: float, upper: float, error: float) -> Rational:
    """For a very heavy quark a constant would do, but the solver needs a pole."""
    r = approx.lowest_degree(power, lower, upper, error)
    return r if r.poles else approx.rational(power, lower, upper, (1, 1))
