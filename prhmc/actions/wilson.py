"""Wilson's gauge action."""

from dataclasses import dataclass

from prhmc.domain.streams import Streams
from prhmc.fields.gauge import GaugeField
from prhmc.kernels.gauge import push_by_plaquettes
from prhmc.kernels.jit import Field


@dataclass(frozen=True)
class WilsonAction:
    """S = β Σ (1 − Re tr U_p / 3), over the six plaquettes of each site. A `Term`."""

    beta: float

    def refresh(self, links: GaugeField, rng: Streams) -> None:
        pass

    def value(self, links: GaugeField) -> float:
        return self.beta * 6 * links.lattice.volume * (1 - links.plaquette())

    def push(self, momenta: Field, step: float, links: GaugeField) -> None:
        with links.lattice.clock("gauge force"):
            for part in links.lattice.gauge_stencil.overlapped(links.data):
                push_by_plaquettes(momenta, step * self.beta, links.data, *part)
