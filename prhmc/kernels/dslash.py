"""The staggered hopping term: packing its links, applying it, and its derivative.

For each block of output sites the operator keeps its links side by side, with phases, boundary
signs, the ½ and the daggers applied. The hop is then a plain sum of matrix × vector that reads the
links once, in order. A quark field may hold several vectors, which share that read.

`hops` has the order of the hops, and the short form of the links.
"""

from typing import Any

from prhmc.kernels.blocks import (
    COLOURS,
    MATRIX,
    Span,
    address_of,
    block,
    hopper,
    load_colours,
    load_real,
    loader,
    locate,
    on_stack,
    prefetch,
    real_bytes,
    skip,
    store,
    with_halo,
)
from prhmc.kernels.bundles import load_half, store_part
from prhmc.kernels.colour import (
    Matrix,
    add_product,
    dagger,
    real_inner,
    two_rows,
)
from prhmc.kernels.exact import add_to_tally
from prhmc.kernels.hops import SHORT_LINK, completed, load_part, part, parts, sum_of_hops
from prhmc.kernels.jit import (
    ANY_FIELD,
    COARSER,
    FINER,
    INDICES,
    INT,
    PART,
    REALS,
    TABLE,
    TALLIES,
    Field,
    Indices,
    Integers,
    Reals,
    inline,
    inner_kernel,
    kernel,
)
from prhmc.kernels.simd import LANES, add_multiple, total, zero_like

MOST_TALLIES = 64

_hop_whole, _load_short = hopper(), loader(SHORT_LINK)


