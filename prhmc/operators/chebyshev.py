"""Chebyshev's iteration for (K + shift) x = b, which keeps a force reversible at any tolerance.

CG chooses its polynomial in K from inner products, and its rounding errors grow until they change
that choice. Here the polynomial is fixed beforehand, so the solution is a smooth function of the
links, and no step needs a global sum. With K's eigenvalues between 0 and a ceiling Λ, let

    t = 1 − 2K/Λ,   cosh φ = 1 + 2 shift/Λ.

The solution of degree n − 1 leaves the residual T_n(t) b / cosh nφ. It is

    x = 4 / (Λ sinh φ cosh nφ) × Σ_(k<n) sinh((n − k)φ) T_k(t) b,   with half of the term k = 0.

The vectors T_k(t) b come from a recurrence in D, and not in K. Its rounding errors are like those
of the links, where in K they would be 1/m times as large.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import DTypeLike

from prhmc.domain import storage
from prhmc.domain.sites import EVEN, ODD
from prhmc.kernels.algebra import WEIGHTS, add_from_basis
from prhmc.kernels.jit import (
    BYTES,
    BYTES_LIST,
    INT,
    INTEGERS,
    PRECISIONS,
    REAL,
    TABLE,
    TALLIES,
    Field,
    Integers,
    Reals,
    call_kernel,
    entry_point,
    kernel,
)
from prhmc.operators.dirac import HOPS, NO_TALLIES, EvenOddDirac, Hops, apply_hops
from prhmc.solvers.cg import System, basis_size
from prhmc.solvers.operator import Operator
from prhmc.solvers.solver import REVERSIBLE_TOLERANCE, Solver

_NEGLIGIBLE = 0.15  # A term this much smaller than the first is rounded no worse than the links.
_SLACK = 1.01  # for the rounding of |T_n(t) b|²


@dataclass
class ChebyshevSolver(Solver):
    """If an eigenvalue lies above the ceiling, CG takes over. So any ceiling gives a true force."""

    ceiling: float = field(kw_only=True)
    misses: int = field(default=0, init=False)  # passes in a row in which CG took over

    def solve_all(self, operator: Operator, systems: Sequence[System]) -> list[Field]:
        assert isinstance(operator, EvenOddDirac)
        degrees = [degree(system.shifts[0], system.goal, self.ceiling) for system in systems]
        if max(degrees) <= self.max_iterations:
            self.passes += max(degrees)
            self.iterations += sum(degrees)
            series = [_series(*each, self.ceiling) for each in zip(systems, degrees, strict=True)]
            in_double = [self._steps_in_double(operator, system) for system in systems]
            sources = [system.source for system in systems]
            if solutions := _summed(operator, self.ceiling, series, sources, in_double):
                self.misses = 0
                return solutions
            self.misses += 1
        return super().solve_all(operator, [_tightened(system) for system in systems])

    def _steps_in_double(self, dirac: EvenOddDirac, system: System) -> int:
        """The terms fall as exp(−kφ), and so does the harm of their rounding."""
        if self.precision != "mixed":
            return 0
        shift = system.shifts[0]
        fall = min(_NEGLIGIBLE, system.goal / dirac.rounding.residual(shift))
        return math.ceil(-math.log(fall) / _angle(shift, self.ceiling))


def _tightened(system: System) -> System:
    goal = min(system.goal, REVERSIBLE_TOLERANCE)
    return system._replace(goal=goal, others_goal=min(goal, system.others_goal))


def degree(shift: float, tolerance: float, ceiling: float) -> int:
    """The iterations after which the residual is at most the tolerance times the source."""
    return max(1, math.ceil(math.acosh(max(1, 1 / tolerance)) / _angle(shift, ceiling)))


def _angle(shift: float, ceiling: float) -> float:
    return 2 * math.asinh(math.sqrt(shift / ceiling))


def _series(system: System, most: int, ceiling: float) -> Reals:
    """The coefficient of T_k(t) b in each shift's solution, with the axes (k, shift)."""
    series = np.zeros((most, len(system.shifts)))
    for column, shift in enumerate(system.shifts):
        n = min(most, degree(shift, system.others_goal, ceiling)) if column else most
        series[:n, column] = _coefficients(n, _angle(shift, ceiling), ceiling)
    return series


@lru_cache(maxsize=256)
def _coefficients(n: int, angle: float, ceiling: float) -> Reals:
    terms = np.array([math.sinh((n - k) * angle) for k in range(n)])
    terms[0] /= 2
    return terms * (4 / (ceiling * math.sinh(angle) * math.cosh(n * angle)))


