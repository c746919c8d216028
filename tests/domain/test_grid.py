import pytest

from prhmc.domain.grid import choose_grid
from prhmc.errors import InputError


@pytest.mark.parametrize(
    ("size", "ranks", "grid"),
    [
        ((8, 8, 8, 8), 1, (1, 1, 1, 1)),
        ((8, 8, 8, 8), 2, (1, 1, 1, 2)),
        ((16, 8, 8, 4), 2, (2, 1, 1, 1)),
        ((4, 4, 4, 4), 16, (2, 2, 2, 2)),
        ((8, 8, 8, 6), 3, (1, 1, 1, 3)),
        ((32, 32, 32, 32), 4096, (8, 8, 8, 8)),
    ],
)
def test_the_automatic_grid_has_the_smallest_halo(size, ranks, grid):
    assert choose_grid(size, ranks, None) == grid


@pytest.mark.parametrize(
    ("size", "ranks", "wanted", "message"),
    [
        ((8, 8, 8, 6), 5, None, "Rank counts that fit: 4, 6"),
        ((2, 2, 2, 2), 2, None, "Rank counts that fit: 1"),
        ((8, 8, 8, 6), 2, (1, 1, 1, 2), "must be even. A grid that fits: 1x1x2x1"),
        ((8, 8, 8, 8), 2, (1, 1, 2, 2), "needs 4 ranks, but the job has 2"),
        ((8, 8, 8, 7), 1, None, "four even extents"),
    ],
)
def test_a_grid_that_does_not_fit_is_explained(size, ranks, wanted, message):
    with pytest.raises(InputError, match=message):
        choose_grid(size, ranks, wanted)
