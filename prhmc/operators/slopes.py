"""Adding up the slopes of bilinears by the matrices of the hops, in one quick call from Python."""

import numpy as np
from numba import types

from prhmc.domain.halo import HALO_TRANSFER, HaloTransfer, finish_transfer, start_transfer
from prhmc.domain.sites import EVEN, ODD
from prhmc.domain.stencil import Stencil
from prhmc.kernels.dslash import add_slopes
from prhmc.kernels.jit import (
    BYTES,
    INDICES,
    INT,
    INTEGERS,
    NEIGHBOURS,
    PACKED_WORDS,
    REALS,
    Field,
    Indices,
    Integers,
    Reals,
    call_kernel,
    entry_point,
    kernel,
    packer,
)
from prhmc.operators.dirac import Bilinear

_TABLES = HALO_TRANSFER, BYTES, INDICES, NEIGHBOURS, INTEGERS
_pack, _unpack = packer(types.Tuple(_TABLES))
_BYTE = np.dtype(np.uint8)


class SlopeAdder:
    """For the hops of a stencil with these signs, in their precision."""

    def __init__(self, stencil: Stencil, transfer: HaloTransfer, signs: Field) -> None:
        add = entry_point(add_slopes, signs.dtype == np.float32)
        start, finish = entry_point(start_transfer), entry_point(finish_transfer)
        numbers = np.array([add, start, finish, stencil.interior])
        self._tables = transfer, signs.view(_BYTE), stencil.order, stencil.neighbours, numbers
        self._packed = np.empty(PACKED_WORDS, np.int64)
        _pack_tables(self._packed, *self._tables)

    def add(self, slopes: Field, start_at: int, term: Bilinear) -> None:
        """To a bundle's matrices from this component on, one for each forward hop. Collective."""
        odd = term.odd.astype(slopes.dtype, copy=False).view(_BYTE)
        even = term.even.astype(slopes.dtype, copy=False)
        halo = self._tables[0].new_halo(even).view(_BYTE)
        _add(self._packed, slopes.view(_BYTE), start_at, term.weights, odd, even.view(_BYTE), halo)


@kernel(INTEGERS, *_TABLES)
def _pack_tables(
    packed: Integers,
    transfer: HaloTransfer,
    signs: Field,
    order: Indices,
    neighbours: Indices,
    numbers: Integers,
) -> None:
    _pack(packed, (transfer, signs, order, neighbours, numbers))


@kernel(INTEGERS, BYTES, INT, REALS, BYTES, BYTES, BYTES)
def _add(
    packed: Integers,
    slopes: Field,
    start_at: int,
    weights: Reals,
    odd: Field,
    even: Field,
    halo: Field,
) -> None:
    transfer, signs, order, neighbours, numbers = _unpack(packed)
    add, start, finish, interior = numbers[0], numbers[1], numbers[2], numbers[3]
    # D₋ = −D₊†, so the backward hops from odd sites are forward hops from even ones.
    for parity in ODD, EVEN:
        here, there = (odd, even) if parity == ODD else (even, odd)
        work = slopes, start_at, signs, weights, parity, here, there, halo, order, neighbours
        call_kernel(start, (transfer, there, halo))
        call_kernel(add, (*work, 0, interior))
        call_kernel(finish, (transfer, halo))
        call_kernel(add, (*work, interior, len(order)))
