"""Solves that take the lowest modes out of CG's way. Everything here is collective.

CG is slow because of K's lowest eigenvalues. With their vectors V and values Λ, that part of the
solution is V (Λ + shift)⁻¹ V† b, and CG converges on the rest as if the spectrum began above them.
Rough vectors leave a little of the low part, which would slow CG again. So a solve goes in cycles:
take the low part of the true residual, and then gain a few digits by CG in single precision.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from prhmc.domain import storage
from prhmc.domain.rng import Rng
from prhmc.errors import BlowUp
from prhmc.fields.basis import HANDFUL, norms
from prhmc.fields.quark import stack
from prhmc.kernels.jit import Field, Reals
from prhmc.solvers.cg import System
from prhmc.solvers.operator import Operator
from prhmc.solvers.sketch import SpectrumSketch
from prhmc.solvers.solver import Solver
from prhmc.solvers.subspace import (
    Filter,
    Modes,
    filled,
    filter_vectors,
    rayleigh_ritz,
    residuals_of,
)

# The first filters, each with its cut over the last one's, and the logarithm of its gain.
_FIRST = (64, 4.0), (16, 4.0), (4, 3.0), (1, 3.5)
_BELOW_CUT = 0.85  # of the vectors. A cut that is too high does more harm than one too low.
_POLISHED = 0.4  # Mostly it will do to filter only the lowest vectors again.
_CYCLE = 1e-2  # the most that CG is asked to gain at once
_CYCLING = 1.3  # what the cycles cost, over CG on a spectrum that begins where the modes end


def rough_modes(
    operator: Operator, count: int, shift: float, sketch: SpectrumSketch, rng: Rng
) -> Modes:
    """Up to so many in single precision, just good enough to deflate K + shift."""
    basis, operator = filled(operator.space, count, rng, np.float32), operator.rounded
    filter_vectors(operator, basis, filters := _filters(sketch, count))
    values = np.maximum(rayleigh_ritz(operator, basis), 0)
    for end in _polished(count), count, count:
        cut = min(filters[-1].cut, float(np.quantile(values, _BELOW_CUT)))
        if cut < 2 * (values[0] + shift):
            break
        # A cycle leaves about δ² cut / (λ + shift) of a low mode whose vector has the error δ.
        error = residuals_of(operator, Modes(values[:1], basis))[0] / cut
        excess = error / (0.1 * math.sqrt((values[0] + shift) / cut))
        if excess < 1:
            break
        polish = Filter(values[0], cut, sketch.ceiling).gaining(
            min(math.log(excess) + 2, 7), values[0]
        )
        filter_vectors(operator, basis, [polish], 0, min(len(basis), end))
        values = np.maximum(rayleigh_ritz(operator, basis), 0)
    return Modes(values, basis)


def rough_cost(sketch: SpectrumSketch, count: int) -> float:
    """In applications of K to a vector, each of which takes as long as 100 inner products."""
    degrees = [each.degree for each in _filters(sketch, count)]
    return count * (sum(degrees) + 10) + _polished(count) * degrees[-1] + 5 * count**2 / 100


def _filters(sketch: SpectrumSketch, count: int) -> list[Filter]:
    """Those with high cuts are cheap, and remove the many high modes of a random vector."""
    ceiling = sketch.ceiling
    cut = min(max(sketch.level(_BELOW_CUT * count), 1e-7 * ceiling), 0.8 * ceiling)
    floor = min(sketch.nodes[0], 0.75 * cut)
    each = ((cut * ratio, gain) for ratio, gain in _FIRST if cut * ratio < 0.9 * ceiling)
    return [Filter(floor, at, ceiling).gaining(gain, floor) for at, gain in each]


def _polished(count: int) -> int:
    return HANDFUL * math.ceil(_POLISHED * count / HANDFUL)


@dataclass
class DeflatingSolver(Solver):
    """A solver for the operator of these modes. It reaches the same accuracy with any vectors."""

    modes: Modes = field(kw_only=True)

    def solve_all(self, operator: Operator, systems: Sequence[System]) -> list[Field]:
        """Each of the low shifts needs a solve of its own. The others share a plain one."""
        cut = float(np.quantile(self.modes.values, _BELOW_CUT))
        counts = [low_shifts(system.shifts, cut)[0] for system in systems]
        pairs = list(zip(systems, counts, strict=True))
        low = [s._replace(shifts=s.shifts[k : k + 1]) for s, count in pairs for k in range(count)]
        high = [s._replace(shifts=s.shifts[count:]) for s, count in pairs if count < len(s.shifts)]
        groups = (low[first : first + HANDFUL] for first in range(0, len(low), HANDFUL))
        lows = iter([x for group in groups for x in self._in_cycles(operator, group)])
        highs = iter(super().solve_all(operator, high) if high else [])
        solutions = []
        for system, count in pairs:
            parts = [*islice(lows, count), *islice(highs, count < len(system.shifts))]
            solutions.append(storage.copy(np.concatenate(parts, axis=1)))
        return solutions

    def _in_cycles(self, operator: Operator, systems: Sequence[System]) -> list[Field]:
        space, (values, basis) = operator.space, self.modes
        shifts, b = np.array([s.shifts[0] for s in systems]), stack([s.source for s in systems])
        x, r, left = storage.zeros(*b.shape[:2]), b, norms(space, b)
        goals, is_stuck = left * [system.goal for system in systems], False
        while True:
            # Double precision has its own limit.
            allowed, before = np.maximum(goals, 2e-15 * norms(space, x)), left
            if np.all(left <= allowed):
                return space.unstack(x)
            if is_stuck:  # A plain solve will finish, or say why it cannot.
                return space.unstack(x + self._by_cg(operator, shifts, r, left, allowed, 0.0))
            x += basis.times(basis.products(r) / (values[:, None] + shifts))
            r, left = operator.residuals(shifts, x, b)
            x += self._by_cg(operator, shifts, r, left, allowed, _CYCLE)
            r, left = operator.residuals(shifts, x, b)
            is_stuck = not np.all(left <= np.maximum(allowed, before / 2))

    def _by_cg(
        self, operator: Operator, shifts: Reals, r: Field, left: Reals, allowed: Reals, most: float
    ) -> Field:
        """Solutions for residuals of the norms `left`. They gain at most the factor `most`."""
        if not np.isfinite(left).all():
            raise BlowUp("The solver met a NaN or an infinity. The fields are not finite.")
        rough = most > 0 and self.precision != "double"
        solver = Solver(most, self.max_iterations, "single" if rough else self.precision)
        batch, space = solver.on(operator.rounded if rough else operator), operator.space
        asked, changes = {}, [0 * vector for vector in space.unstack(r)]
        for n, vector in enumerate(space.unstack(r)):
            if left[n] > allowed[n]:
                gain = 0.9 * allowed[n] / left[n]
                cycles = math.ceil(math.log(gain) / math.log(most)) if most else 1
                asked[n] = batch.solve(
                    [shifts[n]], vector / left[n], tolerance=gain ** (1 / cycles)
                )
        for n, answer in asked.items():
            changes[n] += left[n] * answer()
        self.iterations += solver.iterations
        self.passes += solver.passes
        return stack(changes)


def low_shifts(shifts: Reals, cut: float) -> tuple[int, float]:
    """How many of these rising shifts are best deflated, and the sum of 1/√(lowest eigenvalue)."""
    deflated = np.cumsum([0, *(_CYCLING / np.sqrt(cut + shifts))])
    costs = deflated + np.append(1 / np.sqrt(shifts), 0)
    return int(np.argmin(costs)), float(np.min(costs))
