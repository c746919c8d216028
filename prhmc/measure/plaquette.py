"""The plaquette."""

from prhmc.domain.rng import Rng
from prhmc.measure.measurement import Measurement, Reading, Subject


class Plaquette(Measurement):
    @property
    def columns(self) -> list[str]:
        return ["plaquette"]

    def take(self, subject: Subject, rng: Rng) -> Reading:
        return Reading({"plaquette": subject.links.plaquette()})
