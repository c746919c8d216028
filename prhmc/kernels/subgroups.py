"""The heatbath of a tile of links, in Cabibbo and Marinari's SU(2) subgroups.

A link U has the weight exp(β/3 Re tr W), where W = U G† and G is the sum of its staples. For a
rotation r of two rows, Re tr rW = k Re tr(rv)/2 + constant, where k v is the part of W's 2×2 block
that is a multiple of an SU(2) matrix v. So with r = x v†, the weight of x is exp(β/3 k x₀), where
x₀ = Re tr x / 2. The `coupling` is β/3.

An SU(2) matrix is kept as its first row.
"""

from typing import Any

import numpy as np

from prhmc.kernels.blocks import Block, loader, on_stack, register_lanes
from prhmc.kernels.bundles import SITES, load_part_row, part, parts, store_part
from prhmc.kernels.colour import Matrix, dagger, first_row, real_inner, second_row
from prhmc.kernels.jit import inline
from prhmc.kernels.simd import formula, root, where_positive, zero_like
from prhmc.kernels.sphere import draw_su2

_load_entry = loader(1, 1, 2, pitch=SITES, lanes=register_lanes(SITES))
_load_pair = loader(1, 2, 2, pitch=SITES, lanes=register_lanes(SITES))


@formula
def _beside(a: Matrix, b: Matrix) -> Matrix:
    return np.hstack([a, b])


@formula
def _above(a: Matrix, b: Matrix) -> Matrix:
    return np.vstack([a, b])


@formula
def _su2(row: Matrix) -> Matrix:
    """The matrix whose rows are (a, b) and (−b*, a*)."""
    a, b = row[:, :1], row[:, 1:]
    return _above(row, _beside(-dagger(b), dagger(a)))


@inline
def heat(u: Block, w: Block, coupling: float, sites: Block, stream: Any) -> None:
    """Rotate the tiles U and W in each subgroup in turn. The lanes lie at the global `sites`."""
    alpha, inverse, x = on_stack(0.0, 16), on_stack(0.0, 64), on_stack(0.0, 64)
    for subgroup in range(3):
        i, j = subgroup // 2, min(subgroup + 1, 2)
        for n in range(parts(u)):
            block = part(w, n)
            row = _beside(
                dagger(_load_entry(block, 4 * i)) + _load_entry(block, 4 * j),
                dagger(_load_entry(block, 3 * j + i)) - _load_entry(block, 3 * i + j),
            )
            size = root(real_inner(row, row))
            any_other = zero_like(row) + 0.5  # With k = 0, every v will do.
            store_part(part(inverse, n), 0, where_positive(size, 1.0 / size * row, any_other))
            store_part(part(alpha, n), 0, coupling * size)
        draw_su2(x, alpha, sites, subgroup, stream)
        for n in range(parts(u)):
            r = _su2(_load_pair(part(x, n), 0) @ _su2(_load_pair(part(inverse, n), 0)))
            for which in range(2 if subgroup < 2 else 1):
                tile = part(w if which else u, n)
                rows = r @ _above(load_part_row(tile, i), load_part_row(tile, j))
                store_part(tile, i, first_row(rows))
                store_part(tile, j, second_row(rows))
