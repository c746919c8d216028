"""The rules that accept or reject a trajectory."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol

from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.update.protocol import Outcome

COLUMNS = "delta_h", "correction", "p_accept"


@dataclass(frozen=True)
class Verdict:
    accepted: bool
    delta_h: float | None  # None where there is no Hamiltonian
    probability: float  # before clipping
    correction: float | None = None  # Ĉ, where the rule estimates it

    @property
    def violation(self) -> int:
        """1 if the probability is above 1, −1 if it is below 0, and 0 if it is a probability."""
        return (self.probability > 1) - (self.probability < 0)

    def outcome(self, old: GaugeField, new: GaugeField) -> Outcome:
        values = self.delta_h, self.correction, self.probability
        links, rejected = (new, None) if self.accepted else (old, new)
        return Outcome(links, dict(zip(COLUMNS, values, strict=True)), rejected, self.violation)


class Rule(Protocol):
    exact: ClassVar[bool]

    def decide(self, delta_h: float, old: GaugeField, new: GaugeField, rng: Rng) -> Verdict:
        """Collective."""


def boltzmann_factor(delta_h: float) -> float:
    """exp(−δH), kept finite."""
    return math.exp(min(-delta_h, 700.0))


@dataclass(frozen=True)
class KennedyKuti:
    """A rule that is linear in the ratio R of the weights, so an unbiased estimate of R will do.

    The sign of δH orders the two states. It must not depend on the noise.
    """

    exact: ClassVar[bool] = True

    lambda_plus: float
    lambda_minus: float
    estimate_correction: Callable[[GaugeField, GaugeField, Rng], float]

    def decide(self, delta_h: float, old: GaugeField, new: GaugeField, rng: Rng) -> Verdict:
        correction = self.estimate_correction(old, new, rng.sub("correction"))
        ratio = boltzmann_factor(delta_h) * correction
        if delta_h > 0:
            probability = self.lambda_minus + self.lambda_plus * ratio
        else:
            probability = self.lambda_plus + self.lambda_minus * ratio
        return Verdict(rng.uniform() < probability, delta_h, probability, correction)


class Metropolis:
    exact: ClassVar[bool] = True

    def decide(self, delta_h: float, old: GaugeField, new: GaugeField, rng: Rng) -> Verdict:
        probability = min(1.0, boltzmann_factor(delta_h))
        return Verdict(rng.uniform() < probability, delta_h, probability)


class AlwaysAccept:
    exact: ClassVar[bool] = False

    def decide(self, delta_h: float, old: GaugeField, new: GaugeField, rng: Rng) -> Verdict:
        return Verdict(True, delta_h, 1.0)
