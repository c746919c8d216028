"""The function to approximate, and what theory predicts about approximating it."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import Self, TypeAlias

# The pairs (s, b) of a product Π (x + s)^b, with positive and rising shifts s.
Shifted: TypeAlias = tuple[tuple[float, Fraction], ...]


def formula(power: Fraction, shifted: Shifted) -> str:
    """x^power Π (x + s)^b, as text."""
    return " ".join([f"x^({power})", *(f"(x + {s:.6g})^({b})" for s, b in shifted)])


@dataclass(frozen=True)
class Target:
    """The function x^power Π (x + s)^b on [lower, upper]. Mostly it is x^power alone."""

    power: Fraction
    lower: float
    upper: float
    shifted: Shifted = ()

    def __str__(self) -> str:
        return f"{formula(self.power, self.shifted)} on [{self.lower:.12g}, {self.upper:.12g}]"

    @property
    def terms(self) -> Shifted:
        """All the pairs (s, b), beginning with that of x^power."""
        return (0.0, self.power), *self.shifted

    @property
    def slopes(self) -> list[Fraction]:
        """The running sums of the powers. Well between two shifts, f goes as x to that sum."""
        return list(accumulate(b for _, b in self.terms))

    def reciprocal(self) -> Self:
        return replace(self, power=-self.power, shifted=tuple((s, -b) for s, b in self.shifted))

    @property
    def cuts(self) -> list[tuple[float, float]]:
        """The intervals of -x in which a product is not real: those with a fractional slope."""
        between = pairwise([*(s for s, _ in self.terms), math.inf])
        cuts = [ends for ends, a in zip(between, self.slopes, strict=True) if a.denominator > 1]
        return cuts or [(0.0, math.inf)]

    @property
    def has_gaps(self) -> bool:
        """Whether the cuts fall into several pieces. The error then falls faster than predicted."""
        return any(end < start for (_, end), (start, _) in pairwise(self.cuts))

    @property
    def ratio(self) -> float:
        """The ratio of the range's ends, which decides how fast the error falls with the degree.

        It is taken in y = (x + first) / (1 + x / last), where the cuts reach from -first to
        -last. In y they span the whole negative axis, as that of x^a does in x.
        """
        first = self.cuts[0][0]
        return (self.lower + first) / (self.upper + first) * self.stretch

    @property
    def stretch(self) -> float:
        """How much the denominator of y grows over the range."""
        last = self.cuts[-1][1]
        return (1 + self.upper / last) / (1 + self.lower / last)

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
        jump = max(math.sin(math.pi * abs(a - round(a))) for a in self.slopes) or 1.0
        diagonal = (min(n, d) + 0.5) * self.rational_rate
        return math.log(4 * jump) - diagonal - abs(n - d) * self.polynomial_rate

    @property
    def is_rational(self) -> bool:
        return all(b.denominator == 1 for _, b in self.terms)

    def is_exact_at(self, n: int, d: int) -> bool:
        """Whether the target is itself a rational function of degree [n, d] or less."""
        powers = [b for _, b in self.terms]
        above, below = sum(b for b in powers if b > 0), -sum(b for b in powers if b < 0)
        return self.is_rational and above <= n and below <= d


def _agm(b: float) -> float:
    """The arithmetic-geometric mean of 1 and b."""
    a = 1.0
    while a - b > 1e-15 * a:
        a, b = (a + b) / 2, math.sqrt(a * b)
    return a
