"""Turning a sweep's instructions into the records that `kernels/machine.py` reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from prhmc.domain import storage
from prhmc.kernels.bundles import TILE
from prhmc.kernels.jit import Field, Integers, Records
from prhmc.kernels.machine import FETCH_BYTES, INSTRUCTION, OPERAND
from prhmc.kernels.operations import MAPS, find_operation
from prhmc.kernels.simd import LANES
from prhmc.paths.fusion import Fusion, Stored, Tile
from prhmc.paths.tape import Displacement, Node

_LEAD = 6  # Memory is asked for so many instructions before its first use.
_MOMENTUM = 8 * LANES * TILE // 2  # bytes of one link's, on the sites of one parity


@dataclass(frozen=True)
class Code:
    instructions: Records
    operands: Records
    tiles: Integers  # two lists of addresses: of the operands and the scratch tiles
    scratch: Field
    pushes: Integers  # the instructions whose x is the step


IDLE = Code(
    INSTRUCTION.new(0), OPERAND.new(0), np.zeros((2, 0), int), storage.empty(0), np.zeros(0, int)
)


def assemble(
    fusion: Fusion,
    bundles: Sequence[Sequence[Node]],
    columns: Mapping[Displacement, int],
    real_bytes: int,
) -> Code:
    homes = [(node, n, slot) for n, nodes in enumerate(bundles) for slot, node in enumerate(nodes)]
    rows = {node: row for row, (node, _, _) in enumerate(homes)}
    stored = {made: Stored(node) for node, made in fusion.results.items() if node in rows}
    tiles = [
        [stored.get(tile, tile) if isinstance(tile, int) else tile for tile in (made, *do.tiles)]
        for made, do in enumerate(fusion.instructions)
    ]
    in_memory = dict.fromkeys(tile for each in tiles for tile in each if isinstance(tile, Stored))
    places: dict[Tile, int] = {tile: place for place, tile in enumerate(in_memory)}
    places |= {tile: len(in_memory) + number for tile, number in scratch_tiles(tiles).items()}
    single = real_bytes == 4

    operands, fetches = [], []
    for place, (node, blocks) in enumerate(in_memory):
        _, bundle, slot = homes[rows[node]]
        is_push = node.operation == "push"
        size, starts = (_MOMENTUM, (0, 4)) if is_push else (real_bytes * LANES * TILE, (0,))
        operands.append((bundle, columns[blocks], slot * size, rows[node]))
        fetches += [(place, k * size + n) for k in starts for n in range(0, size, FETCH_BYTES)]

    uses = [[places[tile] for tile in each] for each in tiles]
    code, working = _with_requests(fetches, uses, idle=places[None])
    work = []
    for do, each in zip(fusion.instructions, uses, strict=True):
        out, a, b, c = [*each, places[None], places[None]][:4]
        numbers = (1e-8 if single else 1e-16, 0.0) if do.operation in MAPS else do.numbers
        work.append((*find_operation(do.operation, single), out, a, b, c, *numbers))
    for name, values in zip(INSTRUCTION.dtype.names or (), zip(*work, strict=True), strict=False):
        code[name][working] = values
    scratch = storage.zeros(max(places.values()) + 1 - len(operands), TILE, dtype=f"f{real_bytes}")
    addresses = [0] * len(operands) + [storage.address(tile) for tile in scratch]
    pushes = working[[do.operation == "push" for do in fusion.instructions]]
    return Code(code, np.array(operands, OPERAND.dtype), np.array([addresses] * 2), scratch, pushes)


def _with_requests(
    fetches: list[tuple[int, int]], uses: list[list[int]], idle: int
) -> tuple[Records, Integers]:
    """Blank instructions that ask for these pieces of tiles, and those of them that get the work.

    Each asks for one at most, as the processor stalls if it has many requests open. They ask as
    late as they can: a whole block's tiles would crowd out those in use.
    """
    count = max(len(fetches), len(uses))
    working, turns = np.arange(len(uses)) * count // len(uses), np.arange(len(fetches))
    first_use = {place: working[n] for n in reversed(range(len(uses))) for place in uses[n]}
    due = np.array([first_use[place] for place, _ in fetches]) - _LEAD
    latest = np.minimum.accumulate((due - turns)[::-1])[::-1]
    # Those below 0 are made during the block before, and must not meet the last ones.
    asking = np.minimum(latest, latest[0] + count - len(fetches)) + turns
    code = INSTRUCTION.new(count, fetch=idle)
    code["fetch"][asking % count], code["offset"][asking % count] = np.transpose(fetches)
    code["ahead"][asking % count] = asking < 0
    return code, working


def scratch_tiles(tiles: list[list[Tile]]) -> dict[Tile, int]:
    """A scratch tile for each result. The one that was freed last is still in the cache."""
    last_use = {tile: n for n, each in enumerate(tiles) for tile in each}
    numbers: dict[Tile, int] = {None: 0}
    free, count = list[int](), 1
    for n, (out, *used) in enumerate(tiles):
        ending = [t for t in dict.fromkeys(used) if isinstance(t, int) and last_use[t] == n]
        # A product may be added to c in place. Otherwise a result must not overwrite its source.
        if len(used) == 3 and used[2] in ending and used[2] not in used[:2]:
            ending.remove(used[2])
            free.append(numbers[used[2]])
        if isinstance(out, int):
            numbers[out], count = (free.pop(), count) if free else (count, count + 1)
        free += [numbers[tile] for tile in ending]
    return numbers
