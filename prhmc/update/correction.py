"""The noisy estimate of what the guidance Hamiltonian leaves out. All of it is collective.

Integrating out a pseudofermion gives det r(M)⁻¹ in place of det M^α. So the true weight is
exp(−H) C(U), where with α = p/q each pseudofermion contributes

    ln C = (1/q) tr ln(1 − Δ),    Δ = 1 − M^p r(M)^q.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

from prhmc.actions.quarks import Pseudofermion, QuarkAction
from prhmc.domain.streams import Streams
from prhmc.fields.gauge import GaugeField
from prhmc.kernels.jit import Complexes
from prhmc.operators.staggered import Dirac


def unbiased_exp(sample: Callable[[Streams], float], rng: Streams) -> float:
    """An unbiased estimate of exp⟨x⟩ from independent samples of x.

    It is 1 + x₁ + x₁x₂ + …, going on to the k-th term with probability 1/k, which makes the 1/k!
    of the series. The exponential of one sample would be too large on average.
    """
    total = term = 1.0
    for k in itertools.count(1):
        if rng.sub("go on", k).uniform() >= 1 / k:
            break
        term *= sample(rng.sub("sample", k))
        total += term
    return total


@dataclass(frozen=True)
class Correction:
    quarks: QuarkAction

    def estimate(self, old: GaugeField, new: GaugeField, rng: Streams) -> float:
        """An unbiased estimate of C(new) / C(old)."""
        before, after = self.quarks.fermions.operator(old), self.quarks.fermions.operator(new)
        return unbiased_exp(lambda rng: self.log_ratio(before, after, rng), rng)

    def log_ratio(self, before: Dirac, after: Dirac, rng: Streams) -> float:
        """One unbiased sample of ln C(after) − ln C(before)."""
        # The same random numbers on both fields make much of the noise cancel.
        return sum(
            self._log(field, after, rng.sub(index)) - self._log(field, before, rng.sub(index))
            for index, field in enumerate(self.quarks.fields)
            if field.plan.needs_correction
        )

    def _log(self, field: Pseudofermion, dirac: Dirac, rng: Streams) -> float:
        """One sample of (1/q) tr ln(1 − Δ) = −(1/q) Σ tr Δ^k / k.

        The series reaches its k-th term with probability ρ^(k−1).
        """
        rho = field.plan.rho
        chance = 1 - rng.sub("order").uniform()
        left = right = dirac.space.z4_noise(rng.sub("noise"))
        total, k = 0.0, 1
        while chance <= rho ** (k - 1):
            # η†Δ^k η, with half of the powers on each side, takes half of the solves.
            left, right = (right, self._delta(field, dirac, right)) if k % 2 else (right, right)
            total -= dirac.space.dot(left, right) / (k * rho ** (k - 1))
            k += 1
        return total / field.plan.alpha.denominator

    def _delta(self, field: Pseudofermion, dirac: Dirac, source: Complexes) -> Complexes:
        """Δ source."""
        p, q = field.plan.alpha.as_integer_ratio()
        result = source
        for k in range(q):
            result = field.action.apply(dirac, result, self.quarks.precise)
            # Spread the factors of M among those of r, so that rounding errors stay small.
            if (k + 1) * p // q > k * p // q:
                result = dirac.shifted(field.plan.mass**2, result)
        return dirac.space.combine(1.0, source, -1.0, result)
