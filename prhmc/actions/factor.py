"""One factor of the quarks' determinant, with its approximations. Nothing here is collective.

With M_i = K + m_i², a pseudofermion stands for det f, where f = Π M_i^(α_i). The plain factor is
M^α. Mass preconditioning splits it at heavier masses m₁ < m₂ < … into

    det (M/M₁)^α det (M₁/M₂)^α … det M_n^α.

The first factor needs the long solves but has a small force, so it can take long steps. A factor
may also span flavours, as M_l^(1/2) M_s^(1/4) M_r^(−3/4) does.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import numpy as np

from prhmc import approx
from prhmc.approx import Approximation, Rational, Shifted


@dataclass(frozen=True)
class Product:
    """f = Π (K + m_i²)^(α_i), and the variable x in which it is approximated.

    x is K + m² for the lightest mass. A power of a ratio is a power of x alone, if x is the ratio.
    """

    masses: tuple[float, ...]  # rising
    alphas: tuple[Fraction, ...]

    @property
    def mass(self) -> float:
        return self.masses[0]

    @property
    def heavier(self) -> float | None:
        """The mass in the denominator of x, if x is a ratio."""
        return self.masses[1] if len(self.masses) == 2 and sum(self.alphas) == 0 else None

    @property
    def q(self) -> int:
        """The lowest power of f that has no fractional power of any M_i."""
        return math.lcm(*(alpha.denominator for alpha in self.alphas))

    def variable(self, k: float) -> float:
        """The value of x that belongs to the eigenvalue k of K."""
        return (k + self.mass**2) / (1 if self.heavier is None else k + self.heavier**2)

    def to_the(self, exponent: Fraction) -> tuple[Fraction, Shifted]:
        """f^exponent as x^a Π (x + s)^b: the power a, and the pairs (s, b)."""
        first, *others = zip(self.masses, self.alphas, strict=True)
        shifted = tuple((mass**2 - self.mass**2, exponent * alpha) for mass, alpha in others)
        return exponent * first[1], () if self.heavier else shifted

    def describe(self) -> str:
        """x, in words."""
        return f"M({self.mass:g})" + (f" / M({self.heavier:g})" if self.heavier else "")

    def formula(self) -> str:
        """f, in words."""
        return " ".join(f"M({m:g})^({a})" for m, a in zip(self.masses, self.alphas, strict=True))


@dataclass(frozen=True)
class Factor(Product):
    """Some pseudofermions, each of which stands for det f."""

    pseudofermions: int
    force: Approximation  # r ≈ 1/f, of low degree
    action: Rational | None = None  # 1/f, accurate. Without it the action is r too.
    # √f, or r^(−1/2) up to its norm if the action is r. Without it the action has its own.
    sampler: Rational | None = None

    @property
    def needs_correction(self) -> bool:
        """Whether the action stands for another weight than det f."""
        return self.action is None and self.force.error > 0

    @property
    def sampler_scale(self) -> float:
        """What `sampler` must be multiplied by."""
        r = self.force
        return r.norm**-0.5 if self.action is None and isinstance(r, Rational) else 1.0

    def delta(self, x: float) -> float:
        """Δ = 1 − (f r)^q."""
        with np.errstate(over="ignore", invalid="ignore"):
            return float(1 - np.float64(1 + approx.relative_error(self.force, x)) ** self.q)

    @property
    def largest_delta(self) -> float:
        """A bound on Δ over the range."""
        return (1 + self.force.error) ** self.q - 1

    @property
    def rho(self) -> float:
        """The chance that the series for ln(1 − Δ) goes on. Its variance is finite for Δ² < ρ."""
        return max(0.25, self.largest_delta)

    @property
    def functions(self) -> dict[str, Approximation]:
        """Those that the factor has, by the names under which they are stored and printed."""
        roles = {"force": self.force, "action": self.action, "heatbath": self.sampler}
        return {role: r for role, r in roles.items() if r is not None}

    def to_dict(self) -> dict[str, Any]:
        return {
            "masses": list(self.masses),
            "alphas": [str(alpha) for alpha in self.alphas],
            "pseudofermions": self.pseudofermions,
            **{role: approx.to_dict(r) for role, r in self.functions.items()},
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        names = {"force": "force", "action": "action", "heatbath": "sampler"}
        functions: dict[str, Any] = {
            name: approx.from_dict(stored[role]) for role, name in names.items() if role in stored
        }
        masses, alphas = tuple(stored["masses"]), tuple(map(Fraction, stored["alphas"]))
        return cls(masses, alphas, stored["pseudofermions"], **functions)
