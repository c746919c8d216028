"""Lanczos's recurrence, which projects K on a Krylov space. Every solver here is built on it.

    β_(k+1) v_(k+1) = K v_k − α_k v_k − β_k v_(k−1)

The vectors are stored before they are normalised, as u_k = β_k v_k. Then β_k = |u_k| and
α_k = u_k† K u_k / β_k² come from one global sum, and an operator can fuse all else into its sweeps.
Several sources take their steps together, and share the reading of the links and the messages.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numba import types
from numpy.typing import DTypeLike, NDArray

from prhmc.domain import storage
from prhmc.domain.mailbox import MAILBOX
from prhmc.domain.sums import add_over_ranks, new_tallies
from prhmc.domain.wire import WIRE
from prhmc.kernels.algebra import tally_dot
from prhmc.kernels.exact import read_tally
from prhmc.kernels.jit import (
    BYTES,
    BYTES_LIST,
    INT,
    INTEGERS,
    TABLE,
    TALLIES,
    Field,
    Integers,
    Reals,
    Record,
    Records,
    RecordType,
    call_kernel,
    inline,
    kernel,
)
from prhmc.kernels.simd import LANES
from prhmc.solvers.operator import FusedStep, Operator
from prhmc.solvers.tridiagonal import Tridiagonal

# The lowest eigenvalues of a large lattice are dense, and take far longer than a solve.
MAX_STEPS = 1_000_000

# CG on K + shift for the source `number`: its last pivot, and its signed relative residual.
CG_FIELDS = {"number": np.int64, **dict.fromkeys(["shift", "pivot", "residual", "goal"], float)}
# A source is due at its goal, or after `until` steps. Once each residual has been below its
# `round_at`, the later steps are in single precision. A negative value means never.
SOURCE = RecordType(**CG_FIELDS, until=np.int64, round_at=float)


class Krylov(NamedTuple):
    """The latest basis vectors, and each source's coefficients. Their indices wrap round."""

    address: int  # of the operator's `FusedStep`, or 0
    state: Integers
    sources: Records  # those that go on, in the order of their vectors
    basis: Field
    memo: Field  # K u of the latest, or what a fused step keeps in its place
    alphas: Reals
    betas: Reals
    factors: Reals  # of K u, u and the vector before, in the next step
    tallies: Integers
    wire: Record
    mailbox: Records


KRYLOV = types.NamedTuple(
    (INT, INTEGERS, SOURCE.many, BYTES_LIST, BYTES, *[TABLE] * 3, TALLIES, WIRE.one, MAILBOX.many),
    Krylov,
)
Advance = Callable[[Krylov, int, int], int]  # such as `extend`
_UNFUSED = FusedStep(0, np.zeros(0, np.int64), None)


@inline
def eliminate(krylov: Krylov, k: int, cg: Record) -> None:
    """Take Gauss's elimination of the projected K + shift through row k. That is CG."""
    alphas, betas, room = krylov.alphas[cg.number], krylov.betas[cg.number], krylov.betas.shape[1]
    cg.pivot = alphas[k % room] + cg.shift - betas[k % room] ** 2 / cg.pivot
    cg.residual *= -betas[(k + 1) % room] / cg.pivot


