"""Exact sums over the ranks, from compiled code. All are collective.

A tally spans the whole range of a double, but sums of ordinary numbers fill only a few cells. So
the ranks first add *excerpts*: those cells, and a count of the ranks that have anything else. Only
if there is such a rank do they add the whole tallies. The result is the same integer either way.
"""

import numpy as np

from prhmc.domain.halo import HaloTransfer, finish_transfer, start_transfer
from prhmc.domain.mailbox import MAILBOX, collect, integers_at, next_slot, post, reaches
from prhmc.domain.wire import WIRE, add_integers, nanoseconds
from prhmc.kernels.blocks import address_of
from prhmc.kernels.copying import copy_bytes
from prhmc.kernels.exact import TALLY_SIZE, carry
from prhmc.kernels.jit import TALLIES, Field, Integers, Record, Records, inline, kernel, pasted

_FIRST, _CELLS = 26, 11  # They hold all bits of the numbers from 1e-57 to 1e33.
_EXCERPT = _CELLS + 1
SLOT_BYTES = 2**14  # for 170 excerpts
FEW_RANKS = 16  # Up to so many on one node, each may as well read all the others' excerpts.


def new_tallies(count: int) -> Integers:
    """Empty tallies for `add_over_ranks`, followed by as many that receive the sums."""
    return np.zeros((2 * count, TALLY_SIZE), dtype=np.int64)


@inline
def _excerpts(tallies: Integers) -> tuple[int, int, int]:
    """The addresses of this rank's and of their sum, where the results will be, and their cells."""
    count = len(tallies) // 2
    mine = address_of(tallies) + 8 * TALLY_SIZE * count
    return mine, mine + 8 * _EXCERPT * count, _EXCERPT * count


@inline
def _take_excerpts(tallies: Integers, ranks: int) -> None:
    """Also begin their sum with them."""
    (mine, total, cells), largest = _excerpts(tallies), (2**63 - 1) // ranks
    for n in range(len(tallies) // 2):
        others = 0
        for cell in range(TALLY_SIZE):
            others |= abs(tallies[n, cell]) > (largest if _FIRST <= cell < _FIRST + _CELLS else 0)
        first = address_of(tallies) + 8 * (TALLY_SIZE * n + _FIRST)
        copy_bytes(mine + 8 * _EXCERPT * n, first, 8 * _CELLS)
        integers_at(mine)[_EXCERPT * n + _CELLS] = others
    copy_bytes(total, mine, 8 * cells)


@inline
def _add(total: int, theirs: int, cells: int) -> None:
    for cell in range(cells):
        integers_at(total)[cell] += integers_at(theirs)[cell]


@inline
def _conclude(wire: Record, tallies: Integers) -> None:
    """From the sum of the excerpts to that of the tallies."""
    count, total, others = len(tallies) // 2, _excerpts(tallies)[1], 0
    for n in range(count):
        others += integers_at(total)[_EXCERPT * n + _CELLS]
    mine, cells = address_of(tallies), count * TALLY_SIZE
    if others:
        for n in range(count):
            carry(tallies[n])  # Then the sum over ranks cannot overflow, however large the lattice.
        add_integers(wire, mine, mine + 8 * cells, cells)
    else:
        for n in range(count):
            copy_bytes(mine + 8 * (TALLY_SIZE * n + _FIRST), total + 8 * _EXCERPT * n, 8 * _CELLS)
        copy_bytes(mine + 8 * cells, mine, 8 * cells)
    for cell in range(cells):
        integers_at(mine)[cell] = 0
    wire.sums += 1


@kernel(WIRE.one, MAILBOX.many, TALLIES)
def add_over_ranks(wire: Record, mailbox: Records, tallies: Integers) -> None:
    """Sum the first half of the tallies into the second, and empty them."""
    start, ranks, (mine, total, cells) = nanoseconds(wire), len(mailbox), _excerpts(tallies)
    _take_excerpts(tallies, ranks)
    near = 0
    for rank in range(min(ranks, FEW_RANKS)):
        near += reaches(mailbox, rank, 8 * cells)
    if near == ranks:
        copy_bytes(next_slot(mailbox, wire), mine, 8 * cells)
        post(mailbox, wire)
        for rank in range(ranks):
            if rank != wire.rank:
                _add(total, collect(mailbox, rank, wire), cells)
    else:
        add_integers(wire, mine, total, cells)
    _conclude(wire, tallies)
    wire.in_sums += nanoseconds(wire) - start


@pasted
def add_with_halo(
    transfer: HaloTransfer, field: Field, halo: Field, mailbox: Records, tallies: Integers
) -> None:
    """`add_over_ranks`, and fill a field's halo in the same wait.

    If the halo comes from all other ranks, the excerpts go as the trailers of its messages.
    """
    wire, (mine, total, cells) = transfer.wire, _excerpts(tallies)
    rides = 8 * cells <= transfer.spare * halo.shape[1] * halo.shape[2] // 2
    if rides:
        _take_excerpts(tallies, len(mailbox))
        wire.trailer, wire.trailer_bytes = mine, 8 * cells
    start_transfer(transfer, field, halo)
    if not rides:
        add_over_ranks(wire, mailbox, tallies)
    finish_transfer(transfer, halo)
    if rides:
        wire.trailer_bytes = 0
        for message in transfer.messages:
            _add(total, message.trailer, cells)
        _conclude(wire, tallies)
    wire.sums_with_halos += 1
