"""Lanczos's recurrence, which projects K on a Krylov space. Every solver here is built on it.

    β_(k+1) v_(k+1) = K v_k − α_k v_k − β_k v_(k−1)

The vectors are stored before they are normalised, as u_k = β_k v_k. Then β_k = |u_k| and
α_k = |D u_k|² / β_k² come from one global sum, and a step is two Dslashes and no other sweep.
Several sources take their steps together, and share the reading of the links and the messages.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numba import types
from numpy.typing import DTypeLike

from prhmc.domain import storage
from prhmc.domain.mailbox import MAILBOX
from prhmc.domain.sites import EVEN, ODD
from prhmc.domain.sums import add_over_ranks, new_tallies
from prhmc.kernels.algebra import tally_dot
from prhmc.kernels.blocks import COLOURS
from prhmc.kernels.exact import read_tally
from prhmc.kernels.jit import (
    BYTES,
    BYTES_LIST,
    INT,
    TABLE,
    TALLIES,
    Field,
    Integers,
    Reals,
    Record,
    Records,
    RecordType,
    inline,
    kernel,
)
from prhmc.kernels.simd import LANES
from prhmc.operators.dirac import HOPS, EvenOddDirac, Hops, apply_hops, plain_factors
from prhmc.solvers.tridiagonal import Tridiagonal

# The lowest eigenvalues of a large lattice are dense, and take far longer than a solve.
MAX_STEPS = 1_000_000

# CG on K + shift for the source `number`: its last pivot, and its signed relative residual.
CG_FIELDS = {"number": np.int64, **dict.fromkeys(["shift", "pivot", "residual", "goal"], float)}
# A source is due at its goal, or after `until` steps. Once each residual has been below its
# `round_at`, the links are rounded to single precision. A negative value means never.
SOURCE = RecordType(**CG_FIELDS, until=np.int64, round_at=float)


class Krylov(NamedTuple):
    """The latest basis vectors, and each source's coefficients. Their indices wrap round."""

    hops: Hops
    sources: Records  # those that go on, in the order of their vectors
    basis: Field
    hopped: Field  # D u of the latest
    alphas: Reals
    betas: Reals
    factors: Reals
    plain: Reals
    tallies: Integers
    mailbox: Records


KRYLOV = types.NamedTuple(
    (HOPS, SOURCE.many, BYTES_LIST, BYTES, *[TABLE] * 4, TALLIES, MAILBOX.many), Krylov
)


@inline
def eliminate(krylov: Krylov, k: int, cg: Record) -> None:
    """Take Gauss's elimination of the projected K + shift through row k. That is CG."""
    alphas, betas, room = krylov.alphas[cg.number], krylov.betas[cg.number], krylov.betas.shape[1]
    cg.pivot = alphas[k % room] + cg.shift - betas[k % room] ** 2 / cg.pivot
    cg.residual *= -betas[(k + 1) % room] / cg.pivot


@kernel(KRYLOV, INT, INT)
def extend(krylov: Krylov, first: int, last: int) -> int:
    """Go from `first` steps to `last`, and return how many there then are. Collective.

    It ends early when a residual is within its `goal` or its `round_at`. Step −1 only looks at the
    sources, whose norms must be in the tallies.
    """
    hops, sources, basis, hopped, alphas, betas, factors, plain, tallies, mailbox = krylov
    ring, room, count = len(basis), alphas.shape[1], len(sources)
    for k in range(first, last):
        new = basis[(k + 1) % ring]
        if k >= 0:
            for n, source in enumerate(sources):
                beta = betas[source.number, k % room]
                factors[n, 0], factors[n, 1] = -1 / beta, -alphas[source.number, k % room] / beta
                factors[n, 2] = -beta / betas[source.number, (k - 1) % room] if k else 0.0
            u, before = basis[k % ring], basis[max(k - 1, 0) % ring]
            apply_hops(hops, EVEN, tallies, new, factors, hopped, u, before)
        apply_hops(hops, ODD, tallies[count:], hopped, plain, new, new, new)
        add_over_ranks(hops.transfer.wire, mailbox, tallies)
        arrived = False
        for n, source in enumerate(sources):
            norm = read_tally(tallies[2 * count + n])
            alphas[source.number, (k + 1) % room] = read_tally(tallies[3 * count + n]) / norm
            betas[source.number, (k + 1) % room] = math.sqrt(norm)
            if k >= 0:
                eliminate(krylov, k, source)
            elif norm == 0:
                source.residual = 0.0
            arrived |= not abs(source.residual) > max(source.goal, source.round_at)
        if arrived:
            return k + 1
    return last


