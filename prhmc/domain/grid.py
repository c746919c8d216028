"""How a lattice is cut into equal boxes, one for each rank. Nothing here is collective."""

import itertools
import math
from collections.abc import Sequence

from prhmc.errors import InputError


def spell(extents: Sequence[int]) -> str:
    """Write extents as on the command line: 8x8x8x4."""
    return "x".join(str(extent) for extent in extents)


def choose_grid(size: Sequence[int], ranks: int, wanted: Sequence[int] | None) -> tuple[int, ...]:
    """The number of ranks along x, y, z and t: `wanted` if it fits, else the best for halos."""
    if len(size) != 4 or any(extent < 2 or extent % 2 for extent in size):
        raise InputError(f"lattice.size = {list(size)} must be four even extents of 2 or more.")
    grids = _grids(size, ranks)
    if not grids:
        raise InputError(
            f"lattice.size = {list(size)} cannot be split over {ranks} ranks, because every "
            f"local extent must be even. Rank counts that fit: {_nearest_counts(size, ranks)}."
        )
    # The smallest halo wins, then the fewest messages. Cuts in t and z keep file reads long.
    best = min(grids, key=lambda grid: (_halo(size, grid), -grid.count(1), grid))
    if wanted is None:
        return best
    if len(wanted) != 4 or math.prod(wanted) != ranks:
        raise InputError(
            f"The grid {spell(wanted)} needs {math.prod(wanted)} ranks, but the job has {ranks}. "
            f"A grid that fits: {spell(best)}."
        )
    if tuple(wanted) not in grids:
        raise InputError(
            f"The grid {spell(wanted)} does not fit lattice.size = {list(size)}, because every "
            f"local extent must be even. A grid that fits: {spell(best)}."
        )
    return tuple(wanted)


def largest_group(size: Sequence[int], ranks: int) -> int:
    """The most ranks that can share this lattice, among the numbers that divide `ranks`."""
    return next(n for n in range(ranks, 0, -1) if ranks % n == 0 and _grids(size, n))


def _cuts(extent: int) -> list[int]:
    return [parts for parts in range(1, extent // 2 + 1) if extent % (2 * parts) == 0]


def _grids(size: Sequence[int], ranks: int) -> list[tuple[int, ...]]:
    cuts = ([parts for parts in _cuts(extent) if ranks % parts == 0] for extent in size)
    return [grid for grid in itertools.product(*cuts) if math.prod(grid) == ranks]


def _halo(size: Sequence[int], grid: Sequence[int]) -> int:
    """The number of sites on the cut faces of the lattice."""
    volume = math.prod(size)
    return sum(volume // extent * n for extent, n in zip(size, grid, strict=True) if n > 1)


def _nearest_counts(size: Sequence[int], ranks: int) -> str:
    counts = {1}
    for extent in size:
        counts = {count * parts for count in counts for parts in _cuts(extent)}
    below, above = [n for n in counts if n < ranks], [n for n in counts if n > ranks]
    return ", ".join(str(n) for n in sorted(below)[-1:] + sorted(above)[:1])
