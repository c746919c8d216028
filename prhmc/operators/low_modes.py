"""The lowest modes of a staggered operator, which are found when they first pay.

The rule counts how often K is applied to a vector. It looks at no clock, and not at the ranks.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prhmc.domain.rng import Rng
from prhmc.domain.sites import ODD
from prhmc.fields.quark import QuarkSpace
from prhmc.kernels.jit import Field, Reals
from prhmc.observables.low_modes import ModeCount, most_modes
from prhmc.operators.dirac import EvenOddDirac
from prhmc.solvers.deflation import DeflatingSolver, low_shifts, rough_cost, rough_modes
from prhmc.solvers.modes import lowest_modes
from prhmc.solvers.operator import Operator
from prhmc.solvers.sketch import SpectrumSketch, sketch_spectrum
from prhmc.solvers.solver import Solver
from prhmc.solvers.subspace import Modes

# If the modes make solves so much quicker, they also carry most of a trace's noise. It may then
# take so much longer with them than without.
_QUICKER, _LONGER = 4, 2
_LONGEST_SKETCH = 500
_CEILING, _LEAST = 7.0, 50  # K's spectrum ends below this, and each mode costs at least this.
_TO_FIND, _TO_DEFLATE = 1e6, 5e4  # Python's overhead is like K on so many sites.


class Demand(NamedTuple):
    """The solves that are to come: for so many sources, each with every one of these lists."""

    sources: int
    masses: Sequence[Sequence[float]]  # Those in one list can share a solve.
    tolerance: float
    is_trace: bool = False


class LowModes:
    """For one operator and its lightest mass. It does not keep the operator's large links."""

    def __init__(self, mass: float, rng: Rng) -> None:
        self._mass, self._rng = mass, rng
        self._sketch: SpectrumSketch | None = None
        self._found: dict[int, Modes] = {}  # by how many were asked for

    def deflate(
        self, dirac: EvenOddDirac, solver: Solver, asked: ModeCount, work: Demand
    ) -> Solver:
        """`solver`, or one like it with the modes if they are asked for or pay. Collective."""
        count = most_modes(asked, dirac.space.lattice.volume, self._mass)
        # A trace decides for itself, so that its noise does not depend on what else is measured.
        if asked == "auto" and self._found and not work.is_trace:
            (count,) = self._found
        elif not count or (asked == "auto" and not self._pay(dirac, count, work)):
            return solver
        if count not in self._found:
            self._found.clear()
            sketch, rng = self._sketch_of(dirac), self._rng.sub("start")
            self._found[count] = rough_modes(dirac, count, self._mass**2, sketch, rng)
        limits = solver.tolerance, solver.max_iterations, solver.precision
        return DeflatingSolver(*limits, modes=self._found[count])

    def _sketch_of(self, dirac: EvenOddDirac) -> SpectrumSketch:
        if not self._sketch:
            steps, shift = min(_LONGEST_SKETCH, round(1 / self._mass)), min(self._mass, 0.1) ** 2
            self._sketch = sketch_spectrum(dirac, self._rng.sub("sketch"), steps, shift)
        return self._sketch

    def _pay(self, dirac: EvenOddDirac, count: int, work: Demand) -> bool:
        volume, longer = dirac.space.lattice.volume, _LONGER if work.is_trace else 1
        slowest = sum(_digits(_CEILING, work.tolerance) / min(masses) for masses in work.masses)
        if longer * work.sources * slowest < _LEAST * count + _TO_FIND / volume:
            return False  # on any field
        sketch, plain, deflated = self._sketch_of(dirac), 0.0, 0.0
        for masses in work.masses:
            shifts = np.unique(masses) ** 2
            alone = _iterations(sketch, shifts[0], work.tolerance)
            slowness = low_shifts(shifts, sketch.level(count))[1]
            plain += work.sources * alone
            deflated += work.sources * min(
                alone, slowness * _digits(sketch.ceiling, work.tolerance)
            )
        overhead = (_TO_FIND + _TO_DEFLATE * work.sources) / volume
        allowed = plain * (longer if _QUICKER * deflated < plain else 1)
        return deflated + rough_cost(sketch, count) + overhead < allowed


class _OnOddSites(Operator):
    """K's partner −D_oe D_eo, which has the same eigenvalues."""

    def __init__(self, dirac: EvenOddDirac) -> None:
        self.space, self._dirac = QuarkSpace(dirac.space.lattice, parities=[ODD]), dirac

    def apply(self, field: Field) -> Field:
        return -self._dirac.d_oe(self._dirac.d_eo(field))


def mode_pairs(
    dirac: EvenOddDirac, count: int, rng: Rng, tolerance: float, max_iterations: int
) -> tuple[Reals, Field, Field]:
    """The lowest eigenvalues of −D², with their vectors on the even and the odd sites. Collective.

    D turns the former into the latter. That magnifies their errors and fails for zero modes, so it
    gives only a start.
    """
    limits = tolerance, max_iterations
    values, even = lowest_modes(dirac, count, rng.sub("even"), *limits)
    start = dirac.d_oe(even.vectors)
    _, odd = lowest_modes(_OnOddSites(dirac), count, rng.sub("odd"), *limits, start)
    return np.maximum(values, 0), even.vectors, odd.vectors


def _digits(ceiling: float, tolerance: float) -> float:
    """CG's iterations if the lowest eigenvalue were 1."""
    return math.sqrt(ceiling) / 2 * math.log(2 / tolerance)


def _iterations(sketch: SpectrumSketch, shift: float, tolerance: float) -> float:
    """Those of plain CG. It may first resolve the eigenvalues below a node, and is then faster."""
    roots, digits = np.sqrt(sketch.nodes + shift), _digits(sketch.ceiling, tolerance)
    resolving = math.pi / 2 * math.sqrt(sketch.ceiling) * sketch.below / roots
    return min(digits / math.sqrt(shift), float(np.min(resolving + digits / roots)))
