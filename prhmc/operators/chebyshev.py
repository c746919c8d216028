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
from itertools import pairwise

import numpy as np

from prhmc.domain import storage
from prhmc.domain.sites import EVEN, ODD
from prhmc.fields.quark import stack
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
            in_double = max(self._steps_in_double(operator, system) for system in systems)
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
    in_double: int,
) -> list[Field] | None:
    """Σ series[k] T_k(t) b for each source, or None if T_n(t) b has outgrown b. Collective.

    The sources share their steps, and each drops out at the end of its series. After `in_double`
    steps the vectors have the links' precision. The sums stay in double, as D x is far below x.
    """
    space, order = dirac.space, sorted(range(len(series)), key=lambda n: -len(series[n]))
    ends, counts = zip(*(series[number].shape for number in order), strict=True)
    weights = np.hstack([np.pad(series[n], ((0, ends[0] - len(series[n])), (0, 0))) for n in order])
    vectors, columns = np.repeat(range(len(order)), counts), np.cumsum([0, *counts])
    even = stack([sources[number] for number in order])
    odd, x = storage.zeros(*even.shape[:2]), storage.zeros(len(even), space.width * columns[-1])
    for first, last in pairwise(sorted({0, min(in_double, ends[0]), *ends})):
        going = sum(end > first for end in ends)
        dtype = np.float64 if first < in_double else dirac.dtype
        with np.errstate(over="ignore", invalid="ignore"):  # above the ceiling
            even, odd = (space.vectors_of(each, 0, going, dtype) for each in (even, odd))
        ring = basis_size(columns[going] / going, going)
        evens = storage.empty(ring, *even.shape[:2], dtype=dtype)
        evens[first % ring] = even
        even, factors = evens[last % ring], np.tile([0.0, 1.0, 0.0], (going, 1))
        adder = entry_point(add_from_basis, PRECISIONS.index((even.itemsize, x.itemsize)))
        work = np.empty((len(vectors), 2, ring)), np.empty_like(vectors), vectors, factors
        fields = x.view(np.uint8), evens.view(np.uint8), odd.view(np.uint8)
        _leap(dirac.hops(even), adder, weights, *work, *fields, NO_TALLIES, ceiling, first, last)
        for place in (place for place, end in enumerate(ends) if end == last):
            b, t_b = sources[order[place]], space.vectors_of(even, place, place + 1)
            if not space.dot(t_b, t_b) <= _SLACK * space.dot(b, b):
                return None
    return [space.vectors_of(x, *columns[place : place + 2]) for place in np.argsort(order)]


_ADDING = INT, TABLE, WEIGHTS, INTEGERS, INTEGERS


@kernel(HOPS, *_ADDING, TABLE, BYTES, BYTES_LIST, BYTES, TALLIES, REAL, INT, INT)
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
    first: int,
    last: int,
) -> None:
    """Leapfrog steps of the wave equation ψ′ = Dψ, after k of which `evens[k]` is T_k(t) b.

    That index wraps round, and x takes its terms from several steps at once.
    """
    ring = len(evens)
    for start in range(first, last, ring - 1):
        counts[:] = 0
        for k in range(start, min(last, start + ring - 1)):
            even = evens[k % ring]
            factors[:, 0] = (2 if k else 1) / math.sqrt(ceiling)
            apply_hops(hops, ODD, tallies, odd, factors, even, odd, odd)
            factors[:, 0] = 2 / math.sqrt(ceiling)
            apply_hops(hops, EVEN, tallies, evens[(k + 1) % ring], factors, odd, even, even)
            for n in range(len(counts)):
                weights[n, 0, k - start] = series[k, n]
                counts[n] = k - start + 1 if series[k, n] else counts[n]
        call_kernel(adder, (x, x[:0], evens, start, weights, counts, vectors))
