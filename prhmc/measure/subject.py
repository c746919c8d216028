"""The gauge field that is being measured, with all that its measurements share."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

from prhmc.fields.gauge import GaugeField
from prhmc.fields.smearing import smear_spatial_links
from prhmc.observables.measurement import Context
from prhmc.operators.staggered import Fermions, Operators
from prhmc.parameters import Species
from prhmc.solvers.solver import Solver

Shared = TypeVar("Shared")


@dataclass(frozen=True)
class Subject:
    """Everything here is collective."""

    links: GaugeField
    fermions: Fermions | None
    context: Context
    quarks: Sequence[Species]
    solver: Solver
    source: Sequence[int] | None = None  # the site of point sources, or else a random one
    _shared: dict[str, tuple[Hashable, Any]] = field(default_factory=dict)

    def once(self, what: str, how: Hashable, make: Callable[[], Shared]) -> Shared:
        """What `make` gives, such as a propagator. It is kept until one is made in another way."""
        if what not in self._shared or self._shared[what][0] != how:
            self._shared.pop(what, None)
            self._shared[what] = how, make()
        return self._shared[what][1]

    @cached_property
    def operators(self) -> Operators:
        assert self.fermions
        return self.fermions.on(self.links)

    def smeared(self, method: str, steps: int, weight: float | None) -> GaugeField:
        """The links, with the spatial ones smeared."""
        how = method, steps, weight or 0.0
        return self.once("smeared", how, lambda: smear_spatial_links(self.links, *how))
