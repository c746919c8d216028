"""Conjugate gradients for (K + shift) x = b, with any number of shifts for the price of one.

All shifts of a source share its Lanczos basis. Their solutions are brought up to date once for many
basis vectors, so they add little to the traffic with memory.

In single precision the residual of the recurrence drifts away from the true one. A solve can
*renew* it now and then in double precision, before the gap matters, and go on without losing its
direction (van der Vorst and Ye, 2000). It then reaches any tolerance, for its lowest shift.
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from prhmc.domain import storage
from prhmc.fields.quark import stack
from prhmc.kernels.algebra import WEIGHTS, add_from_basis
from prhmc.kernels.jit import (
    BYTES,
    INT,
    INTEGERS,
    PRECISIONS,
    REALS,
    Field,
    Integers,
    Reals,
    Records,
    RecordType,
    call_kernel,
    entry_point,
    inline,
    kernel,
)
from prhmc.kernels.simd import LANES
from prhmc.solvers.lanczos import CG_FIELDS, KRYLOV, SOURCE, Krylov, Lanczos, eliminate, extend
from prhmc.solvers.operator import Operator

SHIFT = RecordType(**CG_FIELDS)
_GAP = 0.003  # A residual is renewed when its gap may be so much of it.
_LEAST_FALL = 0.2  # between two renewals
_TRUST = 2.0  # A true residual that is so many times as large is at the limit of double precision.


class System(NamedTuple):
    """The goals are relative residuals: for the lowest shift, and for each of the others."""

    shifts: Reals  # rising
    source: Field
    goal: float
    others_goal: float
    round_at: float = -1.0  # see `lanczos.SOURCE`


class Solution(NamedTuple):
    x: Field  # a vector for each shift
    iterations: int
    residual: float  # of the lowest shift, as the recurrence has it
    source_norm: float


def basis_size(shifts: float, sources: int) -> int:
    """The vectors kept for each source. More save traffic for many shifts, and cost memory."""
    return min(16, 6 + 2 * math.ceil(shifts), 6 + 12 // sources)


def multishift(
    operator: Operator,
    systems: Sequence[System],
    max_iterations: int,
    dtype: DTypeLike = np.float64,
    renewing: bool = False,
) -> list[Solution]:
    """Solve them together, for solutions in this precision. Collective.

    The links and the basis are rounded at `round_at`. If it is `renewing` they are rounded from the
    start, and the residual is renewed down to there.
    """
    sizes = [len(system.shifts) for system in systems]
    lowest, ring = [0, *accumulate(sizes)], basis_size(sum(sizes) / len(sizes), len(sizes))
    shifts = SHIFT.new(lowest[-1], pivot=math.inf, residual=1)
    sources, fields = SOURCE.new(len(sizes), until=max_iterations), [s.source for s in systems]
    for n, (system, source) in enumerate(zip(systems, sources, strict=True)):
        own = shifts[lowest[n] : lowest[n + 1]]
        own["number"], own["shift"], own["goal"] = n, system.shifts, system.others_goal
        own["goal"][0] = source["goal"] = system.goal
        source["shift"], source["round_at"] = system.shifts[0], system.round_at
    if renewing:
        sources["round_at"] = -1
        sources["goal"] = [_next_goal(operator, system, 1.0) for system in systems]
        lanczos = Lanczos(operator.rounded, fields, sources, ring, ring, np.float32)
    else:
        lanczos = Lanczos(operator, fields, sources, ring, ring, dtype, later=np.float32)
    space, norms = operator.space, lanczos.norms
    # Start from zero: a guess from the last step would break reversibility.
    x, p = (storage.zeros(len(fields[0]), space.width * len(shifts), dtype=dtype) for _ in "xp")
    counts, vectors = np.empty((2, len(shifts)), np.int64)
    work = np.empty((len(shifts), 2, ring)), counts, vectors
    advance = partial(_advance, shifts, norms, x, p, work)
    ends = {}
    for source in lanczos.due(advance):
        number = source["number"]
        if abs(source["residual"]) > systems[number].goal and lanczos.steps < max_iterations:
            _renew(operator, lanczos, systems, x, lowest)
            going = lanczos.krylov.sources
            shifts["residual"][[lowest[n] for n in going["number"]]] = going["residual"]
        ends[number] = lanczos.steps, abs(source["residual"])
    del lanczos, advance, p
    return [
        Solution(space.vectors_of(x, lowest[n], lowest[n + 1]), *ends[n], norm)
        for n, norm in enumerate(norms.tolist())
    ]


def _next_goal(operator: Operator, system: System, residual: float) -> float:
    """The gap grows in proportion to the residual at which it was last closed."""
    assert operator.rounding
    fall = min(_LEAST_FALL, operator.rounding.residual(system.shifts[0]) / _GAP)
    return max(system.goal, fall * residual) if residual > system.round_at else system.goal


def _renew(
    operator: Operator, lanczos: Lanczos, systems: Sequence[System], x: Field, lowest: list[int]
) -> None:
    """Give all sources that go on their true residuals, and their next goals. Collective."""
    sources, space = lanczos.krylov.sources, operator.space
    numbers, recurred = sources["number"].tolist(), abs(sources["residual"])
    solutions = stack([space.vectors_of(x, lowest[n], lowest[n] + 1) for n in numbers])
    given = stack([systems[n].source for n in numbers])
    residuals, norms = operator.residuals(sources["shift"], solutions, given)
    in_time = norms < _TRUST * recurred * lanczos.norms[numbers]
    lanczos.renew(residuals, norms, in_time)
    each = zip(numbers, abs(sources["residual"]) * in_time, strict=True)
    sources["goal"] = [_next_goal(operator, systems[n], residual) for n, residual in each]


def _advance(
    shifts: Records,
    norms: Reals,
    x: Field,
    p: Field,
    work: tuple[Reals, Integers, Integers],
    krylov: Krylov,
    steps: int,
    limit: int,
) -> int:
    """`_iterate` with the kernel for the basis's precision, which may change on the way."""
    precisions = krylov.basis.shape[-1] // LANES, x.itemsize
    address = entry_point(add_from_basis, PRECISIONS.index(precisions))
    return _iterate(shifts, norms, address, x.view("u1"), p.view("u1"), *work, krylov, steps, limit)


