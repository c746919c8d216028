"""The ends of the spectrum of M, for the lightest quark."""

from prhmc.domain.rng import Rng
from prhmc.measure.subject import Subject
from prhmc.observables.eigenvalues import Eigenvalues
from prhmc.observables.measurement import Arrays
from prhmc.solvers.eigenvalues import extreme_eigenvalues


def take(measurement: Eigenvalues, subject: Subject, rng: Rng) -> Arrays:
    light = min(subject.quarks, key=lambda quark: quark.mass)
    dirac = subject.operators.dirac(light.variant)
    ends = extreme_eigenvalues(dirac, light.mass**2, rng, measurement.tolerance)
    return dict(zip(measurement.arrays, ends, strict=True))
