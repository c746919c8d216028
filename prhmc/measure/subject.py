"""The gauge field that is being measured, with all that its measurements share."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.fields.smearing import smear_spatial_links
from prhmc.observables.low_modes import UsesModes, most_modes
from prhmc.observables.measurement import Context
from prhmc.operators.low_modes import LowModes
from prhmc.operators.staggered import Fermions, Operators
from prhmc.parameters import Species
from prhmc.paths.quarks import Variant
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
    rng: Rng = field(default_factory=lambda: Rng(0, 0))  # for what they share
    has_room: bool = True  # for low modes that nobody has asked for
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

    def solver_for(
        self, variant: Variant, measurement: UsesModes, masses: Sequence[float]
    ) -> Solver:
        """For these quarks of one operator. It has the low modes, if they are asked for or pay."""
        work = measurement.demand(masses, self.solver.tolerance)
        solver = self.solver.to(work.tolerance)
        mass = min(quark.mass for quark in self.quarks if quark.variant == variant)
        is_allowed = self.has_room or measurement.modes != "auto"
        if not (is_allowed and most_modes(measurement.modes, self.links.lattice.volume, mass)):
            return solver
        low = self.once("low modes", variant, lambda: LowModes(mass, self.rng.sub("low modes")))
        return low.deflate(self.operators.dirac(variant), solver, measurement.modes, work)

    def smeared(self, method: str, steps: int, weight: float | None) -> GaugeField:
        """The links, with the spatial ones smeared."""
        how = method, steps, weight or 0.0
        return self.once("smeared", how, lambda: smear_spatial_links(self.links, *how))
