"""Exact sums over the ranks, from compiled code. All are collective."""

import numpy as np
from numba import types

from prhmc.domain.mailbox import collect, copy_bytes, next_slot, post, reaches_all
from prhmc.domain.wire import IN_SUMS, RANK, SUMS, add_integers, address_of, nanoseconds
from prhmc.kernels.exact import TALLY_SIZE, carry
from prhmc.kernels.jit import INTEGERS, Integers, kernel

TALLIES = types.int64[:, ::1]
SLOT_BYTES = 2 * 8 * TALLY_SIZE  # for the two sums of a solver's step
FEW_RANKS = 16  # Up to so many on one node, each may as well read all the others' tallies.


def new_tallies(count: int) -> Integers:
    """Empty tallies for `add_over_ranks`, followed by as many that receive the sums."""
    return np.zeros((2 * count, TALLY_SIZE), dtype=np.int64)


@kernel(INTEGERS, INTEGERS, TALLIES)
def add_over_ranks(wire: Integers, mailbox: Integers, tallies: Integers) -> None:
    """Sum the first half of the tallies into the second, and empty them."""
    start, count = nanoseconds(wire), len(tallies) // 2
    for n in range(count):
        carry(tallies[n])  # Then the sum over ranks cannot overflow, however large the lattice.
    cells = count * TALLY_SIZE
    mine, everyone = address_of(tallies, 0), address_of(tallies, cells)
    ranks = reaches_all(mailbox, FEW_RANKS, 8 * cells)
    if ranks:
        copy_bytes(next_slot(mailbox, wire[RANK]), mine, 8 * cells)
        post(mailbox, wire[RANK])
        copy_bytes(everyone, collect(mailbox, 0, wire), 8 * cells)
        for rank in range(1, ranks):
            copy_bytes(mine, collect(mailbox, rank, wire), 8 * cells)
            for n in range(count):
                for cell in range(TALLY_SIZE):
                    tallies[count + n, cell] += tallies[n, cell]
    else:
        add_integers(wire, mine, everyone, cells)
    for n in range(count):
        for cell in range(TALLY_SIZE):
            tallies[n, cell] = 0
    wire[IN_SUMS] += nanoseconds(wire) - start
    wire[SUMS] += 1
