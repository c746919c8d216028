"""Finding and removing the quarks' signs that another code has left in its links.

Many codes multiply the staggered phases η_μ(x) = ±1 and the −1 of an antiperiodic boundary into
their links, and some save them so. `Signs` is local, and the two searches are collective.
"""

import math
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from prhmc.fields.gauge import GaugeField
from prhmc.io.gauge.formats.averages import plaquette
from prhmc.io.gauge.slabs import slabs
from prhmc.kernels.jit import Integers
from prhmc.kernels.simd import LANES

_AXES = "xyzt"

# For μ = x, y, z, t, the terms of the exponent of −1 in η_μ. So "1xy" stands for (−1)^(1+x+y).
Phases = tuple[str, ...]
_NO_PHASES: Phases = ("", "", "", "")
_CONVENTIONS: dict[Phases, str] = {
    ("t", "xt", "xyt", ""): "MILC's convention",
    ("", "x", "xy", "xyz"): "the convention of Grid and most textbooks",
    ("1", "1x", "1xy", "1xyz"): "Chroma's convention",
    ("1yzt", "zt", "1t", ""): "the TIFR convention",
}
_SIGNIFICANCE = 5  # standard deviations
_NOISE = 0.15  # √volume × the standard deviation of a change in `_smoothness`, for random links


@dataclass(frozen=True)
class Signs:
    phases: Phases = _NO_PHASES
    boundaries: tuple[tuple[int, int], ...] = ()  # μ and n: U_μ has a −1 where x_μ = n.

    def __bool__(self) -> bool:
        return self.staggered or bool(self.boundaries)

    @property
    def staggered(self) -> bool:
        return self.phases != _NO_PHASES

    def at(self, coordinates: Integers) -> Integers:
        """±1 for the four links of each site."""
        exponents = np.zeros_like(coordinates)
        for mu, terms in enumerate(self.phases):
            for term in terms:
                exponents[:, mu] += 1 if term == "1" else coordinates[:, _AXES.index(term)]
        for mu, n in self.boundaries:
            exponents[:, mu] += coordinates[:, mu] == n
        return 1 - 2 * (exponents & 1)

    def multiply(self, links: GaugeField, rows: int = 3) -> None:
        """Put the signs into the first rows of each link. Doing so again takes them out."""
        lattice = links.lattice
        links.remembered.pop(links, None)
        for slab in slabs(lattice):
            signs = self.at(lattice.sites.coordinates[slab.sites] + lattice.origin)
            in_lanes = signs.reshape(-1, LANES, 4).swapaxes(1, 2).astype(np.float64)
            matrices = links.data[slab.blocks].reshape(-1, 4, 3, 6, LANES)
            with np.errstate(all="ignore"):  # The links have not been judged yet.
                matrices[:, :, :rows] *= in_lanes[:, :, None, None]

    def describe(self) -> str:
        formulas = (f"(-1)^({'+'.join(terms)})" if terms else "1" for terms in self.phases)
        convention = _CONVENTIONS.get(self.phases, f"the convention {', '.join(formulas)}")
        parts = [f"staggered phases in {convention}"] if self.staggered else []
        parts += [
            f"an antiperiodic boundary sign in the {_AXES[mu]} direction at {_AXES[mu]} = {n}"
            for mu, n in self.boundaries
        ]
        return " and ".join(parts)


def signs_by_determinant(links: GaugeField) -> Signs:
    """The signs in links of three rows, where det(−U) = −1 gives each of them away. Collective.

    They are read off along the axes. The caller must check that they mend all other links too.
    """
    negative = _negative_on_axes(links)
    # Whether the sign of U_μ changes with a step in another direction ν.
    changes = (negative[:, :, 0] != negative[:, :, 1]) & ~np.eye(4, dtype=bool)
    # Staggered phases are those that give every plaquette a −1.
    staggered = all(changes[mu, nu] != changes[nu, mu] for mu, nu in combinations(range(4), 2))
    phases, boundaries = [], []
    for mu, extent in enumerate(links.lattice.size):
        along = negative[mu, mu, :extent]
        usual = staggered and bool(along[0] if extent == 2 else 2 * along.sum() > extent)
        unusual = np.flatnonzero(along != usual)
        if len(unusual) == 1:
            boundaries.append((mu, int(unusual[0])))
        phases.append("1" * usual + "".join(_AXES[nu] for nu in np.flatnonzero(changes[mu])))
    return Signs(tuple(phases) if staggered else _NO_PHASES, tuple(boundaries))


def _negative_on_axes(links: GaugeField) -> Integers:
    """At [μ, ν, n], whether det U_μ < 0 at the site n steps along ν from the origin. Collective."""
    lattice = links.lattice
    negative = np.zeros((4, 4, max(lattice.size)), dtype=np.int64)
    for slab in slabs(lattice):
        coordinates, matrices = slab.coordinates(), slab.take(links).reshape(-1, 4, 3, 3)
        for nu in range(4):
            on_axis = coordinates.sum(axis=1) == coordinates[:, nu]
            with np.errstate(all="ignore"):
                determinants = np.linalg.det(matrices[on_axis]).real
            negative[:, nu, coordinates[on_axis, nu]] = determinants.T < 0
    return lattice.comm.allreduce(negative)


def signs_by_smoothness(links: GaugeField) -> Signs:
    """The signs in links that were stored as two rows. Collective.

    The third row that is rebuilt from two rows of −U is that of +U. The result is in SU(3), but it
    does not fit its neighbours. So we keep each sign whose removal makes the field smoother by far
    more than chance can. A field of pure noise gives no such evidence.
    """
    lattice = links.lattice
    found, best = Signs(), _smoothness(links)

    def smoothness_without(signs: Signs) -> float:
        signs.multiply(links, rows=2)
        smoothness = _smoothness(links)
        signs.multiply(links, rows=2)
        return smoothness

    def improves(candidates: list[Signs], share: float) -> bool:
        """Keep the best if it does. `share` is the part of all plaquettes that each one changes."""
        nonlocal found, best
        values = [smoothness_without(signs) for signs in candidates]
        if max(values) - best < _SIGNIFICANCE * _NOISE * math.sqrt(share / lattice.volume):
            return False
        found, best = candidates[int(np.argmax(values))], max(values)
        return True

    def has_boundary(mu: int) -> bool:
        ends = lattice.size[mu] - 1, 0
        candidates = [replace(found, boundaries=(*found.boundaries, (mu, n))) for n in ends]
        return improves(candidates, share=1 / (2 * lattice.size[mu]))

    improves([Signs(phases) for phases in _CONVENTIONS], share=1)
    # Each boundary that is mended makes the others stand out more, so they are tried again.
    remaining = [0, 1, 2, 3]
    while (mended := next(filter(has_boundary, remaining), None)) is not None:
        remaining.remove(mended)
    return found


def _smoothness(links: GaugeField) -> float:
    """The plaquette plus the mean of |tr U / 3|². Collective.

    The second term speaks for a field whose gauge is fixed, where the first says little.
    """
    matrices = links.data.reshape(-1, 3, 3, 2, LANES)
    traces = matrices[:, 0, 0] + matrices[:, 1, 1] + matrices[:, 2, 2]
    return plaquette(links) + links.lattice.sum(traces * traces) / (36 * links.lattice.volume)