def _summed(
    dirac: EvenOddDirac,
    ceiling: float,
    series: Sequence[Reals],
    sources: Sequence[Field],
    in_double: Sequence[int],
) -> list[Field] | None:
    """Σ series[k] T_k(t) b for each source, or None if T_n(t) b has outgrown b. Collective.

    Each takes its first steps `in_double`, and the others in the links' precision. Those that have
    steps of one precision left share them. The sums stay in double, as D x is far below x.
    """
    space, columns = dirac.space, [0, *accumulate(each.shape[1] for each in series)]
    x = storage.zeros(len(sources[0]), space.width * columns[-1])
    waves, done = [(b, np.zeros_like(b)) for b in sources], [0] * len(sources)
    lasts = [len(each) for each in series]
    for dtype, ends in (np.float64, list(map(min, in_double, lasts))), (dirac.dtype, lasts):
        while going := [n for n, end in enumerate(ends) if done[n] < end]:
            steps, begun = min(ends[n] - done[n] for n in going), any(done)
            terms, vectors = np.zeros((steps, columns[-1])), np.zeros(columns[-1], np.int64)
            for place, n in enumerate(going):
                own, done[n] = slice(*columns[n : n + 2]), done[n] + steps
                terms[:, own], vectors[own] = series[n][done[n] - steps : done[n]], place
            moved = _moved(
                dirac, ceiling, [waves[n] for n in going], dtype, begun, x, terms, vectors
            )
            for n, wave in zip(going, moved, strict=True):
                waves[n] = wave
    for b, (t_b, _) in zip(sources, waves, strict=True):
        if not space.dot(t_b, t_b) <= _SLACK * space.dot(b, b):
            return None
    return [space.vectors_of(x, first, end) for first, end in pairwise(columns)]


def _moved(
    dirac: EvenOddDirac,
    ceiling: float,
    waves: Sequence[tuple[Field, Field]],
    dtype: DTypeLike,
    begun: bool,
    x: Field,
    terms: Reals,
    vectors: Integers,
) -> list[tuple[Field, Field]]:
    """The even and odd parts of the waves after a step for each row of terms. Collective.

    On the way, vector n of x gains each of `terms[:, n]` times the wave `vectors[n]`.
    """
    space, ring = dirac.space, basis_size(len(vectors) / len(waves), len(waves))
    fields = storage.empty(ring + 1, len(x), space.width * len(waves), dtype=dtype)
    evens, odd = fields[:-1], fields[-1]
    with np.errstate(over="ignore", invalid="ignore"):  # above the ceiling
        for parts, out in zip(zip(*waves, strict=True), (evens[0], odd), strict=True):
            np.concatenate(parts, axis=1, out=out)
    adder = entry_point(add_from_basis, PRECISIONS.index((odd.itemsize, x.itemsize)))
    adding = adder, terms, np.empty((len(vectors), 2, ring)), np.empty_like(vectors), vectors
    factors = np.array([[0.0, 1.0, 0.0]] * len(waves))
    raw = x.view(np.uint8), evens.view(np.uint8), odd.view(np.uint8)
    _leap(dirac.hops(odd), *adding, factors, *raw, NO_TALLIES, ceiling, int(begun))
    ends = (space.unstack(storage.copy(each)) for each in (evens[len(terms) % ring], odd))
    return list(zip(*ends, strict=True))


_ADDING = INT, TABLE, WEIGHTS, INTEGERS, INTEGERS


@kernel(HOPS, *_ADDING, TABLE, BYTES, BYTES_LIST, BYTES, TALLIES, REAL, INT)
def _leap(
    hops: Hops,
    adder: int,
    series: Reals,
    weights: Reals,
    counts: Integers,
    vectors: Integers,
    factors: Reals,
    x: Field,
    evens: Field,
    odd: Field,
    tallies: Integers,
    ceiling: float,
    begun: int,
) -> None:
    """Leapfrog steps of the wave equation ψ′ = Dψ, after k of which `evens[k]` is T_k(t) b.

    That index wraps round, and x takes its terms from several steps at once.
    """
    ring, last = len(evens), len(series)
    for start in range(0, last, ring - 1):
        counts[:] = 0
        for k in range(start, min(last, start + ring - 1)):
            even = evens[k % ring]
            factors[:, 0] = (2 if k or begun else 1) / math.sqrt(ceiling)
            apply_hops(hops, ODD, tallies, odd, factors, even, odd, odd)
            factors[:, 0] = 2 / math.sqrt(ceiling)
            apply_hops(hops, EVEN, tallies, evens[(k + 1) % ring], factors, odd, even, even)
            for n in range(len(counts)):
                weights[n, 0, k - start] = series[k, n]
                counts[n] = k - start + 1 if series[k, n] else counts[n]
        call_kernel(adder, (x, x[:0], evens, start, weights, counts, vectors))
