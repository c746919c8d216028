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
from prhmc.kernels.heatbath import NO_COLUMN, TASK, heat_groups, reflect_groups
from prhmc.kernels.jit import Indices, Reals, Records, entry_point
from prhmc.kernels.operations import find_operation
from prhmc.kernels.reflection import make_exponential, near_su3
from prhmc.kernels.simd import LANES
from prhmc.paths.fusion import Tile
from prhmc.paths.staples import Gathering, Staples, staples_of
from prhmc.paths.tape import DIRECTIONS, Displacement, Formula

_OWN_OPERATIONS = GATHERINGS | {"near SU(3)": near_su3}


class _Stage(NamedTuple):
    mu: int
    groups: Indices
    heating: Records
    reflecting: Records
    transfer: RowTransfer  # of its new links


class Stages:
    """The tables for one lattice and one sum of loops. All methods are collective.

    They work on the links as rows, of shape (site or halo, μ, real).
    """

    def __init__(self, lattice: Lattice, loops: Formula) -> None:
        staples = staples_of(loops)
        reads = [Read(*link) for each in staples for link in each.heating.gathers.values()]
        table = RowTable(lattice, reads)
        self.lattice, self._sites = lattice, lattice.global_index(lattice.sites)
        self._rows, self._fills = table.rows, [table.transfer(mu, None) for mu in DIRECTIONS]
        self._stages = [stage for mu in DIRECTIONS for stage in _divide(table, mu, staples[mu])]
        lists = (tasks for stage in self._stages for tasks in (stage.heating, stage.reflecting))
        self._scratch = storage.zeros(1 + max(tasks["out"].max() for tasks in lists), TILE)

    def rows(self, links: GaugeField) -> Reals:
        """A copy, with room for the halo, which `fill` must then fetch."""
        rows = storage.empty(self._rows, 4 * MATRIX // LANES).reshape(-1, 4, MATRIX)
        tiles = links.data.reshape(-1, 4 * MATRIX, LANES).swapaxes(1, 2)
        rows[: len(self._sites)].reshape(tiles.shape)[...] = tiles
        return rows

    def fill(self, rows: Reals) -> None:
        for transfer in self._fills:
            transfer.run(rows)

    def links(self, rows: Reals) -> GaugeField:
        """The field, projected to SU(3)."""
        links = GaugeField.from_rows(self.lattice, rows[: len(self._sites)].view(np.complex128))
        links.reunitarise()
        return links

    def heat(self, rows: Reals, beta: float, rng: Rng) -> None:
        """Draw every link afresh, given its neighbours."""
        streams = [rng.sub(mu).stream for mu in DIRECTIONS]
        for mu, groups, tasks, _, transfer in self._stages:
            heat_groups(rows, groups, tasks, self._scratch, beta / 3, self._sites, streams[mu])
            transfer.run(rows)

    def reserves(self, rng: Rng) -> Reals:
        """An energy E for each link, as [site, μ], with the weight exp(−E)."""
        reserves = rng.uniforms(self._sites, 4)
        make_exponential(reserves)
        return reserves

    def reflect(self, rows: Reals, beta: float, reserves: Reals) -> None:
        """Overrelax every link whose reserve can pay for the change of the action."""
        for _, groups, _, tasks, transfer in self._stages:
            reflect_groups(rows, groups, tasks, self._scratch, beta / 3, reserves)
            transfer.run(rows)


def _divide(table: RowTable, mu: int, staples: Staples) -> Iterator[_Stage]:
    """The stages of the links along μ."""
    lattice = table.lattice
    try:
        board = Checkerboard(lattice.size, staples.rivals)
    except ValueError:
        raise InputError(
            f"On a lattice of size {list(lattice.size)} a loop of this action meets one link "
            "twice, so a heatbath would not be exact. Use larger extents, or HMC."
        ) from None
    columns = list(dict.fromkeys(at for _, at in staples.heating.gathers.values()))
    tasks = _assemble(staples.heating, columns), _assemble(staples.reflecting, columns)
    neighbours = table.neighbours(columns)
    stage_of = board.stage_of(lattice.origin + lattice.sites.coordinates)
    for n in range(board.stages):
        sites = np.flatnonzero(stage_of == n)
        # The last site fills up its group, and gets the same new link in each of its lanes.
        lanes = np.append(sites, sites[-1:].repeat(-len(sites) % SITES)).reshape(-1, SITES)
        groups = np.ascontiguousarray(neighbours[lanes].swapaxes(1, 2))
        yield _Stage(mu, groups, *tasks, table.transfer(mu, partial(board.is_in, n)))


def _assemble(code: Gathering, columns: list[Displacement]) -> Records:
    """The tasks for `kernels/heatbath.py`."""
    tiles: list[list[Tile]] = [[n, *do.tiles] for n, do in enumerate(code.instructions)]
    tiles.append([None, *code.ends])
    # Only a b + c may be made in place, so a gathered link must count as the tile a.
    uses = [[t[0], None, *t[1:]] if n in code.gathers else t for n, t in enumerate(tiles)]
    numbers, tasks = scratch_tiles(uses), TASK.new(len(tiles), column=NO_COLUMN)
    for task, each in zip(tasks, tiles, strict=True):
        for name, tile in zip(("out", "a", "b", "c"), each, strict=False):
            task[name] = numbers[tile]
    for task, do in zip(tasks, code.instructions, strict=False):
        own = _OWN_OPERATIONS.get(do.operation)
        task["operation"], task["which"] = (
            (entry_point(own), 0) if own else find_operation(do.operation)
        )
        task["x"], task["y"] = do.numbers
    for n, (mu, at) in (code.gathers | {-1: code.gathers[code.ends[0]]}).items():
        tasks["mu"][n], tasks["column"][n] = mu, columns.index(at)
    return tasks
