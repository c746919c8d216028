"""Lüscher and Weisz's improved gauge action."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Self

from prhmc.domain.streams import Streams
from prhmc.fields.gauge import GaugeField
from prhmc.kernels.jit import Field
from prhmc.paths.smearing import TURNS
from prhmc.paths.tape import Matrices
from prhmc.paths.walks import MU, NU, RHO, walk


@dataclass(frozen=True)
class SymanzikAction:
    """S = β Σ c (1 − Re tr loop / 3), with c = 1 for the plaquettes. A `Term`.

    A site has 6 plaquettes, 12 rectangles and 16 parallelograms.
    """

    beta: float
    rectangle: float
    parallelogram: float

    @classmethod
    def tree_level(cls, beta: float, u0: float) -> Self:
        return cls(beta, -1 / (20 * u0**2), 0.0)

    @classmethod
    def one_loop(cls, beta: float, u0: float, flavors: int) -> Self:
        """MILC's form for HISQ quarks, where −ln u₀ stands for the coupling."""
        rectangle = -(1 - (0.6264 - 1.1746 * flavors) * math.log(u0)) / (20 * u0**2)
        return cls(beta, rectangle, (0.0433 - 0.0156 * flavors) * math.log(u0) / u0**2)

    def refresh(self, links: GaugeField, rng: Streams) -> None:
        pass

    def value(self, links: GaugeField) -> float:
        groups = self._loops(Matrices.of(links))
        traces = sum(c * a.inner(b) for group in groups for c, a, b in group)
        # The rectangles come with as many loops that go nowhere, and have the trace 3.
        on_unit_links = 3 * (6 + 24 * self.rectangle + 16 * self.parallelogram)
        return self.beta * (on_unit_links * links.lattice.volume - traces) / 3

    def push(self, momenta: Field, step: float, links: GaugeField) -> None:
        with links.lattice.clock("gauge force"):
            u = Matrices.of(links, for_force=True)
            for group in self._loops(u):
                for c, a, b in group:
                    a.seed_inner(-self.beta * c / 3, b)
                u.tape.play_back()  # That frees the group's memory.
            u.push(momenta, step)

    def _loops(self, u: Matrices) -> Iterator[list[tuple[float, Matrices, Matrices]]]:
        """Each loop as its weight and two ways between the same sites, in independent groups."""
        for turn in TURNS:
            staples = u.zeros().add_staples(1.0, u, u, turn)
            # A plaquette is met from its four links. Two opposite staples make a rectangle.
            yield [(1 / 4, u, staples), (self.rectangle / 2, staples, staples)]
        for nu, rho in product((NU, -NU), (RHO, -RHO)) if self.parallelogram else ():
            yield [(self.parallelogram, walk(u, MU, nu, rho), walk(u, rho, nu, MU))]
