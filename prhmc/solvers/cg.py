"""Conjugate gradients for (K + shift) x = b, with any number of shifts for the price of one.

All shifts of a source share its Lanczos basis. Their solutions are brought up to date once for many
basis vectors, so they add little to the traffic with memory.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numba import types
from numpy.typing import DTypeLike

from prhmc.domain import storage
from prhmc.kernels.algebra import advance_shifts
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
    kernel,
)
from prhmc.kernels.simd import LANES
from prhmc.solvers.lanczos import CG_FIELDS, KRYLOV, SOURCE, Krylov, Lanczos, eliminate, extend
from prhmc.solvers.operator import Operator

SHIFT = RecordType(**CG_FIELDS)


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
) -> list[Solution]:
    """Solve them together, in this precision. `round_at` rounds the basis too. Collective."""
    sizes = [len(system.shifts) for system in systems]
    lowest, ring = np.cumsum([0, *sizes]), basis_size(sum(sizes) / len(sizes), len(sizes))
    shifts = SHIFT.new(
        sum(sizes),
        number=np.repeat(range(len(sizes)), sizes),
        shift=np.concatenate([system.shifts for system in systems]),
        goal=np.repeat([system.others_goal for system in systems], sizes),
        pivot=math.inf,
        residual=1,
    )
    sources = SOURCE.new(len(sizes), until=max_iterations, shift=shifts["shift"][lowest[:-1]])
    _, fields, sources["goal"], _, sources["round_at"] = zip(*systems, strict=True)
    shifts["goal"][lowest[:-1]] = sources["goal"]
    lanczos = Lanczos(operator, fields, sources, ring, ring, dtype, later=np.float32)
    space, norms = operator.space, lanczos.norms
    # Start from zero: a guess from the last step would break reversibility.
    x, p = (storage.zeros(len(fields[0]), space.width * len(shifts), dtype=dtype) for _ in "xp")
    counts, vectors = np.empty((2, len(shifts)), np.int64)
    work = np.empty((len(shifts), ring, 2)), counts, vectors
    advance = partial(_advance, shifts, norms, x, p, work)
    ends = {s["number"]: (lanczos.steps, abs(s["residual"])) for s in lanczos.due(advance)}
    del lanczos, advance, p
    return [
        Solution(space.vectors_of(x, *lowest[n : n + 2]), *ends[n], norm)
        for n, norm in enumerate(norms.tolist())
    ]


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
    address = entry_point(advance_shifts, PRECISIONS.index(precisions))
    return _iterate(shifts, norms, address, x.view("u1"), p.view("u1"), *work, krylov, steps, limit)


_FACTORS = types.float64[:, :, ::1]


@kernel(SHIFT.many, REALS, INT, BYTES, BYTES, _FACTORS, INTEGERS, INTEGERS, KRYLOV, INT, INT)
def _iterate(
    shifts: Records,
    norms: Reals,
    address: int,
    x: Field,
    p: Field,
    factors: Reals,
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
                factors[n, k - first, 0] = residual / (cg.pivot * beta)
                factors[n, k - first, 1] = -beta * beta / (old_pivot * betas[max(k - 1, 0) % room])
                counts[n] += 1
        call_kernel(address, (x, p, krylov.basis, first, factors, counts, vectors))
    return steps
