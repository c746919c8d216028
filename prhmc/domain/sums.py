"""Exact sums over the ranks, from compiled code. All are collective."""

import numpy as np

from prhmc.domain.mailbox import MAILBOX, collect, copy_bytes, next_slot, post, reaches
from prhmc.domain.wire import WIRE, add_integers, nanoseconds
from prhmc.kernels.blocks import address_of
from prhmc.kernels.exact import TALLY_SIZE, carry
from prhmc.kernels.jit import TALLIES, Integers, Record, Records, kernel

SLOT_BYTES = 16 * 8 * TALLY_SIZE  # for the two sums of a solver's step, on eight sources
FEW_RANKS = 16  # Up to so many on one node, each may as well read all the others' tallies.


def new_tallies(count: int) -> Integers:
    """Empty tallies for `add_over_ranks`, followed by as many that receive the sums."""
    return np.zeros((2 * count, TALLY_SIZE), dtype=np.int64)


@kernel(WIRE.one, MAILBOX.many, TALLIES)
def add_over_ranks(wire: Record, mailbox: Records, tallies: Integers) -> None:
    """Sum the first half of the tallies into the second, and empty them."""
    start, count = nanoseconds(wire), len(tallies) // 2
    for n in range(count):
        carry(tallies[n])  # Then the sum over ranks cannot overflow, however large the lattice.
    cells = count * TALLY_SIZE
    mine, everyone = address_of(tallies), address_of(tallies) + 8 * cells
    ranks, near = len(mailbox), 0
    for rank in range(min(ranks, FEW_RANKS)):
        near += reaches(mailbox, rank, 8 * cells)
    if near == ranks:
        copy_bytes(next_slot(mailbox, wire), mine, 8 * cells)
        post(mailbox, wire)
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
    wire.in_sums += nanoseconds(wire) - start
    wire.sums += 1
