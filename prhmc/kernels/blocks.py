"""Reading and writing the 2⁴ blocks of a field inside kernels. Nothing checks the bounds.

A field is a real array of shape (block, component, lane). The lanes are the eight sites of one
parity in a block, numbered y + 2z + 4t by their place in it, and the parity fixes x. A block holds
a list of tiles, which `slot` counts.
"""

import math
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from prhmc.kernels.jit import Field, inline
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


def _places(builder: Any, tile: TileType, start: Any, slot: Any) -> list[Any]:
    count, vectors = math.prod(tile.shape), builder.bitcast(start, tile.vector.as_pointer())
    first = builder.gep(vectors, [builder.mul(slot, _I64(count))])
    return [builder.gep(first, [_I64(k)]) for k in range(count)]


def _loader(*shape: int) -> Any:
    def declare(_context: Any, start: Any, slot: Any) -> Any:
        tile = TileType(start.dtype, shape)

        def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            places = _places(builder, tile, *values)
            return join(builder, [builder.load(place, align=4) for place in places])

        return tile(start, types.int64), generate

    return intrinsic(declare)


load_real, load_colours = _loader(), _loader(3, 1, 2)
load_row, load_two_rows, load_matrix = _loader(1, 3, 2), _loader(2, 3, 2), _loader(3, 3, 2)


@intrinsic
def store(_context: Any, start: Any, slot: Any, tile: Any) -> Any:
    """Write a tile, in the precision of the field."""
    stored = TileType(start.dtype, tile.shape)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        places = _places(builder, stored, *values[:2])
        for vector, place in zip(split(builder, values[2]), places, strict=True):
            builder.store(convert(builder, vector, stored.vector), place, align=4)
        return context.get_dummy_value()

    return types.void(start, types.int64, tile), generate


def _hop_lanes(mu: int) -> list[int]:
    if mu == 0:
        return [lane + LANES * (lane.bit_count() & 1) for lane in range(LANES)]
    bit = 1 << (mu - 1)
    return [(lane ^ bit) + LANES * bool(lane & bit) for lane in range(LANES)]


def _hopper(*shape: int) -> Any:
    def declare(_context: Any, low: Any, high: Any, slot: Any, axis: Any) -> Any:
        tile = TileType(low.dtype, shape)

        def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            cases = [builder.append_basic_block() for _ in range(4)]
            switch, end = builder.switch(values[3], cases[0]), builder.append_basic_block()
            with builder.goto_block(end):
                results = [builder.phi(tile.vector) for _ in range(math.prod(shape))]
            for mu, case in enumerate(cases):
                switch.add_case(mu, case)
                with builder.goto_block(case):
                    sources = [_places(builder, tile, start, values[2]) for start in values[:2]]
                    # Each case has its own order. Otherwise LLVM would do all the loads before the
                    # switch, and run out of registers.
                    for k in range(-mu, len(results) - mu):
                        a, b = (builder.load(places[k], align=4) for places in sources)
                        results[k].add_incoming(shuffle(builder, a, b, _hop_lanes(mu)), case)
                    builder.branch(end)
            builder.position_at_end(end)
            return join(builder, results)

        return tile(low, high, types.int64, types.int64), generate

    return intrinsic(declare)


# hop_…(low, high, slot, μ) loads a field an odd number of steps along μ away, so from the other
# parity. The sites whose place along μ is 0 land in the block `low`, and the others in `high`.
hop_colours, hop_matrix = _hopper(3, 1, 2), _hopper(3, 3, 2)


@intrinsic
def scratch(_context: Any) -> Any:
    """Room for eight matrices in double precision, until the kernel returns."""

    def generate(_context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.DoubleType(), 8 * MATRIX * LANES)
        room.align = 64
        return room

    return types.CPointer(types.float64)(), generate


@inline
def ordered(low: Any, high: Any, mu: int, parity: int) -> tuple[Any, Any]:
    """Two blocks as a hop from sites of this parity needs them: on odd sites x is reversed."""
    return (high, low) if mu == 0 and parity == 1 else (low, high)


@intrinsic
def prefetch(_context: Any, start: Any, components: Any) -> Any:
    """Ask for a constant number of components ahead of their use. Any address is harmless."""
    if not isinstance(components, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        first = builder.bitcast(values[0], ir.IntType(8).as_pointer())
        read, all_caches, data = _I32(0), _I32(3), _I32(1)
        for offset in range(0, components.literal_value * start.dtype.bitwidth, 64):
            line = builder.gep(first, [_I64(offset)])
            call(builder, "llvm.prefetch.p0", ir.VoidType(), line, read, all_caches, data)
        return context.get_dummy_value()

    return types.void(start, components), generate