@kernel(KRYLOV, INT, INT)
def extend(krylov: Krylov, first: int, last: int) -> int:
    """Go from `first` steps to `last`, and return how many there then are. Collective.

    It ends early when a residual is within its `goal` or its `round_at`. With no step to go it
    looks afresh at the latest vectors, whose norms must be in the tallies. Without a fused step it
    can go only one step, whose vectors the caller has made.
    """
    address, state, sources, basis, memo, alphas, betas, factors, tallies, wire, mailbox = krylov
    ring, room, count = len(basis), alphas.shape[1], len(sources)
    begun = int(first < last)
    for k in range(first - 1 + begun, last):
        if address:
            new, u, before = basis[(k + 1) % ring], basis[k % ring], basis[max(k - 1, 0) % ring]
            call_kernel(address, (state, tallies, new, factors, memo, u, before, begun))
        else:
            add_over_ranks(wire, mailbox, tallies)
        arrived = False
        for n, source in enumerate(sources):
            norm = read_tally(tallies[2 * count + n])
            alpha, beta = read_tally(tallies[3 * count + n]) / norm, math.sqrt(norm)
            alphas[source.number, (k + 1) % room] = alpha
            betas[source.number, (k + 1) % room] = beta
            factors[n, 0], factors[n, 1] = 1 / beta, -alpha / beta
            factors[n, 2] = -beta / betas[source.number, k % room] if k >= 0 else 0.0
            if begun:
                eliminate(krylov, k, source)
            elif norm == 0:
                source.residual = 0.0
            arrived |= not abs(source.residual) > max(source.goal, source.round_at)
        if arrived:
            return k + 1
    return last


