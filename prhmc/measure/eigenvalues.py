"""The ends of the spectrum of M, for the lightest quark."""

from collections.abc import Sequence
from dataclasses import dataclass

from prhmc.domain.rng import Rng
from prhmc.measure.measurement import Measurement, Reading, Subject
from prhmc.parameters import Species
from prhmc.solvers.eigenvalues import extreme_eigenvalues


@dataclass(frozen=True)
class Eigenvalues(Measurement):
    quarks: Sequence[Species]
    tolerance: float

    @property
    def columns(self) -> list[str]:
        return ["lambda_min", "lambda_max"]

    def take(self, subject: Subject, rng: Rng) -> Reading:
        if not self.quarks:
            return Reading()
        light = min(self.quarks, key=lambda quark: quark.mass)
        dirac = subject.operators.dirac(light.variant)
        ends = extreme_eigenvalues(dirac, light.mass**2, rng, self.tolerance)
        return Reading(dict(zip(self.columns, ends, strict=True)))
