"""The plaquette."""

from collections.abc import Iterator

from prhmc.observables.measurement import Measurement, Released, Samples
from prhmc.statistics.cumulants import with_cumulants
from prhmc.statistics.estimates import Quantity


class Plaquette(Measurement):
    """The plaquette"""

    kind = "plaquette"
    arrays = ("plaquette",)
    released = Released(every=1, columns={"plaquette": "plaquette"})
    unasked = True

    def reduce(self, samples: Samples) -> Iterator[Quantity]:
        mean = samples.quantity("plaquette", samples["plaquette"], of_the_phase=True, headline=True)
        return with_cumulants(mean, samples.context.volume)
