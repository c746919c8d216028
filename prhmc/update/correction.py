"""The noisy estimate of what the guidance Hamiltonian leaves out. All of it is collective.

Integrating out a pseudofermion gives det r⁻¹ in place of det f, where f = Π (K + m_i²)^(α_i).
So the true weight is exp(−H) C(U), where with α_i = p_i/q each pseudofermion contributes

    ln C = (1/q) tr ln(1 − Δ),    Δ = 1 − Π (K + m_i²)^(p_i) r^q.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from prhmc.actions.quarks import Pseudofermion, QuarkAction
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.kernels.jit import Reals
from prhmc.solvers.quadrature import Form
from prhmc.solvers.solver import Batch, Later
from prhmc.solvers.tridiagonal import Tridiagonal

_SMALL = 0.125


def unbiased_exp(sample: Callable[[Rng], float], rng: Rng, rate: float = 1.0) -> float:
    """An unbiased estimate of exp⟨x⟩ from independent samples of x.

    It is 1 + x₁ + x₁x₂ + …, going on to the k-th term with probability 1/k, which makes the 1/k!
    of the series. The exponential of one sample would be too large on average.

    A term that is reached less often than that weighs more, to make up for it. So the first is
    sampled only at the given rate, and those after a small term rarely.
    """
    total = term = 1.0
    for k in itertools.count(1):
        chance = rate if k == 1 else min(1.0, abs(term) / _SMALL)
        if not rng.sub("go on", k).uniform() < chance / k:
            break
        term *= sample(rng.sub("sample", k)) / chance
        total += term
    return total


@dataclass(frozen=True)
class Correction:
    quarks: QuarkAction
    rate: float = 1.0  # the share of the estimates that take any sample

    def estimate(self, old: GaugeField, new: GaugeField, rng: Rng) -> float:
        """An unbiased estimate of C(new) / C(old)."""
        with old.lattice.clock("noisy correction"):
            return unbiased_exp(lambda rng: self.log_ratio(old, new, rng), rng, self.rate)

    def scatter(self, old: GaugeField, new: GaugeField, rng: Rng) -> float:
        """How far an estimate that takes a sample strays from 1, from a dozen samples."""
        squares = (self.log_ratio(old, new, rng.sub(n)) ** 2 for n in range(12))
        return math.sqrt(fmean(squares)) / self.rate

    def log_ratio(self, old: GaugeField, new: GaugeField, rng: Rng) -> float:
        """One unbiased sample of ln C(new) − ln C(old)."""
        # The same random numbers on both fields make much of the noise cancel.
        return self._log(new, rng) - self._log(old, rng)

    def _log(self, links: GaugeField, rng: Rng) -> float:
        def ask(index: int, batch: Batch) -> Later[float]:
            return self._share(quarks.fields[index], batch, rng.sub(index))

        quarks = self.quarks
        inexact = [n for n, field in enumerate(quarks.fields) if field.factor.needs_correction]
        return sum(quarks.for_each_field(quarks.fermions.on(links), quarks.precise, ask, inexact))

    def _share(self, field: Pseudofermion, batch: Batch, rng: Rng) -> Later[float]:
        """One sample of (1/q) tr ln(1 − Δ) = −(1/q) Σ tr Δ^k / k.

        The series reaches its k-th term with probability ρ^(k−1).
        """
        factor, chance = field.factor, 1 - rng.sub("order").uniform()

        def series(matrix: Tridiagonal, v: Reals) -> Reals:
            total, k = np.zeros_like(v), 1
            while chance <= (weight := factor.rho ** (k - 1)):
                v = delta(field, matrix, v)
                total -= v / (k * weight)
                k += 1
            return total / factor.q

        # All the powers of Δ come from one Krylov space, for less than the price of one solve.
        noise = batch.dirac.space.z4_noise(rng.sub("noise"))
        poles = [m**2 for m, alpha in zip(factor.masses, factor.alphas, strict=True) if alpha < 0]
        shift = min([field.action.lowest_shift, *poles])  # of the nearest pole of Δ
        return batch.expectation(Form(series, shift, noise, max(1e-12, factor.largest_delta)))


def delta(field: Pseudofermion, matrix: Tridiagonal, v: Reals) -> Reals:
    """Δ v, in a Krylov space."""
    factor, result = field.factor, v
    q = factor.q
    slopes = list(itertools.accumulate(q // a.denominator * a.numerator for a in factor.alphas))
    for k in range(q):
        result = field.action.projected(matrix, result)
        # Between two masses each r falls as K^(−slope/q). Make up for every whole power of K as
        # soon as it is lost, so that no part of the spectrum sinks into rounding error.
        due = [(k + 1) * slope // q - k * slope // q for slope in slopes]
        for mass, (below, above) in zip(factor.masses, itertools.pairwise([0, *due]), strict=True):
            if above > below:
                result = matrix.times(mass**2, result)
            elif above < below:
                result = matrix.partial_fractions(0.0, np.ones(1), np.array([mass**2]), result)
    return v - result
