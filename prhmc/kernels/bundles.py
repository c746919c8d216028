"""Bundles: the fields of several matrices a site that smearings and forces work on.

A block of a bundle is a list of tiles. A tile has one matrix at each of the block's 16 sites: for
each of the 18 reals, the eight even sites and then the eight odd ones. So in single precision a
real fills the widest register. Narrower registers take a tile in parts.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

from prhmc.kernels.blocks import (
    MATRIX,
    block,
    hop_lanes,
    load_matrix,
    loader,
    places,
    prefetch,
    register_lanes,
    skip,
    splitter,
    storer,
)
from prhmc.kernels.colour import real_trace
from prhmc.kernels.exact import add_to_tally
from prhmc.kernels.jit import ANY_FIELD, FIELD, INT, INTEGERS, Field, Integers, kernel
from prhmc.kernels.simd import LANES, TileType, shuffle, total

SITES = 2 * LANES
TILE = 2 * MATRIX  # components


# These take the part of a tile that fills a register.
parts, part = splitter(SITES)
load_part_row = loader(1, 3, 2, pitch=SITES, lanes=register_lanes(SITES))
load_part = loader(3, 3, 2, pitch=SITES, lanes=register_lanes(SITES))
# This takes the sites of one parity. The odd ones start at `skip(tile, 1)`.
load_half, store_part = loader(3, 3, 2, pitch=SITES), storer(SITES)


@intrinsic
def mix(_context: Any, out: Any, low: Any, high: Any, axis: Any) -> Any:
    """Write the tile that lies one site after `low` and one before `high`, along a fixed axis."""
    if not isinstance(axis, types.IntegerLiteral):
        return None
    tile, mu = TileType(out.dtype, (MATRIX,), SITES), axis.literal_value
    # The even sites land on odd ones. On the odd sites x is reversed.
    even = [lane % LANES + LANES + SITES * (lane // LANES) for lane in hop_lanes(mu)]
    lanes = [*even, *((lane - LANES) ^ (SITES if mu == 0 else 0) for lane in even)]

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        ends = (places(builder, tile, start, values[3].type(0), SITES) for start in values[:3])
        for to, *sources in zip(*ends, strict=True):
            a, b = (builder.load(source, align=4) for source in sources)
            builder.store(shuffle(builder, a, b, lanes), to, align=4)
        return context.get_dummy_value()

    return types.void(out, low, high, axis), generate


@kernel(ANY_FIELD, FIELD)
def bundle_links(bundle: Field, links: Field) -> None:
    """Copy a field that is laid out like the links into a bundle of four."""
    for index in range(len(links)):
        for slot in range(8):
            prefetch(skip(block(links, index), MATRIX * (slot + 3)), 18)
            tile = skip(block(bundle, index), slot >> 2)
            store_part(tile, slot & 3, load_matrix(block(links, index), slot))


@kernel(INTEGERS, FIELD, INT)
def tally_traces(tally: Integers, bundle: Field, slot: int) -> None:
    """Add Re tr of one of a bundle's matrices."""
    for index in range(len(bundle)):
        even, odd = block(bundle, index), skip(block(bundle, index), 1)
        add_to_tally(tally, total(real_trace(load_half(even, slot) + load_half(odd, slot))))