@inline
def _gather(alphas: Reals, betas: Reals, count: int) -> None:
    """From some steps p = u + β p, x += α p to the weights that take them all at once."""
    in_x, in_p = 0.0, 1.0
    for j in range(count - 1, -1, -1):
        alphas[j] += in_x
        beta, betas[j] = betas[j], in_p
        in_x, in_p = beta * alphas[j], beta * in_p
    alphas[-1], betas[-1] = in_x, in_p


@kernel(SHIFT.many, REALS, INT, BYTES, BYTES, WEIGHTS, INTEGERS, INTEGERS, KRYLOV, INT, INT)
def _iterate(
    shifts: Records,
    norms: Reals,
    address: int,
    x: Field,
    p: Field,
    weights: Reals,
    counts: Integers,
    vectors: Integers,
    krylov: Krylov,
    steps: int,
    limit: int,
) -> int:
    """Like `extend`, but it also keeps the solutions x and the directions p up to date."""
    room, going = krylov.betas.shape[1], True
    while going and steps < limit:
        first = steps
        steps = extend(krylov, first, min(limit, first + len(krylov.basis) - 1))
        for n, cg in enumerate(shifts):
            counts[n], vectors[n], betas = 0, -1, krylov.betas[cg.number]
            for place, source in enumerate(krylov.sources):
                going &= abs(source.residual) > max(source.goal, source.round_at)
                if source.number == cg.number:
                    vectors[n] = place
            for k in range(first, steps if vectors[n] >= 0 else first):
                if not abs(cg.residual) > cg.goal:
                    break
                beta, old_pivot, residual = (
                    betas[k % room],
                    cg.pivot,
                    norms[cg.number] * cg.residual,
                )
                eliminate(krylov, k, cg)
                weights[n, 0, k - first] = residual / (cg.pivot * beta)
                weights[n, 1, k - first] = -beta * beta / (old_pivot * betas[max(k - 1, 0) % room])
                counts[n] += 1
            _gather(weights[n, 0], weights[n, 1], counts[n])
        call_kernel(address, (x, p, krylov.basis, first, weights, counts, vectors))
    return steps
