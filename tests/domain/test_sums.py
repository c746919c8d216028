import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prhmc.domain.sums import add_over_ranks, new_tallies
from prhmc.kernels.exact import add_all_to_tally, add_to_tally, read_tally


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(st.lists(st.floats(-1e300, 1e300), max_size=30))
@pytest.mark.thorough
def test_a_tally_is_the_exact_sum_to_the_last_bit(values):
    tally = new_tallies(1)[0]
    add_all_to_tally(tally, np.array(values, dtype=float))
    exact = math.fsum(values)
    assert abs(read_tally(tally) - exact) <= (math.ulp(exact) if exact else 0)


@pytest.mark.mpi
def test_a_sum_does_not_depend_on_order_or_owner(lattice):
    rng = np.random.default_rng(1)
    large = rng.normal(size=1000) * 10.0 ** rng.integers(-200, 200, size=1000)
    values = np.concatenate([large, -large, [0.1]])
    for _ in range(3):
        assert lattice.sum(rng.permutation(values)[lattice.comm.rank :: lattice.comm.size]) == 0.1


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, math.nan], math.nan),
        ([math.inf, -5], math.inf),
        ([-math.inf, 5], -math.inf),
        ([math.inf, -math.inf], math.nan),
        ([1.7e308, 1.7e308], math.inf),
        ([-1.7e308, -1.7e308], -math.inf),
    ],
)
def test_nan_and_infinity_survive_a_sum(lattice, values, expected):
    mine = values[lattice.comm.rank :: lattice.comm.size]
    np.testing.assert_equal(lattice.sum(mine), expected)


@pytest.mark.mpi
def test_tallies_of_two_billion_terms_a_rank_do_not_overflow(lattice):
    tallies = new_tallies(2)
    add_to_tally(tallies[1], 1 - 2**-53)
    tallies *= 2**31
    add_over_ranks(lattice.wire, lattice.sum_mailbox, tallies)
    expected = lattice.comm.size * 2**31 * (1 - 2**-53)
    assert [*map(read_tally, tallies)] == pytest.approx([0, 0, 0, expected], rel=1e-15)


@pytest.mark.mpi
@pytest.mark.parametrize("shared", ["1", "0"], ids=["mailbox", "mpi"])
def test_a_sum_is_exact_at_every_scale_and_if_one_rank_alone_leaves_the_excerpt(
    make_lattice, monkeypatch, shared
):
    monkeypatch.setenv("PRHMC_SHARED_MEMORY", shared)
    lattice = make_lattice((4, 2, 6, 4))
    comm, tallies = lattice.comm, new_tallies(2)
    for power in range(-260, 160, 7):
        odd_one = math.ldexp(-math.pi, power)
        for value in [odd_one] * (comm.rank == comm.size - 1) + [1 - comm.size * (comm.rank == 0)]:
            add_to_tally(tallies[1], value)
        add_to_tally(tallies[0], comm.rank + 1)
        add_over_ranks(lattice.wire, lattice.sum_mailbox, tallies)
        assert [*map(read_tally, tallies)] == [0, 0, sum(range(comm.size + 1)), odd_one]
