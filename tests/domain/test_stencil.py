import itertools
import math

import numpy as np
import pytest
from mpi4py import MPI

from prhmc.domain.sites import lexicographic
from prhmc.kernels.dslash import landings
from prhmc.kernels.staples import CORNERS

pytestmark = pytest.mark.mpi

SIZE = (8, 4, 4, 8)
GRIDS = [
    grid
    for grid in itertools.product((1, 2, 4), (1, 2), (1, 2), (1, 2, 4))
    if math.prod(grid) == MPI.COMM_WORLD.size
]


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("displacements", [CORNERS, landings((1, 3))], ids=["corners", "hops"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_neighbour_holds_the_value_of_its_block(make_lattice, grid, displacements, dtype):
    lattice, size = make_lattice(SIZE, grid=grid), np.array(SIZE) // 2
    blocks = (lattice.sites.coordinates[::16] + lattice.origin) // 2
    pattern = np.arange(1, 17).reshape(2, 8)
    field = (lexicographic(blocks, size)[:, None, None] * pattern).astype(dtype)

    visited = []
    for halo, order, neighbours, first, last in lattice.stencil(displacements).overlapped(field):
        expected = lexicographic((blocks[order[first:last], None] + displacements) % size, size)
        found = np.concatenate([field, halo])[neighbours[first:last]]
        right = found == expected[..., None, None] * pattern
        # Of the farthest blocks along y, z and t, only the nearer layer is needed.
        places = np.arange(8)[:, None] >> np.arange(3) & 1
        beyond = displacements[:, None, 1:] == (2 * places - 1) * displacements.max()
        assert np.all(right | beyond.any(axis=-1)[:, None])
        visited.extend(order[first:last])
    assert sorted(visited) == list(range(lattice.blocks))


def test_all_blocks_off_the_cut_faces_are_done_while_the_halo_travels(make_lattice):
    lattice = make_lattice((12, 12, 12, 12))
    inner = [n // 2 - 2 * (cuts > 1) for n, cuts in zip(lattice.extents, lattice.grid, strict=True)]
    stencil = lattice.gauge_stencil
    assert stencil.interior == math.prod(inner)
    assert np.all(stencil.neighbours[: stencil.interior] < lattice.blocks)
