"""The formats' checksums, each a tuple of 32-bit numbers. All are collective."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from prhmc.domain.lattice import Lattice
from prhmc.domain.sites import box, lexicographic
from prhmc.io.formats.encoding import ByteOrder
from prhmc.io.payload import Records, scidac_checksum

Sums = tuple[int, ...]
Checksum = Callable[[Lattice, Records, ByteOrder], Sums]


def nersc(lattice: Lattice, records: Records, order: ByteOrder) -> Sums:
    """The sum of all 32-bit words, mod 2³². It is blind to their order."""
    mine = int(records.view(f"{order}u4").sum(dtype=np.uint64))
    return (lattice.comm.allreduce(mine) % 2**32,)


def milc(lattice: Lattice, records: Records, order: ByteOrder) -> Sums:
    """The XOR of all 32-bit words, rotated left by their index in the file mod 29 and mod 31."""
    words = records.view(f"{order}u4")
    sites = lexicographic(box(lattice.extents) + lattice.origin, lattice.size)
    sums = []
    for period in 29, 31:
        # The sites whose first words turn alike can be combined before they are turned.
        first_turns, mine = sites * words.shape[1] % period, 0
        for first in range(period):
            combined = np.bitwise_xor.reduce(words[first_turns == first], axis=0)
            for index, word in enumerate(combined.tolist(), first):
                mine ^= word << index % period
        sums.append(lattice.comm.allreduce((mine ^ mine >> 32) % 2**32, MPI.BXOR))
    return tuple(sums)


def scidac(lattice: Lattice, records: Records, order: ByteOrder) -> Sums:
    """SciDAC's pair, which is of the bytes as they lie in the file, whatever their order."""
    return scidac_checksum(lattice, records)


def spell_sums(sums: Sums) -> str:
    return " ".join(f"{number:08x}" for number in sums)
