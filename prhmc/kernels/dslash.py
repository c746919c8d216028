"""The staggered hopping term: packing its links, applying it, and its derivative.

For each block of output sites the operator keeps its links side by side, with phases, boundary
signs, the ½ and the daggers applied. The hop is then a plain sum of matrix × vector that reads the
links once, in order. Its speed is that of the memory, so a link in SU(3) is kept as two rows and
the factor that gives the third.

Hops come in groups of eight: forward along x, y, z, t, and then back. Columns 2h and 2h + 1 of the
neighbour table are the two blocks in which hop h lands. A quark field may hold several vectors.
"""

from typing import TypeAlias

import numpy as np
from numba import types

from prhmc.kernels.blocks import (
    COLOURS,
    MATRIX,
    Block,
    Span,
    block,
    hop_colours,
    hop_matrix,
    load_colours,
    load_matrix,
    load_real,
    load_two_rows,
    locate,
    ordered,
    prefetch,
    skip,
    store,
    with_halo,
)
from prhmc.kernels.colour import Matrix, add_product, dagger, real_inner, two_rows, with_third_row
from prhmc.kernels.exact import add_to_tally
from prhmc.kernels.jit import (
    ANY_FIELD,
    ANY_PART,
    FIELD,
    INT,
    INTEGERS,
    PART,
    REAL,
    REALS,
    Field,
    Indices,
    Integers,
    Reals,
    inline,
    kernel,
)
from prhmc.kernels.simd import in_double, total, zero_like

SHORT_LINK = 13  # reals in two rows and a factor
# How many components of the links are asked for before they are needed. About 4 kB is best.
_SHORT_AHEAD, _AHEAD = 60, 120

Landings: TypeAlias = tuple[Span, Indices]  # a field with its halo, and one row of neighbours


