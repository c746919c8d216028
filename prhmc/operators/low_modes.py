"""The lowest modes of a staggered operator, which are found when they first pay.

The rule counts how often K is applied to a vector. It looks at no clock, and not at the ranks.
"""

import math

import numpy as np

from prhmc.domain.rng import Rng
from prhmc.domain.sites import ODD
from prhmc.fields.quark import QuarkSpace
from prhmc.kernels.jit import Field, Reals
from prhmc.observables.low_modes import TO_FIND, Demand, ModeCount, most_modes
from prhmc.operators.dirac import EvenOddDirac
from prhmc.solvers.deflation import DeflatingSolver, low_shifts, rough_cost, rough_modes
from prhmc.solvers.modes import lowest_modes
from prhmc.solvers.operator import Operator
from prhmc.solvers.sketch import SpectrumSketch, sketch_spectrum
from prhmc.solvers.solver import Solver
from prhmc.solvers.subspace import Modes

_QUICKER = 4  # If the modes make solves so much quicker, they also carry most of a trace's noise.
_LONGEST_SKETCH = 500
_TO_DEFLATE = 5e4  # like `TO_FIND`, for each source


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
        if not work.may_repay(count, volume := dirac.space.lattice.volume):
            return False
        sketch, plain, deflated = self._sketch_of(dirac), 0.0, 0.0
        for masses in work.masses:
            shifts = np.unique(masses) ** 2
            alone = _iterations(sketch, shifts[0], work)
            slowness = low_shifts(shifts, sketch.level(count))[1]
            plain += work.sources * alone
            deflated += work.sources * min(alone, slowness * work.iterations(sketch.ceiling))
        overhead = (TO_FIND + _TO_DEFLATE * work.sources) / volume
        allowed = plain * (work.patience if _QUICKER * deflated < plain else 1)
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


def _iterations(sketch: SpectrumSketch, shift: float, work: Demand) -> float:
    """Those of plain CG. It may first resolve the eigenvalues below a node, and is then faster."""
    roots, digits = np.sqrt(sketch.nodes + shift), work.iterations(sketch.ceiling)
    resolving = math.pi / 2 * math.sqrt(sketch.ceiling) * sketch.below / roots
    return min(digits / math.sqrt(shift), float(np.min(resolving + digits / roots)))
