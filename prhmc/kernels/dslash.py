"""The staggered hopping term: packing its links, applying it, and its derivative.

For each block of output sites the operator keeps its links side by side, with phases, boundary
signs, the ½ and the daggers applied. The hop is then a plain sum of matrix × vector that reads the
links once, in order. A quark field may hold several vectors, which share that read.

From memory its speed is that of the reading, so a link in SU(3) is kept "short": as two rows, not
daggered, and the factor that gives the third. From the cache its speed is that of the arithmetic,
and whole links are faster. Both forms give the same bits.

Hops come in groups of eight: forward along x, y, z, t, and then back. Columns 2h and 2h + 1 of the
neighbour table are the two blocks in which hop h lands.
"""

import math
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from prhmc.kernels.blocks import (
    COLOURS,
    MATRIX,
    Block,
    Span,
    ask_for,
    block,
    hopper,
    load_colours,
    load_real,
    loader,
    locate,
    on_stack,
    places,
    prefetch,
    real_bytes,
    register_lanes,
    skip,
    splitter,
    store,
    with_halo,
)
from prhmc.kernels.bundles import load_half, store_part
from prhmc.kernels.colour import (
    Matrix,
    add_product,
    dagger,
    first_row,
    from_rows,
    last_row,
    real_inner,
    second_row,
    third_row,
    two_rows,
)
from prhmc.kernels.exact import add_to_tally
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
    named,
)
from prhmc.kernels.simd import LANES, TileType, as_precise_as, join, total, zero_like

SHORT_LINK = 13  # reals in two rows and a factor
CACHED_BYTES = 5e6  # So many of a rank's links lie in the processor's cache.
_AHEAD = 4096  # How many bytes of the links are asked for before they are needed.

# Where eight sites in double precision do not fit into a register, each time has a turn.
_lanes = register_lanes(LANES)
_parts, _part = splitter(LANES)
_hop, _hop_whole, _load_colours = hopper(_lanes), hopper(), loader(3, 1, 2, lanes=_lanes)
_load_row = loader(1, 3, 2)


# A block's row of links, the hops that ask for more of them as bits, and how far ahead they do.
# That is 0 for links in the cache.
Links: TypeAlias = tuple[Block, int, int]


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
            link = skip(block(short, index), SHORT_LINK * h)
            first, second = _load_row(link, 0), _load_row(link, 1)
            u = from_rows(first, second, load_real(link, 12) * third_row(first, second))
            store(block(whole, index), h, dagger(u) if h & 4 else u)


@inline
def _find_ends(ends: Any, span: Span, neighbours: Indices, swap_x: int) -> None:
    """The two blocks in which each hop lands. From odd sites x is reversed."""
    for column in range(len(neighbours)):
        ends[column] = locate(span, neighbours[column])
    for column in range(0, len(neighbours) * swap_x, 8):
        ends[column], ends[column + 1] = ends[column + 1], ends[column]


def _streamer(*shape: int, asks: bool = True) -> Any:
    """Make stream(link, early, like, time), which loads a row of a link, or a real.

    It has the lanes of that part of the quarks `like`. As many bytes are asked for at `early`.
    """

    def declare(_context: Any, link: Any, early: Any, like: Any, time: Any) -> Any:
        tile = TileType(link.dtype, shape, _lanes(like.dtype))

        def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            lines = math.ceil(math.prod(shape) * link.dtype.bitwidth / 64)
            ask_for(builder, values[1], lines * asks, 3)
            # Without this fence the compiler gathers all requests in one place, where they stall.
            builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], True)
            first = builder.gep(values[0], [builder.mul(values[3], values[3].type(tile.lanes))])
            at = places(builder, tile, first, values[3].type(0))
            return join(builder, [builder.load(place, align=4) for place in at])

        return tile(link, early, like, types.int64), generate

    return intrinsic(declare)


_stream_row, _stream_real = _streamer(1, 3, 2), _streamer()
_cached_row = _streamer(1, 3, 2, asks=False)


@inline
def _places(links: Links, size: int, h: int) -> tuple[Block, Block]:
    """Of link h, and of what it asks for. A branch here would upset the order of the requests."""
    row, fetch, ahead = links
    return skip(row, size * h), skip(row, size * h + (ahead & -(fetch >> h & 1)))


@inline
def _add_full(sums: Matrix, links: Links, h: int, quark: Matrix, like: Block, time: int) -> Matrix:
    """Add link h × quark, row by row so that few registers are needed."""
    link, early = _places(links, MATRIX, h)
    red = _add(first_row(sums), _stream_row(link, early, like, time), quark)
    green = _add(second_row(sums), _stream_row(skip(link, 6), skip(early, 6), like, time), quark)
    blue = _add(last_row(sums), _stream_row(skip(link, 12), skip(early, 12), like, time), quark)
    return from_rows(red, green, blue)


@inline
def _add_cached(
    sums: Matrix, links: Links, h: int, quark: Matrix, like: Block, time: int
) -> Matrix:
    """The same without asking ahead, which only takes time if the links are in the cache."""
    link = skip(links[0], MATRIX * h)
    red = _add(first_row(sums), _cached_row(link, link, like, time), quark)
    green = _add(second_row(sums), _cached_row(skip(link, 6), link, like, time), quark)
    blue = _add(last_row(sums), _cached_row(skip(link, 12), link, like, time), quark)
    return from_rows(red, green, blue)