def landings(lengths: tuple[int, ...]) -> Integers:
    """The displacements of the blocks in which hops of these lengths land."""
    steps = [sign * length for length in lengths for sign in (1, -1)]
    axes = np.eye(4, dtype=np.int64)
    return np.array([(step + place) // 2 * mu for step in steps for mu in axes for place in (0, 1)])


@inline
def _landing(around: Landings, h: int, parity: int) -> tuple[Block, Block]:
    span, neighbours = around
    low, high = neighbours[np.uint64(2 * h)], neighbours[np.uint64(2 * h + 1)]
    return ordered(locate(span, low), locate(span, high), h & 3, parity)


@inline
def _quark(around: Landings, h: int, parity: int, n: int) -> Matrix:
    """Vector n of a quark field at the end of hop h."""
    low, high = _landing(around, h, parity)
    return hop_colours(low, high, n, h & 3)


@inline
def _phase(phases: Field, index: int, blocks: int, h: int, parity: int) -> Matrix:
    """`phases` has one block for each slab of the lattice along t."""
    return load_real(block(phases, index * len(phases) // blocks), 2 * h + parity)


@kernel(ANY_FIELD, INT, INT, FIELD, FIELD, *PART)
def pack_links(
    packed: Field,
    size: int,
    group: int,
    phases: Field,
    links: Field,
    halo: Field,
    order: Indices,
    neighbours: Indices,
    first: int,
    last: int,
) -> None:
    """Fill one group of hops, with `size` reals a link. Even sites' rows come before odd ones'."""
    for k in range(first, last):
        for parity in range(2):
            for h in range(8 * group, 8 * group + 8):
                mu = h & 3
                if h & 4:
                    low, high = _landing((with_halo(links, halo), neighbours[k]), h, parity)
                    u = dagger(hop_matrix(low, high, 4 * (1 - parity) + mu, mu))
                else:
                    u = load_matrix(block(links, order[k]), 4 * parity + mu)
                phase = _phase(phases, order[k], len(order), h, parity)
                link = skip(block(packed, parity * len(order) + k), size * h)
                if size == SHORT_LINK:
                    store(link, 0, phase * two_rows(u))
                    store(link, SHORT_LINK - 1, 4 * phase)  # 1 / phase
                else:
                    store(link, 0, phase * u)


@inline
def _link(row: Block, short: bool, h: int) -> Matrix:
    if short:
        link = skip(row, SHORT_LINK * h)
        prefetch(skip(link, _SHORT_AHEAD), 13)
        return with_third_row(load_two_rows(link, 0), load_real(link, SHORT_LINK - 1))
    prefetch(skip(row, MATRIX * h + _AHEAD), 18)
    return load_matrix(row, h)


@inline
def _hops(row: Block, short: bool, hops: int, around: Landings, parity: int, n: int) -> Matrix:
    result = zero_like(load_colours(row, 0))
    for group in range(hops // 4):
        # Written out, so that each direction's shuffle is known to the compiler.
        h = 4 * group
        result = add_product(result, _link(row, short, h), _quark(around, h, parity, n))
        result = add_product(result, _link(row, short, h + 1), _quark(around, h + 1, parity, n))
        result = add_product(result, _link(row, short, h + 2), _quark(around, h + 2, parity, n))
        result = add_product(result, _link(row, short, h + 3), _quark(around, h + 3, parity, n))
    return result


@kernel(
    INTEGERS, ANY_FIELD, types.UniTuple(REAL, 3), ANY_FIELD, ANY_FIELD, ANY_FIELD, INT, ANY_FIELD,
    *ANY_PART,
)  # fmt: skip
def dslash(
    tally: Integers,
    out: Field,
    factors: tuple[float, float, float],
    x: Field,
    y: Field,
    packed: Field,
    parity: int,
    source: Field,
    halo: Field,
    order: Indices,
    neighbours: Indices,
    first: int,
    last: int,
) -> None:
    """out = a D source + b x + c y on sites of this parity, and add |out|² to the tally.

    That is a whole step of a three-term recurrence in one sweep. With b = c = 0, x and y are not
    read.
    """
    a, b, c = factors
    hops = neighbours.shape[1] // 2
    for k in range(first, last):
        index, around = order[k], (with_halo(source, halo), neighbours[k])
        row = block(packed, parity * len(order) + k)
        for n in range(out.shape[1] // COLOURS):
            if packed.shape[1] == 8 * SHORT_LINK:
                result = a * _hops(row, True, hops, around, parity, n)
            else:
                result = a * _hops(row, False, hops, around, parity, n)
            if b != 0 or c != 0:
                result += b * load_colours(block(x, index), n)
                result += c * load_colours(block(y, index), n)
            store(block(out, index), n, result)
            add_to_tally(tally, total(real_inner(result, result)))


@kernel(FIELD, INT, FIELD, REALS, INT, ANY_FIELD, ANY_FIELD, *ANY_PART)
def add_slopes(
    slopes: Field,
    group: int,
    phases: Field,
    weights: Reals,
    parity: int,
    here: Field,
    there: Field,
    halo: Field,
    order: Indices,
    neighbours: Indices,
    first: int,
    last: int,
) -> None:
    """Add the slope of S = Σ_n weights[n] Re here[n]† D₊ there[n], so δS = Σ Re tr(δU† slope).

    D₊ is the forward half of one group of hops, and `here` lies on the sites of this parity.
    """
    for k in range(first, last):
        index, around = order[k], (with_halo(there, halo), neighbours[k])
        for mu in range(4):
            start = load_colours(block(here, index), 0)
            outer = zero_like(start @ dagger(start))
            for n in range(len(weights)):
                start = weights[n] * load_colours(block(here, index), n)
                outer = add_product(outer, start, dagger(_quark(around, 8 * group + mu, parity, n)))
            phase = _phase(phases, index, len(order), 8 * group + mu, parity)
            old = load_matrix(block(slopes, index), 4 * parity + mu)
            store(block(slopes, index), 4 * parity + mu, old + phase * in_double(outer))
