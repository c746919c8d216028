"""The staggered operator on given matrices. With hops of one link on the links themselves it is

    (Dψ)(x) = ½ Σ_μ η_μ(x) [U_μ(x) ψ(x+μ) − U_μ†(x−μ) ψ(x−μ)],   η_μ = (−1)^(x_0 + … + x_(μ−1)),

with ψ antiperiodic in t, and longer hops add terms of the same form. D links even sites to odd
ones. On the even sites K = −D_eo D_oe is Hermitian and not negative, and M = K + m².
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import types

from prhmc.domain import storage
from prhmc.domain.sites import EVEN, ODD
from prhmc.domain.stencil import STENCIL, Stencil, finish_exchange, start_exchange
from prhmc.fields.quark import QuarkSpace
from prhmc.kernels.dslash import dslash
from prhmc.kernels.exact import TALLY_SIZE
from prhmc.kernels.jit import (
    ANY_FIELD,
    INT,
    INTEGERS,
    REAL,
    Either,
    Field,
    Integers,
    Reals,
    kernel,
)


class Hops(NamedTuple):
    """What compiled code needs to apply D to fields of one shape."""

    packed: Field
    halo: Field
    stencil: Stencil


HOPS = Either(*(types.NamedTuple((field, field, STENCIL), Hops) for field in ANY_FIELD))


@kernel(HOPS, INT, INTEGERS, ANY_FIELD, types.UniTuple(REAL, 3), ANY_FIELD, ANY_FIELD, ANY_FIELD)
def apply_hops(
    hops: Hops,
    parity: int,
    tally: Integers,
    out: Field,
    factors: tuple[float, float, float],
    source: Field,
    x: Field,
    y: Field,
) -> None:
    """out = a D source + b x + c y on sites of this parity, and tally |out|². Collective.

    The interior is done while the source's halo travels.
    """
    packed, halo, stencil = hops
    order, neighbours, interior = stencil.order, stencil.neighbours, stencil.interior
    start_exchange(stencil, source, halo)
    dslash(tally, out, factors, x, y, packed, parity, source, halo, order, neighbours, 0, interior)
    finish_exchange(stencil, halo)
    end = len(order)
    dslash(
        tally, out, factors, x, y, packed, parity, source, halo, order, neighbours, interior, end
    )


@dataclass(frozen=True)
class Dirac:
    """D on one gauge field, for quark fields of its own precision. Its methods are collective."""

    space: QuarkSpace
    packed: Field
    stencil: Stencil

    def hops(self, like: Field) -> Hops:
        return Hops(self.packed, self.stencil.new_halo(like), self.stencil)

    def d_eo(self, odd: Field) -> Field:
        return self._apply(EVEN, odd)

    def d_oe(self, even: Field) -> Field:
        return self._apply(ODD, even)

    def _apply(self, parity: int, source: Field) -> Field:
        out = storage.empty(*source.shape[:2], dtype=source.dtype)
        tally = np.zeros(TALLY_SIZE, dtype=np.int64)
        apply_hops(self.hops(source), parity, tally, out, (1.0, 0.0, 0.0), source, out, out)
        return out


class Bilinear(NamedTuple):
    """S = Σ_n weights[n] Re odd[n]† D even[n], with the quark fields held fixed."""

    weights: Reals
    odd: Field
    even: Field
