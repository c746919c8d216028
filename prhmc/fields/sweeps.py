"""A sweep with its halo transfer, prepared so that it costs one quick call from Python.

Numba would take longer to look at all its tables than to do a small lattice. So they are packed
into one array of integers beforehand.
"""

import numpy as np
from numba import types

from prhmc.domain.halo import HALO_TRANSFER, HaloTransfer, finish_transfer, start_transfer
from prhmc.kernels.blocks import address_of
from prhmc.kernels.bundles import TILE
from prhmc.kernels.jit import (
    BYTES,
    INTEGERS,
    PACKED_WORDS,
    REAL,
    Field,
    Integers,
    call_kernel,
    entry_point,
    kernel,
    packer,
)
from prhmc.kernels.machine import SWEEP, Sweep, run_sweep
from prhmc.kernels.simd import LANES

_pack, _unpack = packer(types.Tuple((SWEEP, INTEGERS, HALO_TRANSFER)))
_BYTE = np.dtype(np.uint8)


class PreparedSweep:
    """It reads the bundle of the number `newest` and any earlier ones, and writes the next."""

    def __init__(
        self,
        sweep: Sweep,
        pushes: Integers,
        newest: int,
        transfer: HaloTransfer,
        needs_halo: bool,
        interior: int,
    ) -> None:
        self._tables, self._transfer = (sweep, pushes, transfer), transfer
        self._packed = np.empty(PACKED_WORDS, np.int64)
        _pack_tables(self._packed, *self._tables)
        kernels = map(entry_point, (run_sweep, start_transfer, finish_transfer))
        self._numbers = np.array([*kernels, newest, needs_halo, interior])

    def run(self, bundle: Field, out: Field, step: float) -> Field:
        """Returns the bundle's halo. Later sweeps find both by their addresses. Collective."""
        halo = self._transfer.new_halo(bundle.reshape(-1, TILE, LANES))
        _run(
            self._packed, self._numbers, bundle.view(_BYTE), halo.view(_BYTE), out.view(_BYTE), step
        )
        return halo


@kernel(INTEGERS, SWEEP, INTEGERS, HALO_TRANSFER)
def _pack_tables(packed: Integers, sweep: Sweep, pushes: Integers, transfer: HaloTransfer) -> None:
    _pack(packed, (sweep, pushes, transfer))


@kernel(INTEGERS, INTEGERS, BYTES, BYTES, BYTES, REAL)
def _run(
    packed: Integers, numbers: Integers, bundle: Field, halo: Field, out: Field, step: float
) -> None:
    sweep, pushes, transfer = _unpack(packed)
    do_rows, start, finish = numbers[0], numbers[1], numbers[2]
    newest, needs_halo, interior = numbers[3], numbers[4], numbers[5]
    read, written = sweep.bundles[newest], sweep.bundles[newest + 1]
    read.start, read.block_bytes = address_of(bundle), bundle.strides[0]
    written.start, written.block_bytes = address_of(out), out.strides[0]
    read.halo = address_of(halo)
    for n in pushes:
        sweep.instructions[n].x = step
    if needs_halo:
        call_kernel(start, (transfer, bundle, halo))
    call_kernel(do_rows, (sweep, 0, interior))
    if needs_halo:
        call_kernel(finish, (transfer, halo))
    call_kernel(do_rows, (sweep, interior, len(bundle)))
