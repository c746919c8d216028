"""One factor of a quark's determinant, with its approximations. Nothing here is collective.

Mass preconditioning splits det M^α, with M = K + m², at heavier masses m₁ < m₂ < … into

    det (M/M₁)^α det (M₁/M₂)^α … det M_n^α.

The first factor needs the long solves but has a small force, so it can take long steps.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import numpy as np

from prhmc import approx
from prhmc.approx import Approximation, Rational


def variable(k: float, mass: float, heavier: float | None) -> float:
    """The eigenvalue x of a factor's matrix that belongs to the eigenvalue k of K."""
    return (k + mass**2) / (1 if heavier is None else k + heavier**2)


@dataclass(frozen=True)
class Factor:
    """det x^α, where x is K + mass², divided by K + heavier² if there is such a mass."""

    mass: float
    heavier: float | None
    force: Approximation  # r ≈ x^(−α), of low degree
    action: Rational | None = None  # x^(−α), accurate. Without it the action is r too.
    heatbath: Rational | None = None  # x^(α/2), accurate. Without it the action has its own.

    @property
    def alpha(self) -> Fraction:
        return -self.force.power

    def variable(self, k: float) -> float:
        return variable(k, self.mass, self.heavier)

    @property
    def needs_correction(self) -> bool:
        """Whether the action stands for another weight than det x^α."""
        return self.action is None and self.force.error > 0

    def delta(self, x: float) -> float:
        """Δ = 1 − x^p r(x)^q, with α = p/q."""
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
        """Those that the factor has, by their role."""
        roles = {"force": self.force, "action": self.action, "heatbath": self.heatbath}
        return {role: r for role, r in roles.items() if r is not None}

    def describe(self) -> str:
        """x, in words."""
        return f"M({self.mass:g})" + (f" / M({self.heavier:g})" if self.heavier else "")

    def to_dict(self) -> dict[str, Any]:
        stored = {role: approx.to_dict(r) for role, r in self.functions.items()}
        return {"mass": self.mass, **({"heavier": self.heavier} if self.heavier else {}), **stored}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        roles = [role for role in ("force", "action", "heatbath") if role in stored]
        functions: dict[str, Any] = {role: approx.from_dict(stored[role]) for role in roles}
        return cls(stored["mass"], stored.get("heavier"), **functions)
