"""The gauge actions: Wilson's, and those that add rectangles and parallelograms to it."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from prhmc.actions.defect import Defect
from prhmc.domain.lattice import Lattice
from prhmc.domain.rng import Rng
from prhmc.fields import programs
from prhmc.fields.gauge import GaugeField
from prhmc.kernels.jit import Field, Reals
from prhmc.paths.tape import Formula
from prhmc.paths.walks import loops_by_corners, parallelograms, plaquettes, rectangles

# The actions whose rectangles have a fixed weight. Papers give c₁/c₀, with c₀ + 8c₁ = 1.
RECTANGLES = {"wilson": 0.0, "iwasaki": -0.331 / 3.648, "dbw2": -1.4069 / 12.2552}


@dataclass(frozen=True)
class GaugeAction:
    """S = β Σ c (1 − Re tr loop / 3), with c = 1 for the plaquettes. A `Term`.

    A site has 6 plaquettes, 12 rectangles and 16 parallelograms. Wilson's has only the first.
    """

    beta: float
    rectangle: float = 0.0
    parallelogram: float = 0.0
    force_precision: Any = np.float64
    defect: Defect | None = None

    @classmethod
    def tree_level(cls, beta: float, u0: float) -> Self:
        return cls(beta, -1 / (20 * u0**2))

    @classmethod
    def one_loop(cls, beta: float, u0: float, flavors: int) -> Self:
        """MILC's form for HISQ quarks, where −ln u₀ stands for the coupling."""
        rectangle = -(1 - (0.6264 - 1.1746 * flavors) * math.log(u0)) / (20 * u0**2)
        return cls(beta, rectangle, (0.0433 - 0.0156 * flavors) * math.log(u0) / u0**2)

    @property
    def loops(self) -> Formula:
        return _loops(self.rectangle, self.parallelogram)

    @property
    def quick_loops(self) -> Formula:
        """The same sum of traces, whose force needs less time but more memory."""
        return _by_corners(self.rectangle, self.parallelogram) if self.parallelogram else self.loops

    @property
    def is_wilsons(self) -> bool:
        """Whether it has only plaquettes, all with one weight."""
        return not (self.rectangle or self.parallelogram or self.defect)

    def link_weights(self, lattice: Lattice) -> Reals | None:
        """The factors [site, μ] that the links get before the loops are taken, if any."""
        return self.defect.link_weights(lattice) if self.defect else None

    def refresh(self, links: GaugeField, rng: Rng) -> None:
        pass

    def value(self, links: GaugeField) -> float:
        (traces,) = programs.sum_of_traces(links.lattice, self.quick_loops, self._bundle(links))
        on_unit_links = 6 + 12 * self.rectangle + 16 * self.parallelogram
        return self.beta * (on_unit_links * links.lattice.volume - traces / 3)

    def push(self, momenta: Field, step: float, links: GaugeField) -> None:
        with links.lattice.clock("gauge force"):
            self._push(momenta, step, links, self.quick_loops)

    def add_force(self, out: Field, step: float, links: GaugeField) -> None:
        """The same in little memory, booked to whatever the clock is timing."""
        self._push(out, step, links, self.loops)

    def _push(self, out: Field, step: float, links: GaugeField, loops: Formula) -> None:
        u = self._bundle(links, self.force_precision)
        programs.push(links.lattice, out, -step * self.beta / 3, loops, [u])

    def _bundle(self, links: GaugeField, dtype: Any = np.float64) -> Field:
        """A real factor commutes with U → exp(iεP) U, so the force needs no formula of its own."""
        bundle = links.bundle(dtype)
        if self.defect:
            self.defect.weaken(links.lattice, bundle)
        return bundle


@cache
def _loops(rectangle: float, parallelogram: float) -> Formula:
    return lambda u: [plaquettes(u) + rectangle * rectangles(u) + parallelogram * parallelograms(u)]


@cache
def _by_corners(rectangle: float, parallelogram: float) -> Formula:
    return lambda u: [loops_by_corners(u, rectangle, parallelogram)]
