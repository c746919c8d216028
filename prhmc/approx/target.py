"""The function to approximate, and what theory predicts about approximating it."""

import math
from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True)
class Target:
    """The function x^power on [lower, upper]."""

    power: Fraction
    lower: float
    upper: float

    def __str__(self) -> str:
        return f"x^({self.power}) on [{self.lower:.12g}, {self.upper:.12g}]"

    @property
    def ratio(self) -> float:
        """The relative error depends on the range only through this."""
        return self.lower / self.upper

    @property
    def polynomial_rate(self) -> float:
        """The fall of ln(error) with each degree of a polynomial, at high degree (Bernstein)."""
        return 2 * math.atanh(math.sqrt(self.ratio))

    @property
    def rational_rate(self) -> float:
        """The fall of ln(error) from [n, n] to [n + 1, n + 1], at high degree (Zolotarev).

        It is 2π K(k) / K(k') with k² the ratio, and K(k) = π / (2 agm(1, k')).
        """
        return 2 * math.pi * _agm(math.sqrt(self.ratio)) / _agm(math.sqrt(1 - self.ratio))

    def predicted_log_error(self, n: int, d: int) -> float:
        """Estimate ln(error) at degree [n, d]: closely if n = d and |power| < 1, else roughly."""
        # The jump of x^a across its cut is proportional to sin(πa). An integer power has no cut.
        jump = math.sin(math.pi * abs(self.power - round(self.power))) or 1.0
        diagonal = (min(n, d) + 0.5) * self.rational_rate
        return math.log(4 * jump) - diagonal - abs(n - d) * self.polynomial_rate

    def is_exact_at(self, n: int, d: int) -> bool:
        """Whether x^power is itself a rational function of degree [n, d] or less."""
        return self.power.denominator == 1 and -d <= self.power <= n


def _agm(b: float) -> float:
    """The arithmetic-geometric mean of 1 and b."""
    a = 1.0
    while a - b > 1e-15 * a:
        a, b = (a + b) / 2, math.sqrt(a * b)
    return a
