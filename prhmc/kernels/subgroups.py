"""Heatbath and overrelaxation of a tile of links, in Cabibbo and Marinari's SU(2) subgroups.

A link U has the weight exp(β/3 Re tr W), where W = U G† and G is the sum of its staples. For a
rotation r of two rows, Re tr rW = k Re tr(rv)/2 + constant, where k v is the part of W's 2×2 block
that is a multiple of an SU(2) matrix v. So with r = x v†, the weight of x is exp(β/3 k x₀), where
x₀ = Re tr x / 2. The heatbath draws x. Overrelaxation takes x = v†, which has the x₀ of r = 1.

An SU(2) matrix is kept as its first row.
"""

import math
from typing import Any

import numpy as np

from prhmc.kernels.blocks import Block, loader, on_stack, register_lanes
from prhmc.kernels.bundles import SITES, load_part_row, part, parts, store_part
from prhmc.kernels.colour import Matrix, dagger, first_row, real_inner, second_row
from prhmc.kernels.jit import inline
from prhmc.kernels.philox import _philox
from prhmc.kernels.simd import formula, root, where_positive, zero_like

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
def move_links(u: Block, w: Block, coupling: float, sites: Block, stream: Any) -> None:
    """Rotate the tiles U and W in each subgroup in turn. `coupling` is β/3.

    The lanes lie at the global `sites`. An empty `stream` asks for overrelaxation.
    """
    k, inverse, drawn = on_stack(0.0, 16), on_stack(0.0, 64), on_stack(0.0, 64)
    x = drawn if len(stream) else inverse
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
            store_part(part(k, n), 0, size)
        for lane in range(SITES if len(stream) else 0):
            found = _draw(coupling * k[lane], sites[lane], subgroup, stream)
            for real in range(4):
                x[SITES * real + lane] = found[real]
        for n in range(parts(u)):
            r = _su2(_load_pair(part(x, n), 0) @ _su2(_load_pair(part(inverse, n), 0)))
            for which in range(2 if subgroup < 2 else 1):
                tile = part(w if which else u, n)
                rows = r @ _above(load_part_row(tile, i), load_part_row(tile, j))
                store_part(tile, i, first_row(rows))
                store_part(tile, j, second_row(rows))


@inline
def _draw(alpha: float, site: int, subgroup: int, stream: Any) -> tuple[float, ...]:
    """A point of the unit sphere in four dimensions, with the weight exp(α x₀).

    δ = 1 − x₀ has the density √(δ (2 − δ)) exp(−α δ). At least a third of the tries are accepted.
    """
    tries = 0
    while True:
        a, b, c, chance = _uniforms(tries, site, subgroup, stream)
        if alpha > 1:
            # Kennedy and Pendleton: α δ is the square of a Gaussian vector, whose direction serves.
            along, across = math.sqrt(-math.log(1 - a)) * _half_circle(b)[1], -math.log(1 - c)
            delta = (along * along + across) / alpha
            rest, scale = 1 - delta / 2, (2 - delta) / alpha
        else:
            along, across, delta = 2 * b - 1, 4 * b * (1 - b), 2 * a
            scale = delta * (2 - delta)
            rest = scale * math.exp(-2 * alpha * delta)
        if not chance * chance >= rest:  # A NaN must end the loop too.
            break
        tries += 1
    # Now `chance` is uniform below √rest, whatever else was drawn. It gives the last angle.
    cos, sin = _half_circle(chance / math.sqrt(rest))
    radius = math.sqrt(scale * across)
    return 1 - delta, math.sqrt(scale) * along, radius * (1 - 2 * sin * sin), radius * 2 * sin * cos


@inline
def _half_circle(fraction: float) -> tuple[float, float]:
    """The cosine and sine of an angle from −π/2 to π/2. The sine of half of it is the cheapest."""
    half = math.sin(math.pi / 2 * (fraction - 0.5))
    return 1 - 2 * half * half, 2 * half * math.sqrt(1 - half * half)


@inline
def _uniforms(draw: int, site: int, subgroup: int, stream: Any) -> tuple[float, ...]:
    """Four numbers in [0, 1). The stream is as for `fill_uniform`."""
    counter = np.uint64(draw), np.uint64(site), stream[2], np.uint64(subgroup)
    a, b, c, d = _philox(counter[0], counter[1], counter[2], counter[3], stream[0], stream[1])
    shift, unit = np.uint64(11), 2.0**-53
    return (
        np.int64(a >> shift) * unit,
        np.int64(b >> shift) * unit,
        np.int64(c >> shift) * unit,
        np.int64(d >> shift) * unit,
    )