@inline
def _phase(phases: Field, index: int, blocks: int, h: int, parity: int) -> Matrix:
    """`phases` has one block for each slab of the lattice along t."""
    return load_real(block(phases, index * len(phases) // blocks), 2 * h + parity)


@kernel(ANY_FIELD, INT, ANY_FIELD, ANY_FIELD, INDICES)
def pack_links(packed: Field, group: int, phases: Field, bundle: Field, order: Indices) -> None:
    """Fill one group from a bundle of its matrices. Even sites' rows come before odd ones'."""
    size = packed.shape[1] // (phases.shape[1] // 2)
    for k in range(len(order)):
        for h in range(8 * group, 8 * group + 8):
            for parity in range(2):
                prefetch(skip(block(bundle, order[k]), MATRIX * (2 * (h & 7) + parity + 4)), 9)
                u = load_half(skip(block(bundle, order[k]), parity), h & 7)
                phase = _phase(phases, order[k], len(order), h, parity)
                link = skip(block(packed, parity * len(order) + k), size * h)
                if size == SHORT_LINK:
                    # Both hops along a link keep the same two rows. If each rounded its own,
                    # D would not be exactly anti-Hermitian.
                    store(link, 0, phase * two_rows(dagger(u) if h & 4 else u))
                    store(link, SHORT_LINK - 1, 4 * phase)  # 1 / phase
                else:
                    store(link, 0, phase * u)


@kernel(ANY_FIELD, ANY_FIELD)
def complete_links(whole: Field, short: Field) -> None:
    """Write out the links that `pack_links` has kept short."""
    for index in range(len(short)):
        for h in range(short.shape[1] // SHORT_LINK):
            u = completed(_load_short(block(short, index), h))
            store(block(whole, index), h, dagger(u) if h & 4 else u)


@inline
def _find_ends(ends: Any, span: Span, neighbours: Indices, swap_x: int) -> None:
    """The two blocks in which each hop lands. From odd sites x is reversed."""
    for column in range(len(neighbours)):
        ends[column] = locate(span, neighbours[column])
    for column in range(0, len(neighbours) * swap_x, 8):
        ends[column], ends[column + 1] = ends[column + 1], ends[column]


@inline
def _add_exactly(tally: Integers, partial: float, value: float) -> float:
    """partial + value. What that sum loses, which is seldom anything, goes to the slower tally."""
    rounded = partial + value
    kept = rounded - partial
    lost = (partial - (rounded - kept)) + (value - kept)
    if lost != 0:
        add_to_tally(tally, lost)
    return rounded


@inner_kernel(TALLIES, FINER, TABLE, FINER, FINER, COARSER, INT, FINER, FINER, *PART[1:])
def dslash(
    tallies: Integers,
    out: Field,
    factors: Reals,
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
    """out = a D source + b x + c y on sites of this parity, and add |out|² to a tally.

    Each vector has its own row (a, b, c) of factors, and its own tally unless there are none. That
    is a whole step of a three-term recurrence in one sweep. With b = c = 0, x and y are not read.
    """
    hops, vectors = neighbours.shape[1] // 2, out.shape[1] // COLOURS
    span, norms = with_halo(source, halo), on_stack(0.0, MOST_TALLIES)
    short, turns = packed.shape[1] == SHORT_LINK * hops, parts(span[0])
    # The next block's links are asked for at an even pace, while all vectors use this one's.
    row_bytes = packed.shape[1] * LANES * real_bytes(packed)
    share = row_bytes // (vectors * turns)
    stride = share // (3 * hops)
    tallied = min(vectors, len(tallies))
    for n in range(tallied):
        norms[n] = 0.0
    for k in range(first, last + 1):
        number = parity * len(order) + k
        for n in range(vectors if k < last else 0):
            a, b, c, index = factors[n, 0], factors[n, 1], factors[n, 2], order[k]
            for time in range(turns):
                early = address_of(packed) + (number + 1) * row_bytes + (n * turns + time) * share
                links, ends = block(packed, number), neighbours[k]
                result = a * sum_of_hops(links, short, span, ends, parity, n, time, early, stride)
                if b != 0 or c != 0:
                    result = add_multiple(result, load_part(part(block(x, index), time), n), b)
                    result = add_multiple(result, load_part(part(block(y, index), time), n), c)
                store(part(block(out, index), time), n, result)
        # A block late, the sum need not wait for the result.
        for n in range(tallied if k > first else 0):
            whole = load_colours(block(out, order[k - 1]), n)
            norms[n] = _add_exactly(tallies[n], norms[n], total(real_inner(whole, whole)))
    for n in range(tallied):
        add_to_tally(tallies[n], norms[n])


@inner_kernel(ANY_FIELD, INT, ANY_FIELD, REALS, INT, ANY_FIELD, ANY_FIELD, *PART)
def add_slopes(
    slopes: Field,
    start_at: int,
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
    """Add the slope of S = ±Σ_n weights[n] Re here[n]† D₊ there[n], so δS = Σ Re tr(δU† slope).

    D₊ has the forward hops, and `slopes` is a bundle with a matrix for each, from the component
    `start_at` on. `here` lies on the sites of this parity, and the sign is + on the odd ones.
    """
    span, ends = with_halo(there, halo), on_stack(block(there, 0), 64)
    for k in range(first, last):
        index = order[k]
        start, tiles = block(here, index), skip(block(slopes, index), start_at + parity)
        _find_ends(ends, span, neighbours[k], parity)
        for slot in range(neighbours.shape[1] // 4):
            prefetch(skip(tiles, 2 * MATRIX * (slot + 1)), 18)
            mu, h = slot & 3, slot + (slot & ~3)
            low, high, outer = ends[2 * h], ends[2 * h + 1], zero_like(load_half(tiles, 0))
            for n in range(len(weights)):
                if mu == 0:
                    end = _hop_whole(low, high, n, 0)
                elif mu == 1:
                    end = _hop_whole(low, high, n, 1)
                elif mu == 2:
                    end = _hop_whole(low, high, n, 2)
                else:
                    end = _hop_whole(low, high, n, 3)
                outer = add_product(outer, weights[n] * load_colours(start, n), dagger(end))
            phase = (2 * parity - 1) * _phase(phases, index, len(order), h, parity)
            store_part(tiles, slot, load_half(tiles, slot) + phase * outer)