class Lanczos:
    """The spaces of several sources, with room for so many basis vectors and coefficients.

    When the links are rounded, the vectors go from the precision `dtype` to `later`, if given.
    Making one and its methods are collective.
    """

    krylov: Krylov
    _step: FusedStep

    def __init__(
        self,
        operator: Operator,
        fields: Sequence[Field],
        sources: Records,
        vectors: int,
        steps: int,
        dtype: DTypeLike = np.float64,
        later: DTypeLike | None = None,
    ) -> None:
        self.dtype, self._later = dtype, later or dtype
        self._operator, self.steps = operator, 0
        sources["number"], sources["pivot"], sources["residual"] = range(len(fields)), math.inf, 1
        self.alphas, self.betas = np.empty((2, len(fields), steps + 1))
        basis = self._make_room(sources, vectors, len(fields[0]))
        for n, field in enumerate(fields):
            basis[0, :, n] = field
        self._look()
        self.norms = self.betas[:, 0].copy()

    def projection(self, number: int) -> Tridiagonal:
        """K in a source's basis so far."""
        return Tridiagonal(self.alphas[number, : self.steps], self.betas[number, 1 : self.steps])

    def due(self, advance: Advance = extend) -> Iterator[Record]:
        """Take steps, and yield each source when it is due. It ends unless it is then put off."""
        while True:
            staying = []
            for source in self.krylov.sources:
                if self._is_due(source):
                    yield source
                    if self._is_due(source):
                        continue
                staying.append(source)
                if abs(source["residual"]) <= source["round_at"]:
                    source["round_at"] = 0
            if not staying:
                return
            if rounds := not any(source["round_at"] for source in staying):
                self._operator, self.krylov.sources["round_at"] = self._operator.rounded, -1
            if rounds or len(staying) < len(self.krylov.sources):
                numbers = [source["number"] for source in staying]
                self._keep(numbers, self._later if rounds else self.dtype)
            self._advance(advance, min(s["until"] for s in staying))

    def renew(self, residuals: Field, norms: Reals, wanted: NDArray[np.bool_]) -> None:
        """Put these in place of CG's residuals, for the wanted ones of the sources that go on.

        The last two vectors give (K + shift) times CG's last direction. They are changed so that
        they still do, and are orthogonal. The next direction is then conjugate to the last.
        """
        space, k, room = self._operator.space, self.steps, self.betas.shape[1]
        u, before = (self._vectors(n) for n in (k, k - 1))
        for n in np.flatnonzero(wanted).tolist():
            source = self.krylov.sources[n]
            betas, pivot = self.betas[source["number"]], source["pivot"]
            weight, signed = (
                pivot / betas[(k - 1) % room],
                math.copysign(norms[n], source["residual"]),
            )
            old = (storage.copy(each[:, n], np.float64) for each in (before, u))
            product = space.combine(weight, next(old), 1.0, next(old))
            residual = space.vectors_of(residuals, n, n + 1)
            share = space.dot(residual, product) / signed**2
            u[:, n] = share * residual
            before[:, n] = space.combine(1 / weight, product, -share / weight, residual)
            source["residual"] = signed / self.norms[source["number"]]
        self._look()

    def _vectors(self, k: int) -> Field:
        """Those of this step, with the axes (block, source, …)."""
        field = self.krylov.basis[k % len(self.krylov.basis)].view(self.dtype)
        return field.reshape(len(field), len(self.krylov.sources), -1, LANES)

    def _look(self) -> None:
        """Take up the latest vectors, which no step has made."""
        vectors = self._vectors(self.steps)
        for n in range(vectors.shape[1]):
            tally_dot(self.krylov.tallies[n], *[np.ascontiguousarray(vectors[:, n])] * 2)
        if self._step is _UNFUSED:
            _plain_step(self._operator, self.krylov, self.steps - 1, self.dtype, begun=False)
        extend(self.krylov, self.steps, self.steps)

    def _advance(self, advance: Advance, limit: int) -> None:
        if self._step is _UNFUSED:
            _plain_step(self._operator, self.krylov, self.steps, self.dtype, begun=True)
            limit = self.steps + 1
        self.steps = advance(self.krylov, self.steps, limit)

    def _is_due(self, source: Record) -> bool:
        return self.steps >= source["until"] or not abs(source["residual"]) > source["goal"]

    def _make_room(self, sources: Records, vectors: int, blocks: int) -> Field:
        """The new basis, followed by the memo, with the axes (vector, block, source, …)."""
        count, space = len(sources), self._operator.space
        fields = storage.empty(vectors + 1, blocks, space.width * count, dtype=self.dtype)
        self._step, raw = self._operator.fused_step(fields[0]) or _UNFUSED, fields.view(np.uint8)
        numbers = self.alphas, self.betas, np.empty((count, 3))
        sums = new_tallies(2 * count), space.lattice.wire, space.lattice.sum_mailbox
        self.krylov = Krylov(*self._step[:2], sources, raw[:-1], raw[-1], *numbers, *sums)
        return fields.reshape(vectors + 1, blocks, count, space.width, LANES)

    def _keep(self, numbers: list[int], dtype: DTypeLike) -> None:
        """Go on with these sources and this precision. Each needs only its last two vectors."""
        old = self.krylov
        staying = np.searchsorted(old.sources["number"], numbers)
        ring, blocks = old.basis.shape[:2]
        places = self.steps % ring, max(self.steps - 1, 0) % ring, ring
        latest = [
            field.view(self.dtype).reshape(blocks, len(old.sources), -1, LANES)[:, staying]
            for field in (old.basis[places[0]], old.basis[places[1]], old.memo)
        ]
        sources, factors = old.sources[staying], old.factors[staying]
        del old, self.krylov, self._step
        self.dtype = dtype
        fields = self._make_room(sources, ring, blocks)
        self.krylov.factors[:] = factors
        for place, field in zip(places, latest, strict=True):
            fields[place] = field


def _plain_step(operator: Operator, krylov: Krylov, k: int, dtype: DTypeLike, begun: bool) -> None:
    """What a `FusedStep` does in step k, by the operator's `apply`. Collective."""
    space, basis, memo = operator.space, krylov.basis.view(dtype), krylov.memo.view(dtype)
    new, u, before = (basis[n % len(basis)] for n in (k + 1, k, max(k - 1, 0)))
    if begun:
        a, b, c = np.repeat(krylov.factors.T, space.width, axis=1)[..., None]
        new[...] = a * memo + b * u + c * before
    memo[...] = operator.apply(new)
    for n, (v, product) in enumerate(zip(space.unstack(new), space.unstack(memo), strict=True)):
        if begun:
            tally_dot(krylov.tallies[n], v, v)
        tally_dot(krylov.tallies[len(krylov.sources) + n], v, product)