@inline
def _add_ahead(sums: Matrix, links: Links, h: int, quark: Matrix, like: Block, time: int) -> Matrix:
    """The same for a short link. Its factor is ±2, so it changes no rounding wherever it stands."""
    link, early = _places(links, SHORT_LINK, h)
    first = _stream_row(link, early, like, time)
    red = _add(first_row(sums), first, quark)
    second = _stream_row(skip(link, 6), skip(early, 6), like, time)
    green = _add(second_row(sums), second, quark)
    factor = _stream_real(skip(link, 12), skip(early, 12), like, time)
    return from_rows(red, green, _add(last_row(sums), factor * third_row(first, second), quark))


@inline
def _add_back(sums: Matrix, links: Links, h: int, quark: Matrix, like: Block, time: int) -> Matrix:
    """The same for the dagger of a short link."""
    link, early = _places(links, SHORT_LINK, h)
    first = _stream_row(link, early, like, time)
    sums = _add(sums, dagger(first), first_row(quark))
    second = _stream_row(skip(link, 6), skip(early, 6), like, time)
    sums = _add(sums, dagger(second), second_row(quark))
    factor = as_precise_as(_stream_real(skip(link, 12), skip(early, 12), like, time), quark)
    return _add(sums, dagger(third_row(first, second)), factor * last_row(quark))


@inline
def _add(sums: Matrix, link: Matrix, quark: Matrix) -> Matrix:
    return add_product(sums, as_precise_as(link, quark), quark)


def _four_hops(add: Any) -> Any:
    """Make the function that adds hops h to h + 3, written out so that each shuffle is known."""

    def add_four(sums: Matrix, links: Links, h: int, ends: Any, n: int, time: int) -> Matrix:
        low, high = _part(ends[2 * h + time], time), _part(ends[2 * h + 1 - time], time)
        sums = add(sums, links, h, _hop(low, high, n, 0), low, time)
        low, high = _part(ends[2 * h + 2], time), _part(ends[2 * h + 3], time)
        sums = add(sums, links, h + 1, _hop(low, high, n, 1), low, time)
        low, high = _part(ends[2 * h + 4], time), _part(ends[2 * h + 5], time)
        sums = add(sums, links, h + 2, _hop(low, high, n, 2), low, time)
        low, high = _part(ends[2 * h + 6 + time], _parts(low) - 1 - time), ends[2 * h + 7]
        return add(sums, links, h + 3, _hop(low, high, n, 3), low, time)

    return inline(named(f"four{add.__name__}")(add_four))


_four_full, _four_cached = _four_hops(_add_full), _four_hops(_add_cached)
_four_ahead, _four_back = _four_hops(_add_ahead), _four_hops(_add_back)


@inline
def _hops(links: Links, short: bool, hops: int, ends: Any, n: int, time: int) -> Matrix:
    sums = zero_like(_load_colours(ends[0], 0))
    if short:
        for h in range(0, hops, 8):
            sums = _four_ahead(sums, links, h, ends, n, time)
            sums = _four_back(sums, links, h + 4, ends, n, time)
    elif not links[2]:
        for h in range(0, hops, 4):
            sums = _four_cached(sums, links, h, ends, n, time)
    else:
        for h in range(0, hops, 4):
            sums = _four_full(sums, links, h, ends, n, time)
    return sums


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
    span, ends = with_halo(source, halo), on_stack(block(source, 0), 64)
    short, ahead = packed.shape[1] == SHORT_LINK * hops, _AHEAD // (LANES * real_bytes(packed))
    # The vectors take turns to ask for the next links.
    turns = 0
    for h in range(0, hops, vectors * _parts(block(source, 0))):
        turns |= 1 << h
    if turns != (1 << hops) - 1:
        ahead = packed.shape[1]
    if len(packed) * packed.shape[1] * LANES * real_bytes(packed) <= CACHED_BYTES:
        ahead = 0
    for k in range(first, last):
        index, row = order[k], block(packed, parity * len(order) + k)
        _find_ends(ends, span, neighbours[k], parity)
        for n in range(vectors):
            a, b, c = factors[n, 0], factors[n, 1], factors[n, 2]
            for time in range(_parts(ends[0])):
                fetch = turns << min(n * _parts(ends[0]) + time, 32)
                result = a * _hops((row, fetch, ahead), short, hops, ends, n, time)
                if b != 0 or c != 0:
                    result += b * _load_colours(_part(block(x, index), time), n)
                    result += c * _load_colours(_part(block(y, index), time), n)
                store(_part(block(out, index), time), n, result)
            if len(tallies):
                whole = load_colours(block(out, index), n)
                add_to_tally(tallies[n], total(real_inner(whole, whole)))


@kernel(ANY_FIELD, INT, ANY_FIELD, REALS, INT, ANY_FIELD, ANY_FIELD, *PART)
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
    """Add the slope of S = Σ_n weights[n] Re here[n]† D₊ there[n], so δS = Σ Re tr(δU† slope).

    D₊ has the forward hops, and `slopes` is a bundle with a matrix for each, from the component
    `start_at` on. `here` lies on the sites of this parity.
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
            phase = _phase(phases, index, len(order), h, parity)
            store_part(tiles, slot, load_half(tiles, slot) + phase * outer)
