"""The order in which a rank stores its sites. Nothing here is collective.

Sites are grouped in 2⁴ blocks. Within a block the eight even sites come first. Every box starts
at even coordinates, so a site has the same parity and the same place in its block on any layout.
"""

from collections.abc import Sequence

import numpy as np

from prhmc.kernels.jit import Integers

EVEN, ODD = 0, 1


def lexicographic(coordinates: Integers, extents: Sequence[int]) -> Integers:
    """The index of rows (x, y, z, t) in a box, with x running fastest."""
    return coordinates @ np.cumprod([1, *extents[:3]])


def box(extents: Sequence[int]) -> Integers:
    """All rows (x, y, z, t) of a box, in lexicographic order."""
    return np.indices(extents[::-1]).reshape(4, -1)[::-1].T


class Sites:
    """The sites of one rank's box: all of them, or those of one parity."""

    def __init__(self, extents: Sequence[int], parity: int | None = None) -> None:
        self.extents, self.parity = tuple(extents), parity
        everywhere = box(extents)
        if parity is not None:
            everywhere = everywhere[everywhere.sum(axis=1) % 2 == parity]
        self.coordinates = np.empty_like(everywhere)
        self.coordinates[self.index(everywhere)] = everywhere

    def __len__(self) -> int:
        return len(self.coordinates)

    def index(self, coordinates: Integers) -> Integers:
        """Where the sites with these local coordinates are stored."""
        block = lexicographic(coordinates >> 1, [extent // 2 for extent in self.extents])
        corner = coordinates & 1
        place = corner @ [0, 1, 2, 4]  # The parity fixes the remaining bit.
        if self.parity is None:
            return 16 * block + 8 * (corner @ [1, 1, 1, 1] & 1) + place
        return 8 * block + place
