"""Reading and writing the 2⁴ blocks of a field inside kernels. Nothing checks the bounds.

A field is a real array of shape (block, component, lane). The lanes are the eight sites of one
parity in a block, numbered y + 2z + 4t by their place in it, and the parity fixes x. A block holds
a list of tiles, which `slot` counts.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from prhmc.kernels.jit import REGISTER_BYTES, Field, inline
from prhmc.kernels.simd import LANES, TileType, call, convert, join, shuffle, split

Block: TypeAlias = Any  # the address of one block
Span: TypeAlias = tuple[Block, Block, int, int]  # a field and its halo

COLOURS, MATRIX = 6, 18  # reals in a colour vector and in a matrix
_I32, _I64 = ir.IntType(32), ir.IntType(64)


@intrinsic
def block(_context: Any, field: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        array = context.make_array(field)(context, builder, values[0])
        reals = builder.mul(builder.extract_value(array.shape, 1), _I64(LANES))
        return builder.gep(array.data, [builder.mul(values[1], reals)])

    return types.CPointer(field.dtype)(field, types.int64), generate


@inline
def with_halo(field: Field, halo: Field) -> Span:
    size = field.shape[1]
    return block(field, 0), skip(block(halo, 0), -size * len(field)), len(field), size


@inline
def locate(span: Span, index: int) -> Block:
    """A block as a stencil numbers them: those of the halo follow the local ones."""
    field, before_halo, blocks, size = span
    return skip(field if index < blocks else before_halo, size * index)


@intrinsic
def skip(_context: Any, start: Any, components: Any) -> Any:
    """The rest of a block after some components."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [builder.mul(values[1], _I64(LANES))])

    return start(start, types.int64), generate


@intrinsic
def real_bytes(_context: Any, field: Any) -> Any:
    """By the field's type. Its `itemsize` is 1 if a caller has passed it as bytes."""
    size = field.dtype.bitwidth // 8
    return types.int64(field), lambda context, *_: context.get_constant(types.int64, size)


@inline
def address_of(array: Any) -> int:
    return int(np.int64(array.ctypes.data))


def places(builder: Any, tile: TileType, start: Any, slot: Any, pitch: int = LANES) -> list[Any]:
    """The addresses of a tile's vectors, which lie `pitch` numbers apart."""
    count, vector = math.prod(tile.shape), tile.vector.as_pointer()
    first = builder.gep(start, [builder.mul(slot, _I64(count * pitch))])
    return [builder.bitcast(builder.gep(first, [_I64(k * pitch)]), vector) for k in range(count)]


def loader(*shape: int, pitch: int = LANES, lanes: Callable[[Any], int] = lambda _: LANES) -> Any:
    """Make the function load(block, slot). `lanes` may depend on the type of the numbers."""

    def declare(_context: Any, start: Any, slot: Any) -> Any:
        tile = TileType(start.dtype, shape, lanes(start.dtype))

        def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            vectors = places(builder, tile, values[0], values[1], pitch)
            return join(builder, [builder.load(vector, align=4) for vector in vectors])

        return tile(start, types.int64), generate

    return intrinsic(declare)


def storer(pitch: int) -> Any:
    """Make the function store(block, slot, tile), which writes in the precision of the field."""

    def declare(_context: Any, start: Any, slot: Any, tile: Any) -> Any:
        stored = TileType(start.dtype, tile.shape, tile.lanes)

        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            ends = places(builder, stored, values[0], values[1], pitch)
            for vector, place in zip(split(builder, values[2]), ends, strict=True):
                builder.store(convert(builder, vector, stored.vector), place, align=4)
            return context.get_dummy_value()

        return types.void(start, types.int64, tile), generate

    return intrinsic(declare)


load_real, load_colours = loader(), loader(3, 1, 2)
load_matrix, store = loader(3, 3, 2), storer(LANES)


def hop_lanes(mu: int) -> list[int]:
    """Where a hop from the even sites lands: in the lanes of the block `low`, and then `high`."""
    if mu == 0:
        return [lane + LANES * (lane.bit_count() & 1) for lane in range(LANES)]
    bit = 1 << (mu - 1)
    return [(lane ^ bit) + LANES * bool(lane & bit) for lane in range(LANES)]


def hopper(lanes: Callable[[Any], int] = lambda _: LANES) -> Any:
    """Make hop(low, high, slot, μ), which loads a colour vector an odd distance along μ away.

    That is on the other parity. The sites whose place along μ is 0 land in the block `low`, and the
    others in `high`. With four lanes, all sites have one time, and along t they land in `low`.
    """

    def declare(_context: Any, low: Any, high: Any, slot: Any, axis: Any) -> Any:
        if not isinstance(axis, types.IntegerLiteral):
            return None
        tile, mu = TileType(low.dtype, (3, 1, 2), lanes(low.dtype)), axis.literal_value
        n = tile.lanes
        picks = [lane % n + n * (lane // LANES) for lane in hop_lanes(mu)[:n]]

        def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            sources = zip(
                *(places(builder, tile, end, values[2]) for end in values[:2]), strict=True
            )
            pairs = ([builder.load(place, align=4) for place in pair] for pair in sources)
            return join(builder, [shuffle(builder, a, b, picks) for a, b in pairs])

        return tile(low, high, types.int64, axis), generate

    return intrinsic(declare)


def register_lanes(most: int) -> Callable[[Any], int]:
    """How many numbers of a type fit into a register, up to so many."""
    return lambda real: min(most, 8 * REGISTER_BYTES // real.bitwidth)


def splitter(sites: int) -> tuple[Any, Any]:
    """Make parts(block), the registers that so many sites take, and part(block, k), the k-th."""
    lanes = register_lanes(sites)

    def parts(_context: Any, start: Any) -> Any:
        count = sites // lanes(start.dtype)
        return types.int64(start), lambda context, *_: context.get_constant(types.int64, count)

    def part(_context: Any, start: Any, number: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return builder.gep(values[0], [builder.mul(values[1], _I64(lanes(start.dtype)))])

        return start(start, types.int64), generate

    return intrinsic(parts), intrinsic(part)


@intrinsic
def on_stack(_context: Any, like: Any, count: Any) -> Any:
    """Room for a constant number of values of the type of `like`, until the kernel returns."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        room = cgutils.alloca_once(builder, context.get_data_type(like), count.literal_value)
        room.align = 64
        return room

    return types.CPointer(like)(like, count), generate


def ask_for(builder: Any, start: Any, lines: int, locality: int) -> None:
    """Write the instructions that prefetch cache lines from an LLVM pointer or integer on."""
    cast = builder.inttoptr if isinstance(start.type, ir.IntType) else builder.bitcast
    first, read, data = cast(start, ir.IntType(8).as_pointer()), _I32(0), _I32(1)
    for k in range(lines):
        line = builder.gep(first, [_I64(64 * k)])
        call(builder, "llvm.prefetch.p0", ir.VoidType(), line, read, _I32(locality), data)


def _prefetcher(locality: int) -> Any:
    def declare(_context: Any, start: Any, lines: Any) -> Any:
        if not isinstance(lines, types.IntegerLiteral):
            return None

        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            ask_for(builder, values[0], lines.literal_value, locality)
            return context.get_dummy_value()

        return types.void(start, lines), generate

    return intrinsic(declare)


# prefetch(block or address, lines) asks for a constant number of cache lines ahead of their use.
# Any address is harmless. The second leaves them in the outer caches, for a later use.
prefetch, prefetch_early = _prefetcher(3), _prefetcher(2)