class Lanczos:
    """The spaces of several sources, with room for so many basis vectors and coefficients.

    Making one and its methods are collective.
    """

    def __init__(
        self,
        dirac: EvenOddDirac,
        fields: Sequence[Field],
        sources: Records,
        vectors: int,
        steps: int,
        dtype: DTypeLike = np.float64,
    ) -> None:
        self.dtype, self._dirac = dtype, dirac
        sources["number"], sources["pivot"], sources["residual"] = range(len(fields)), math.inf, 1
        self.alphas, self.betas = np.empty((2, len(fields), steps + 1))
        self.krylov, basis = self._space(sources, vectors, len(fields[0]))
        for n, field in enumerate(fields):
            basis[0, :, n] = field = storage.copy(field, dtype)
            tally_dot(self.krylov.tallies[n], field, field)
        self.steps = extend(self.krylov, -1, 0)
        self.norms = self.betas[:, 0].copy()

    def projection(self, number: int) -> Tridiagonal:
        """K in a source's basis so far."""
        return Tridiagonal(self.alphas[number, : self.steps], self.betas[number, 1 : self.steps])

    def due(self, advance: Callable[[Krylov, int, int], int] = extend) -> Iterator[Record]:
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
            if not any(source["round_at"] for source in staying):
                self._round_links()
            if len(staying) < len(self.krylov.sources):
                self._keep([source["number"] for source in staying])
            self.steps = advance(self.krylov, self.steps, min(s["until"] for s in staying))

    def _round_links(self) -> None:
        self._dirac, self.krylov.sources["round_at"] = self._dirac.rounded, -1
        hops = self._dirac.hops(self.krylov.hopped.view(self.dtype))
        self.krylov = self.krylov._replace(hops=hops)

    def _is_due(self, source: Record) -> bool:
        return self.steps >= source["until"] or not abs(source["residual"]) > source["goal"]

    def _space(self, sources: Records, vectors: int, blocks: int) -> tuple[Krylov, Field]:
        """Also the basis, followed by `hopped`, with the axes (vector, block, source, …)."""
        count = len(sources)
        fields = storage.empty(vectors + 1, blocks, COLOURS * count, dtype=self.dtype)
        hops, raw = self._dirac.hops(fields[0]), fields.view(np.uint8)
        numbers = self.alphas, self.betas, plain_factors(count), plain_factors(count)
        sums = new_tallies(2 * count), self._dirac.space.lattice.sum_mailbox
        krylov = Krylov(hops, sources, raw[:-1], raw[-1], *numbers, *sums)
        return krylov, fields.reshape(vectors + 1, blocks, count, COLOURS, LANES)

    def _keep(self, numbers: list[int]) -> None:
        """Go on with fewer sources. The recurrence needs only the last two vectors of each."""
        old = self.krylov
        staying = np.searchsorted(old.sources["number"], numbers)
        ring, blocks = old.basis.shape[:2]
        places = self.steps % ring, (self.steps - 1) % ring, ring
        latest = [
            field.view(self.dtype).reshape(blocks, -1, COLOURS, LANES)[:, staying]
            for field in (old.basis[places[0]], old.basis[places[1]], old.hopped)
        ]
        sources = old.sources[staying]
        del old, self.krylov
        self.krylov, fields = self._space(sources, ring, blocks)
        for place, field in zip(places, latest, strict=True):
            fields[place] = field
