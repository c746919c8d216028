"""Sweeps that change the links in place, in stages of links that share no loop."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from prhmc.domain import storage
from prhmc.domain.checkerboard import Checkerboard
from prhmc.domain.lattice import Lattice
from prhmc.domain.pattern import Read
from prhmc.domain.rng import Rng
from prhmc.domain.rows import RowTable, RowTransfer
from prhmc.errors import InputError
from prhmc.fields.assembler import scratch_tiles
from prhmc.fields.gauge import GaugeField
from prhmc.kernels.blocks import MATRIX
from prhmc.kernels.bundles import SITES, TILE
from prhmc.kernels.gathering import GATHERINGS
from prhmc.kernels.heatbath import NO_COLUMN, TASK, update_groups
from prhmc.kernels.jit import Indices, Reals, Records, entry_point
from prhmc.kernels.operations import OPERATIONS
from prhmc.kernels.simd import LANES
from prhmc.paths.fusion import Tile
from prhmc.paths.staples import Staples, staples_of
from prhmc.paths.tape import DIRECTIONS, Displacement, Formula

_NO_CHANCE = np.empty(0, np.uint64)


class _Stage(NamedTuple):
    groups: Indices
    tasks: Records
    transfer: RowTransfer
    mu: int


class Stages:
    """The tables for one lattice and one sum of loops. All methods are collective.

    They work on the links as rows, of shape (site or halo, μ, real).
    """

    def __init__(self, lattice: Lattice, loops: Formula) -> None:
        staples = staples_of(loops)
        table = RowTable(lattice, [Read(*link) for s in staples for link in s.gathers.values()])
        self.lattice, self._global_sites = lattice, lattice.global_index(lattice.sites)
        self._rows, self._fills = table.rows, [table.transfer(mu, None) for mu in DIRECTIONS]
        self._stages = [stage for mu in DIRECTIONS for stage in _divide(table, mu, staples[mu])]
        tiles = 1 + max(stage.tasks["out"].max() for stage in self._stages)
        self._scratch = storage.zeros(tiles, TILE)

    def rows(self, links: GaugeField) -> Reals:
        """A copy, with room for the halo, which `fill` must then fetch."""
        rows = storage.empty(self._rows, 4 * MATRIX // LANES).reshape(-1, 4, MATRIX)
        tiles = links.data.reshape(-1, 4 * MATRIX, LANES).swapaxes(1, 2)
        rows[: len(self._global_sites)].reshape(tiles.shape)[...] = tiles
        return rows

    def fill(self, rows: Reals) -> None:
        for transfer in self._fills:
            transfer.run(rows)

    def links(self, rows: Reals) -> GaugeField:
        own = rows[: len(self._global_sites)]
        return GaugeField.from_rows(self.lattice, own.view(np.complex128))

    def sweep(self, rows: Reals, beta: float, rng: Rng | None) -> None:
        """Move every link once: by the heatbath, or without an `rng` by overrelaxation."""
        for groups, tasks, transfer, mu in self._stages:
            stream = rng.sub(mu).stream if rng else _NO_CHANCE
            update_groups(rows, groups, self._global_sites, tasks, self._scratch, beta / 3, stream)
            transfer.run(rows)


def _divide(table: RowTable, mu: int, staples: Staples) -> Iterator[_Stage]:
    """The stages of the links along μ."""
    lattice = table.lattice
    try:
        board = Checkerboard(lattice.size, list(dict.fromkeys(staples.rivals)))
    except ValueError:
        raise InputError(
            f"On a lattice of size {list(lattice.size)} a loop of this action meets one link "
            "twice, so a heatbath would not be exact. Use larger extents, or HMC."
        ) from None
    columns = list(dict.fromkeys(at for _, at in staples.gathers.values()))
    tasks, neighbours = _assemble(staples, columns), table.neighbours(columns)
    stage_of = board.stage_of(lattice.origin + lattice.sites.coordinates)
    for n in range(board.stages):
        sites = np.flatnonzero(stage_of == n)
        # The last site fills up its group, and gets the same new link in each of its lanes.
        sites = np.append(sites, sites[-1:].repeat(-len(sites) % SITES)).reshape(-1, SITES)
        groups = np.ascontiguousarray(neighbours[sites].swapaxes(1, 2))
        yield _Stage(groups, tasks, table.transfer(mu, partial(board.is_in, n)), mu)


def _assemble(staples: Staples, columns: list[Displacement]) -> Records:
    tiles: list[list[Tile]] = [[n, *do.tiles] for n, do in enumerate(staples.instructions)]
    link = len(tiles) - 1
    tiles.append([None, link, link - 1])
    # A sum may be made in place if it has the form a b + c, so a link counts as the tile a.
    uses = [[t[0], None, *t[1:]] if n in staples.gathers else t for n, t in enumerate(tiles)]
    numbers, tasks = scratch_tiles(uses), TASK.new(len(tiles), column=NO_COLUMN)
    for task, each in zip(tasks, tiles, strict=True):
        for name, tile in zip(("out", "a", "b", "c"), each, strict=False):
            task[name] = numbers[tile]
    for task, do in zip(tasks, staples.instructions, strict=False):
        task["operation"] = entry_point((OPERATIONS | GATHERINGS)[do.operation])
        task["x"], task["y"] = do.numbers
    for n, (mu, at) in (staples.gathers | {link + 1: staples.gathers[link]}).items():
        tasks["mu"][n], tasks["column"][n] = mu, columns.index(at)
    return tasks
