"""The plaquette."""

from prhmc.domain.rng import Rng
from prhmc.measure.subject import Subject
from prhmc.observables.measurement import Arrays
from prhmc.observables.plaquette import Plaquette


def take(measurement: Plaquette, subject: Subject, rng: Rng) -> Arrays:
    return {"plaquette": subject.links.plaquette()}
