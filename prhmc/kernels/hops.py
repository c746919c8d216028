"""The sum of link × neighbouring quark over a block's hops, for use inside the Dslash.

From memory its speed is that of the reading, so a link in SU(3) may be kept "short": as two rows,
not daggered, and the factor that gives the third. From the cache its speed is that of the
arithmetic, and whole links are faster. Both forms give the same bits.

Hops come in groups of eight: forward along x, y, z, t, and then back. Columns 2h and 2h + 1 of the
neighbour table are the two blocks in which hop h lands.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from prhmc.kernels.blocks import (
    MATRIX,
    Block,
    Span,
    ask_for,
    hop_lanes,
    loader,
    locate,
    places,
    register_lanes,
    skip,
    splitter,
)
from prhmc.kernels.colour import Matrix, add_product, dagger, from_rows, third_row
from prhmc.kernels.jit import Indices, inline, pasted
from prhmc.kernels.simd import (
    LANES,
    Tile,
    TileType,
    convert,
    formula,
    join,
    shuffle,
    split,
    zero_like,
)

SHORT_LINK = 13  # reals in two rows and a factor

# Where eight sites in double precision do not fit into a register, each time has a turn.
parts, part = splitter(LANES)
load_part = loader(3, 1, 2, lanes=register_lanes(LANES))


@formula
def completed(short: Tile) -> Matrix:
    first, second = short[:12].reshape(2, 1, 3, 2)
    return from_rows(first, second, third_row(first, second) * short[12])


def _fenced(context: Any, builder: Any, tile: Any) -> Any:
    """The same tile, finished before any later load. Else the compiler runs out of registers."""
    vectors = split(builder, tile)
    if "+avx" not in context.codegen().magic_tuple()[2].split(","):  # "x" is a register of AVX.
        return tile
    kinds, numbers = [vector.type for vector in vectors], range(len(vectors))
    rules = ",".join([*("=x" for _ in numbers), *map(str, numbers), "~{memory}"])
    same = builder.asm(
        ir.FunctionType(ir.LiteralStructType(kinds), kinds), "", rules, vectors, True
    )
    return join(builder, [builder.extract_value(same, k) for k in numbers])


def _four_hops(size: int, matrix: Callable[[Tile], Matrix]) -> Any:
    """Make add(sums, links, ends, (vector, time, early, stride)), for links of so many reals.

    `ends` has the two blocks of each hop. A link is applied column by column, which needs few
    registers and keeps six sums going at once. Each column asks the memory for the links at the
    address `early`, and moves it on by `stride` bytes.
    """

    columns = [formula(lambda link, j=j: matrix(link)[:, [j]]) for j in range(3)]

    def declare(_context: Any, sums: Any, links: Any, ends: Any, numbers: Any) -> Any:
        lanes = sums.lanes
        link, quark = TileType(links.dtype, (size,), lanes), TileType(sums.dtype, (1, 1, 2), lanes)
        stored = TileType(links.dtype, sums.shape, lanes)  # a column
        lines = math.ceil(size / 3 * lanes * links.dtype.bitwidth / 512)

        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            total, start, blocks = values[:3]
            vector, time, early, stride = (builder.extract_value(values[3], k) for k in range(4))
            start = builder.gep(start, [builder.mul(time, time.type(lanes))])

            add = context.get_function(add_product, sums(sums, sums, quark))

            def load(tile: TileType, at: Any, slot: Any) -> list[Any]:
                return [builder.load(place, align=4) for place in places(builder, tile, at, slot)]

            for mu in range(4):
                picks = [lane % lanes + lanes * (lane // LANES) for lane in hop_lanes(mu)[:lanes]]
                for j, column_of in enumerate(columns):
                    slot = builder.add(builder.mul(vector, vector.type(3)), vector.type(j))
                    low, high = (builder.extract_value(blocks, 2 * mu + k) for k in (0, 1))
                    pairs = zip(load(quark, low, slot), load(quark, high, slot), strict=True)
                    colour = [shuffle(builder, a, b, picks) for a, b in pairs]
                    # The compiler drops the loads that this column does not need.
                    reals = join(builder, load(link, start, slot.type(mu)))
                    found = context.get_function(column_of, stored(link))(builder, [reals])
                    column = [convert(builder, real, sums.vector) for real in split(builder, found)]
                    total = add(builder, [total, join(builder, column), join(builder, colour)])
                    ask_for(builder, early, lines, 3)
                    early = builder.add(early, stride)
                    total = _fenced(context, builder, total)
            return total

        return sums(sums, links, ends, numbers), generate

    return intrinsic(declare)


_whole = _four_hops(MATRIX, lambda link: link.reshape(3, 3, 2))
_ahead = _four_hops(SHORT_LINK, completed)
_back = _four_hops(SHORT_LINK, lambda link: dagger(completed(link)))


@inline
def _ends(span: Span, neighbours: Indices, first: int, parity: int, time: int) -> tuple[Block, ...]:
    """Where four hops land, for the sites of this turn. From odd sites x is reversed."""

    def end(column: int, turn: int) -> Block:
        return part(locate(span, neighbours[np.uint64(first + column)]), turn)

    x, later = parity ^ time, parts(span[0]) - 1 - time
    across = end(x, time), end(x ^ 1, time), end(2, time), end(3, time), end(4, time), end(5, time)
    return across + (end(6 + time, later), end(7, 0))  # noqa: RUF005 - Numba cannot unpack it.


@pasted
def sum_of_hops(
    links: Block,
    short: bool,
    span: Span,
    neighbours: Indices,
    parity: int,
    vector: int,
    time: int,
    early: int,
    stride: int,
) -> Matrix:
    """For one turn of one vector. Each hop asks for three strides of bytes, from `early` on."""
    sums = zero_like(load_part(span[0], 0))
    if not short:
        for group in range(len(neighbours) >> 3):
            ends = _ends(span, neighbours, 8 * group, parity, time)
            numbers = vector, time, early + 12 * group * stride, stride
            sums = _whole(sums, skip(links, 4 * MATRIX * group), ends, numbers)
        return sums
    for group in range(0, len(neighbours) >> 3, 2):
        ends, at = _ends(span, neighbours, 8 * group, parity, time), early + 12 * group * stride
        sums = _ahead(sums, skip(links, 4 * SHORT_LINK * group), ends, (vector, time, at, stride))
        ends, at = _ends(span, neighbours, 8 * group + 8, parity, time), at + 12 * stride
        later = skip(links, 4 * SHORT_LINK * (group + 1))
        sums = _back(sums, later, ends, (vector, time, at, stride))
    return sums
