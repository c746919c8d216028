"""What the molecular dynamics asks of each term of the action."""

from typing import Protocol

from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.kernels.jit import Field


class Term(Protocol):
    """All three operations are collective."""

    def refresh(self, links: GaugeField, rng: Rng) -> None:
        """Draw the term's own fields, if it has any, for a new trajectory."""

    def value(self, links: GaugeField) -> float:
        """The action S."""

    def push(self, momenta: Field, step: float, links: GaugeField) -> None:
        """P += step × F, where dS/dε = −Σ tr(P F) under U → exp(iεP) U."""
