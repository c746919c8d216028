"""The one-link staggered operator.

    (Dψ)(x) = ½ Σ_μ η_μ(x) [U_μ(x) ψ(x+μ) − U_μ†(x−μ) ψ(x−μ)],   η_μ = (−1)^(x_0 + … + x_(μ−1)),

with ψ antiperiodic in t. D links even sites to odd ones. On the even sites K = −D_eo D_oe is
Hermitian and not negative, and M = K + m².
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import types
from numpy.typing import DTypeLike

from prhmc.domain import storage
from prhmc.domain.lattice import Lattice
from prhmc.domain.sites import EVEN, ODD, Sites
from prhmc.domain.stencil import STENCIL, Stencil, finish_exchange, start_exchange
from prhmc.fields.gauge import GaugeField
from prhmc.fields.quark import QuarkSpace
from prhmc.kernels.blocks import MATRIX
from prhmc.kernels.dslash import SHORT_LINK, add_slopes, dslash, landings, pack_links
from prhmc.kernels.exact import TALLY_SIZE
from prhmc.kernels.gauge import push_by_slopes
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
from prhmc.kernels.simd import LANES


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


class OneLink:
    """Builds the operator from links, and gives its derivative with respect to them."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice, self.space = lattice, QuarkSpace(lattice)
        self._stencil = lattice.stencil(landings((1,)))
        self._phases = _phases(lattice, (1,))

    def operator(self, links: GaugeField, dtype: DTypeLike = np.float64) -> Dirac:
        """D on these links. Collective."""
        # In single precision the arithmetic for the third row would cost more than its bytes.
        size = SHORT_LINK if np.dtype(dtype) == np.float64 else MATRIX
        packed = storage.empty(2 * self.lattice.blocks, 8 * size, dtype=dtype)
        for part in self._stencil.overlapped(links.data):
            pack_links(packed, size, 0, self._phases, links.data, *part)
        return Dirac(self.space, packed, self._stencil)

    def push(
        self, momenta: Field, step: float, links: GaugeField, terms: Iterable[Bilinear]
    ) -> None:
        """Add step × the force of the sum of these terms. Collective."""
        slopes = storage.zeros(*momenta.shape[:2])
        for weights, odd, even in terms:
            # D₋ = −D₊†, so the backward hops from odd sites are forward hops from even ones.
            for parity, here, there, sign in (ODD, odd, even, 1), (EVEN, even, odd, -1):
                for part in self._stencil.overlapped(there):
                    add_slopes(slopes, 0, self._phases, sign * weights, parity, here, there, *part)
        push_by_slopes(momenta, step, links.data, slopes)


def _phases(lattice: Lattice, lengths: tuple[int, ...]) -> Field:
    """The factor of each hop: ±½ η_μ, with a sign for each crossing of the t boundary.

    It depends on a block only through its time, so one column of blocks along t will do.
    """
    x = Sites((2, 2, 2, lattice.extents[3])).coordinates + lattice.origin
    eta = 1 - 2 * ((np.cumsum(x, axis=1) - x) % 2)
    groups = []
    for step in (sign * length for length in lengths for sign in (1, -1)):
        phases = np.sign(step) * eta / 2
        phases[:, 3] *= 1 - 2 * ((x[:, 3] + step) // lattice.size[3] % 2)
        groups.append(phases)
    table = np.hstack(groups).reshape(-1, 2, LANES, 8 * len(lengths))  # (t, parity, lane, hop)
    return storage.copy(table.transpose(0, 3, 1, 2)).reshape(len(table), -1, LANES)
