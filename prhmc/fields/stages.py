"""Sweeps that change the links in place, in stages of links that share no loop."""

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
from prhmc.kernels.heatbath import TASK, update_groups
from prhmc.kernels.jit import Indices, Reals, Records, entry_point
from prhmc.kernels.operations import OPERATIONS
from prhmc.paths.fusion import Tile
from prhmc.paths.staples import Staples, staples_of
from prhmc.paths.tape import DIRECTIONS, Formula

_NO_CHANCE = np.empty(0, np.uint64)


class _Stage(NamedTuple):
    groups: Indices
    transfer: RowTransfer


class Stages:
    """The tables for one lattice and one sum of loops. All methods are collective.

    They work on the links as rows, of shape (site or halo, μ, real).
    """

    def __init__(self, lattice: Lattice, loops: Formula) -> None:
        staples = staples_of(loops)
        self.lattice, self._global_sites = lattice, lattice.global_index(lattice.sites)
        self._table = RowTable(lattice, [Read(*link) for each in staples for link in each.gathers])
        self._stages = [self._divide(mu, staples[mu]) for mu in DIRECTIONS]
        self._fills = [self._table.transfer(mu, None) for mu in DIRECTIONS]
        self._tasks = [self._assemble(mu, staples[mu]) for mu in DIRECTIONS]
        tiles = 1 + max(tasks["out"].max() for tasks in self._tasks)
        self._scratch = storage.zeros(tiles, TILE)

    def rows(self, links: GaugeField) -> Reals:
        """A copy, with room for the halo, which `fill` must then fetch."""
        rows = storage.empty(self._table.rows, 4 * MATRIX // 8).reshape(-1, 4, MATRIX)
        tiles = links.data.reshape(-1, 4 * MATRIX, 8).swapaxes(1, 2)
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
        field = rows.reshape(len(rows), -1), self._table.neighbours, self._global_sites
        for mu, tasks in enumerate(self._tasks):
            stream = rng.sub(mu).stream if rng else _NO_CHANCE
            for groups, transfer in self._stages[mu]:
                update_groups(*field, groups, tasks, self._scratch, beta / 3, stream)
                transfer.run(rows)

    def _divide(self, mu: int, staples: Staples) -> list[_Stage]:
        lattice = self.lattice
        try:
            board = Checkerboard(lattice.size, list(dict.fromkeys(staples.rivals)))
        except ValueError:
            raise InputError(
                f"On a lattice of size {list(lattice.size)} a loop of this action meets one link "
                "twice, so a heatbath would not be exact. Use larger extents, or HMC."
            ) from None
        stages, stage_of = [], board.stage_of(lattice.origin + lattice.sites.coordinates)
        for n in range(board.stages):
            sites = np.flatnonzero(stage_of == n).astype(np.int32)
            # The last site fills up its group, and gets the same new link in each of its lanes.
            groups = np.append(sites, sites[-1:].repeat(-len(sites) % SITES)).reshape(-1, SITES)
            transfer = self._table.transfer(mu, lambda x, n=n: board.stage_of(x) == n)
            stages.append(_Stage(groups, transfer))
        return stages

    def _assemble(self, mu: int, staples: Staples) -> Records:
        tiles: list[list[Tile]] = [[n, *do.tiles] for n, do in enumerate(staples.instructions)]
        tiles.append([None, staples.link, len(tiles) - 1])
        numbers, tasks = scratch_tiles(tiles), TASK.new(len(tiles), mu=mu)
        for task, each in zip(tasks, tiles, strict=True):
            for name, tile in zip(("out", "a", "b", "c"), each, strict=False):
                task[name] = numbers[tile]
        for task, do in zip(tasks, staples.instructions, strict=False):
            if do.operation != "gather":
                task["operation"] = entry_point(OPERATIONS[do.operation])
                task["x"], task["y"] = do.numbers
        for (nu, at), n in staples.gathers.items():
            tasks["mu"][n], tasks["column"][n] = nu, self._table.columns[at]
        return tasks
