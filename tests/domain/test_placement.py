import itertools

import numpy as np
import pytest
from mpi4py import MPI

from prhmc.domain.placement import by_node, new_ranks


def faces_between_nodes(grid, nodes):
    """For each direction, given the node of each rank of a lattice."""
    nodes = np.reshape(nodes, grid)
    return [int(np.sum(nodes != np.roll(nodes, 1, mu))) for mu in range(4)]


def placed(size, grid, nodes):
    ranks = new_ranks(size, grid, nodes)
    assert ranks[0] == 0
    assert sorted(ranks) == list(range(len(nodes)))
    return nodes[np.argsort(ranks)]


@pytest.mark.parametrize("nodes", [np.arange(8) // 4, np.arange(8) % 2], ids=["block", "cyclic"])
def test_no_placement_has_fewer_sites_between_two_nodes(nodes):
    size, grid, face_sites = (8, 4, 8, 48), (1, 1, 2, 4), [0, 0, 8 * 4 * 12, 8 * 4 * 4]
    choices = (np.isin(range(8), first) for first in itertools.combinations(range(8), 4))
    fewest = min(np.dot(face_sites, faces_between_nodes(grid, each)) for each in choices)
    assert np.dot(face_sites, faces_between_nodes(grid, placed(size, grid, nodes))) == fewest
    assert np.dot(face_sites, faces_between_nodes(grid, np.arange(8) // 4)) > fewest


def test_of_equal_faces_those_along_x_stay_within_a_node():
    grid = 2, 1, 1, 2
    assert faces_between_nodes(grid, placed([8] * 4, grid, np.arange(4) // 2)) == [0, 0, 0, 4]


def test_nodes_of_unequal_size_get_whole_pieces():
    grid, nodes = (3, 1, 1, 2), np.array([0, 1, 0, 0, 1, 0])
    assert faces_between_nodes(grid, placed((24, 4, 4, 4), grid, nodes)) == [4, 0, 0, 0]


@pytest.mark.mpi
def test_the_ranks_of_one_node_keep_their_numbers():
    with by_node(MPI.COMM_WORLD, (4, 2, 6, 4), None) as comm:
        assert comm.Compare(MPI.COMM_WORLD) == MPI.CONGRUENT
    assert comm == MPI.COMM_NULL
