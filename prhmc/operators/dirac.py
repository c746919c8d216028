"""The staggered operator on given matrices. With hops of one link on the links themselves it is

    (Dψ)(x) = ½ Σ_μ η_μ(x) [U_μ(x) ψ(x+μ) − U_μ†(x−μ) ψ(x−μ)],   η_μ = (−1)^(x_0 + … + x_(μ−1)),

with ψ antiperiodic in t, and longer hops add terms of the same form. D links even sites to odd
ones. On the even sites K = −D_eo D_oe is Hermitian and not negative, and M = K + m².
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numba import types

from prhmc.domain import storage
from prhmc.domain.halo import HALO_TRANSFER, HaloTransfer, finish_transfer, start_transfer
from prhmc.domain.mailbox import MAILBOX
from prhmc.domain.sites import EVEN, ODD
from prhmc.domain.stencil import Stencil
from prhmc.domain.sums import add_with_halo
from prhmc.fields.quark import QuarkSpace
from prhmc.kernels.blocks import MATRIX
from prhmc.kernels.dslash import MOST_TALLIES, complete_links, dslash
from prhmc.kernels.exact import TALLY_SIZE
from prhmc.kernels.hops import SHORT_LINK
from prhmc.kernels.jit import (
    BYTES,
    INDICES,
    INT,
    INTEGERS,
    NEIGHBOURS,
    PACKED_WORDS,
    PRECISIONS,
    TABLE,
    TALLIES,
    Field,
    Indices,
    Integers,
    Reals,
    Records,
    call_kernel,
    entry_point,
    inner_kernel,
    kernel,
    packer,
)
from prhmc.operators.precision import STAGGERED_ROUNDING
from prhmc.solvers.operator import FUSED_STEP, FusedStep, Operator

CACHED_BYTES = 5e6  # So many of a rank's links lie in the processor's cache.
NO_TALLIES = np.zeros((0, TALLY_SIZE), np.int64)


class Hops(NamedTuple):
    """What compiled code needs to apply D to fields of one shape and precision.

    It sees all fields as bytes, so that one copy of it serves every precision.
    """

    dslash: int  # the address of the kernel for these precisions
    packed: Field
    halo: Field
    order: Indices
    neighbours: Indices
    interior: int
    transfer: HaloTransfer


HOPS = types.NamedTuple((INT, BYTES, BYTES, INDICES, NEIGHBOURS, INT, HALO_TRANSFER), Hops)


@kernel(HOPS, INT, TALLIES, BYTES, TABLE, BYTES, BYTES, BYTES)
def apply_hops(
    hops: Hops,
    parity: int,
    tallies: Integers,
    out: Field,
    factors: Reals,
    source: Field,
    x: Field,
    y: Field,
) -> None:
    """out = a D source + b x + c y on sites of this parity, and tally |out|². Collective.

    Each vector has its row (a, b, c), and any tally. The interior is done while the halo travels.
    """
    work = tallies, out, factors, x, y, hops.packed, parity, source, hops.halo
    start_transfer(hops.transfer, source, hops.halo)
    call_kernel(hops.dslash, (*work, hops.order, hops.neighbours, 0, hops.interior))
    finish_transfer(hops.transfer, hops.halo)
    call_kernel(hops.dslash, (*work, hops.order, hops.neighbours, hops.interior, len(hops.order)))


_pack, _unpack = packer(types.Tuple((HOPS, TABLE, MAILBOX.many, INTEGERS)))


@kernel(INTEGERS, HOPS, TABLE, MAILBOX.many, INTEGERS)
def _pack_state(state: Integers, hops: Hops, minus: Reals, sums: Records, ready: Integers) -> None:
    _pack(state, (hops, minus, sums, ready))


@inner_kernel(*FUSED_STEP)
def _lanczos_step(
    state: Integers,
    tallies: Integers,
    new: Field,
    factors: Reals,
    memo: Field,
    u: Field,
    before: Field,
    begun: int,
) -> None:
    """Two Dslashes and no other sweep. With memo = −D u, K u = D memo and u† K u = |memo|².

    The memo's halo travels with the sum, and is then `ready` for the next step.
    """
    hops, minus, sums, ready = _unpack(state)
    if begun and ready[0]:
        work = tallies, new, factors, u, before, hops.packed, EVEN, memo, hops.halo
        call_kernel(hops.dslash, (*work, hops.order, hops.neighbours, 0, len(hops.order)))
    elif begun:
        apply_hops(hops, EVEN, tallies, new, factors, memo, u, before)
    apply_hops(hops, ODD, tallies[len(factors) :], memo, minus, new, new, new)
    add_with_halo(hops.transfer, memo, hops.halo, sums, tallies)
    ready[0] = 1


def plain_factors(vectors: int) -> Reals:
    """Those that give D source."""
    return np.array([[1.0, 0.0, 0.0]] * vectors)


@dataclass(frozen=True)
class EvenOddDirac(Operator):
    """D on one gauge field, and K as the solvers' operator. Its methods are collective.

    With links in single precision it takes quark fields of either precision.
    """

    space: QuarkSpace
    packed: Field
    stencil: Stencil
    transfer: HaloTransfer
    rounding = STAGGERED_ROUNDING

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.packed.dtype

    @property
    def rounded(self) -> Self:
        """The same with the links in single precision, which are read twice as fast."""
        # Not cached as itself: that cycle would keep the links until the next garbage collection.
        return self if self.packed.dtype == np.float32 else self._rounded

    @cached_property
    def _rounded(self) -> Self:
        return replace(self, packed=storage.copy(self.packed, np.float32))

    @cached_property
    def streamed(self) -> Field:
        """The links as the Dslash reads them: short ones are completed if they fit the cache."""
        rows, hops = len(self.packed), self.stencil.neighbours.shape[1] // 2
        is_short = self.packed.shape[1] == SHORT_LINK * hops
        if not is_short or self.packed.nbytes * MATRIX / SHORT_LINK > CACHED_BYTES:
            return self.packed
        complete_links(whole := storage.empty(rows, MATRIX * hops, dtype=self.dtype), self.packed)
        return whole

    def hops(self, like: Field) -> Hops:
        stencil, halo = self.stencil, self.transfer.new_halo(like)
        fields = self.streamed.view(np.uint8), halo.view(np.uint8)
        address = entry_point(dslash, PRECISIONS.index((self.packed.itemsize, like.itemsize)))
        return Hops(
            address, *fields, stencil.order, stencil.neighbours, stencil.interior, self.transfer
        )

    def fused_step(self, like: Field) -> FusedStep:
        minus, sums = -plain_factors(self.space.count(like)), self.space.lattice.sum_mailbox
        arguments = self.hops(like), minus, sums, np.zeros(1, np.int64)
        _pack_state(state := np.empty(PACKED_WORDS, np.int64), *arguments)
        return FusedStep(entry_point(_lanczos_step), state, arguments)

    def apply(self, field: Field) -> Field:
        odd = self.d_oe(field)
        return self._apply(EVEN, -plain_factors(self.space.count(odd)), odd, odd, odd)

    def recur(self, a: float, b: float, c: float, u: Field, before: Field) -> Field:
        return self._apply(
            EVEN, np.array([[-a, b, c]] * self.space.count(u)), self.d_oe(u), u, before
        )

    def d_eo(self, odd: Field) -> Field:
        return self._apply(EVEN, plain_factors(self.space.count(odd)), odd, odd, odd)

    def d_oe(self, even: Field) -> Field:
        return self._apply(ODD, plain_factors(self.space.count(even)), even, even, even)

    def residuals(self, shifts: Reals, x: Field, sources: Field) -> tuple[Field, Reals]:
        factors = np.array([[1.0, -shift, 1.0] for shift in shifts.tolist()])
        tallies = np.zeros((len(factors), TALLY_SIZE), dtype=np.int64)
        out = self._apply(EVEN, factors, self.d_oe(x), x, sources, tallies)
        return out, np.sqrt(self.space.lattice.totals(tallies))

    def _apply(
        self,
        parity: int,
        factors: Reals,
        source: Field,
        x: Field,
        y: Field,
        tallies: Integers = NO_TALLIES,
    ) -> Field:
        assert len(tallies) <= MOST_TALLIES
        out = storage.empty(*source.shape[:2], dtype=source.dtype)
        to, *fields = (field.view(np.uint8) for field in (out, source, x, y))
        apply_hops(self.hops(source), parity, tallies, to, factors, *fields)
        return out


class Bilinear(NamedTuple):
    """S = Σ_n weights[n] Re odd[n]† D even[n], with the quark fields held fixed."""

    weights: Reals
    odd: Field
    even: Field
