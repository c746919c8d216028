import itertools
import math

import numpy as np
import pytest
from mpi4py import MPI

from prhmc.domain.pattern import Read
from prhmc.domain.sites import lexicographic
from prhmc.domain.stencil import Stencil, landings
from prhmc.domain.wire import WIRE
from prhmc.paths.tape import HERE, step
from prhmc.performance.geometry import Mirror

pytestmark = pytest.mark.mpi

SIZE = (8, 4, 4, 8)
GRIDS = [
    grid
    for grid in itertools.product((1, 2, 4), (1, 2), (1, 2), (1, 2, 4))
    if math.prod(grid) == MPI.COMM_WORLD.size
]


HOPS = [Read(0, step(mu, n)) for mu in range(4) for n in (1, -1, 3, -3)]
LOPSIDED = [Read(0, (1, -1, 0, 1)), Read(2, (0, 2, -1, 0)), Read(2, (0, 0, 0, -5)), Read(1, HERE)]


def stencil_for(lattice, reads):
    return lattice.stencil([blocks for read in reads for blocks, _ in landings(read.displacement)])


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("reads", [HOPS, LOPSIDED], ids=["hops", "lopsided"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shared", ["1", "0"], ids=["mailbox", "mpi"])
def test_every_site_finds_the_value_that_it_reads(
    make_lattice, monkeypatch, grid, reads, dtype, shared
):
    monkeypatch.setenv("PRHMC_SHARED_MEMORY", shared)
    lattice = make_lattice(SIZE, grid=grid)
    sites = lattice.sites.coordinates.reshape(-1, 16, 4) + lattice.origin
    items = 3 * lexicographic(sites, SIZE)[:, None] + np.arange(3)[:, None]  # (block, slot, site)
    stencil = stencil_for(lattice, reads)
    transfer, places = stencil.transfer(reads, 3)
    for turn in range(3):  # Each slot of the mailbox is used again.
        field = (items + turn).astype(dtype).reshape(-1, 2, 8)
        transfer.finish(halo := transfer.start(field))
        known = np.concatenate([field.reshape(-1, 3, 16), halo.reshape(-1, 16)[places.T]])
        for slot, displacement in reads:
            there = sites[stencil.order] + displacement
            blocks = (there // 2 - sites[stencil.order] // 2)[0]
            columns = [stencil.columns[tuple(block)] for block in blocks]
            lanes = lattice.sites.index(there % 2)
            found = known[stencil.neighbours[:, columns], slot, lanes]
            assert np.array_equal(found, 3 * lexicographic(there % SIZE, SIZE) + slot + turn)
    assert sorted(stencil.order) == list(range(lattice.blocks))


def test_only_the_layer_that_is_read_is_sent(make_lattice):
    ranks = MPI.COMM_WORLD.size
    stencil = stencil_for(make_lattice((4, 4, 4, 8 * ranks), grid=(1, 1, 1, ranks)), HOPS)
    assert stencil.transfer(HOPS)[0].halves == 2 * 3 * 8 * (ranks > 1)
    assert stencil.transfer([Read(1, step(3))], 5)[0].halves == 8 * (ranks > 1)


def test_all_blocks_off_the_cut_faces_are_done_while_the_halo_travels(make_lattice):
    lattice = make_lattice((12, 12, 12, 12))
    inner = [n // 2 - 2 * (cuts > 1) for n, cuts in zip(lattice.extents, lattice.grid, strict=True)]
    stencil = stencil_for(lattice, [read for read in HOPS if max(map(abs, read[1])) == 1])
    assert stencil.interior == math.prod(inner)
    assert np.all(stencil.neighbours[: stencil.interior] < lattice.blocks)


def test_items_lie_within_their_messages_and_leave_room_for_the_trailers():
    """One process works out the tables of a grid in which every rank hears from all the others."""
    reads = [Read(0, at) for at in itertools.product((-1, 1), (0,), (0, 1), (-1, 0, 1))]
    reached = sorted({blocks for read in reads for blocks, _ in landings(read.displacement)})
    stencil = Stencil([2, 1, 1, 3], reached, (2, 1, 2, 3), Mirror(WIRE.new(1)[0], 0), False)
    transfer, _ = stencil.transfer(reads)
    assert len(transfer.messages) == 11
    assert transfer.spare > 0
    end = 0
    for message in np.sort(transfer.messages, order="before"):
        assert message["before"] == end
        for item in transfer.items[message["first"] : message["end"]]:
            assert item["before"] == end
            end += 1 if item["run"] else 2
        end += transfer.spare
    assert end == transfer.halves + 11 * transfer.spare
