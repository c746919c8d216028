"""The formats' checksums, each a tuple of 32-bit numbers.

Each slab gives its share alone. Only `Checksum.total`, which joins the shares, is collective.
"""

from __future__ import annotations

import operator
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:  # `scidac_sums` needs no MPI.
    from mpi4py import MPI

    from prhmc.io.gauge.payload import Records
    from prhmc.io.gauge.slabs import Slab

ByteOrder = Literal["<", ">"]
Sums = tuple[int, ...]


@dataclass(frozen=True)
class Checksum:
    share: Callable[[Slab, Records, ByteOrder], Sums]
    join: Callable[[int, int], int]
    sees_order: bool  # Whether it changes when two sites are swapped.

    def total(self, comm: MPI.Comm, shares: Iterable[Sums]) -> Sums:
        """The checksum of the whole lattice. Collective."""
        return self.joined(comm.allgather(self.joined(shares)))

    def joined(self, shares: Iterable[Sums]) -> Sums:
        return tuple(reduce(self.join, column) % 2**32 for column in zip(*shares, strict=True))


def _nersc(slab: Slab, records: Records, order: ByteOrder) -> Sums:
    """The sum of all 32-bit words."""
    return (int(records.view(f"{order}u4").sum(dtype=np.uint64)),)


def _milc(slab: Slab, records: Records, order: ByteOrder) -> Sums:
    """The XOR of all 32-bit words, rotated left by their index in the file mod 29 and mod 31."""
    words, sites, sums = records.view(f"{order}u4"), slab.indices(), []
    for period in 29, 31:
        # The sites whose first words turn alike can be combined before they are turned.
        first_turns, shifted = sites * words.shape[1] % period, 0
        for first in range(period):
            combined = np.bitwise_xor.reduce(words[first_turns == first], axis=0)
            for index, word in enumerate(combined.tolist(), first):
                shifted ^= word << index % period
        sums.append(_wrapped(shifted))
    return tuple(sums)


def _scidac(slab: Slab, records: Records, order: ByteOrder) -> Sums:
    return scidac_sums(records, slab.indices())


def scidac_sums(records: Records, sites: NDArray[np.int64]) -> Sums:
    """The XOR of each site's CRC-32, rotated left by its index mod 29 and mod 31.

    It is of the bytes as they lie in the file, whatever their order.
    """
    crcs = np.fromiter((zlib.crc32(record.data) for record in records), np.int64, len(records))
    return tuple(_wrapped(int(np.bitwise_xor.reduce(crcs << sites % n))) for n in (29, 31))


def _wrapped(shifted: int) -> int:
    """Turn a shift into a rotation: the bits that left at the top come in at the bottom."""
    return (shifted ^ shifted >> 32) % 2**32


NERSC = Checksum(_nersc, operator.add, sees_order=False)
MILC = Checksum(_milc, operator.xor, sees_order=True)
SCIDAC = Checksum(_scidac, operator.xor, sees_order=True)


def spell_sums(sums: Sums) -> str:
    return " ".join(f"{number:08x}" for number in sums)
