import itertools
import math

import numpy as np
import pytest
from mpi4py import MPI

from prhmc.domain.sites import lexicographic
from prhmc.kernels.gauge import DISPLACEMENTS

pytestmark = pytest.mark.mpi

SIZE = (8, 4, 4, 8)
GRIDS = [
    grid
    for grid in itertools.product((1, 2, 4), (1, 2), (1, 2), (1, 2, 4))
    if math.prod(grid) == MPI.COMM_WORLD.size
]
THREE_HOPS = np.concatenate([DISPLACEMENTS[:8], 3 * DISPLACEMENTS[:8]])


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("kind", ["corners", "three hops"])
def test_every_neighbour_holds_the_value_of_its_global_site(make_lattice, grid, kind):
    lattice = make_lattice(SIZE, grid=grid)
    targets, sources, displacements = {
        "corners": (lattice.sites, lattice.sites, DISPLACEMENTS),
        "three hops": (*lattice.parities, THREE_HOPS),
    }[kind]
    stencil = lattice.stencil(targets, sources, displacements, width=2)
    field = np.full((stencil.field_rows, 2), np.nan, dtype=complex)
    field[: len(sources)] = lattice.global_index(sources)[:, None] * [1, 1j]

    visited = []
    for sites, neighbours, first, last in stencil.overlapped(field):
        here = targets.coordinates[sites[first:last]] + lattice.origin
        expected = lexicographic((here[:, None] + displacements) % SIZE, SIZE)
        assert np.array_equal(field[neighbours[first:last]], expected[..., None] * [1, 1j])
        visited.extend(sites[first:last])
    assert sorted(visited) == list(range(len(targets)))


def test_all_sites_off_the_cut_faces_are_done_while_the_halo_travels(make_lattice):
    lattice = make_lattice((8, 8, 8, 8))
    inner = [n - 2 * (cuts > 1) for n, cuts in zip(lattice.extents, lattice.grid, strict=True)]
    stencil = lattice.gauge_stencil
    assert stencil.interior == math.prod(inner)
    assert np.all(stencil.neighbours[: stencil.interior] < len(lattice.sites))
