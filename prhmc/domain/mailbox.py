"""Memory that the ranks of a node share, for messages that are small enough.

Between two MPI calls a Dslash has swept the library's code and data out of the caches, so a
message through MPI costs several times the copying of its bytes.

The protocol: each rank has a counter and two slots. In turn n it fills slot n % 2 (`next_slot`) and
sets its counter to n (`post`). Its partners wait for that, and read the slot (`collect`). In every
turn it must collect from each rank that ever collects from it. Once it has their turn n + 1, they
are done with its turn n, and it may fill that slot again.
"""

import mmap
import os
import tempfile
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
from llvmlite import ir
from mpi4py import MPI
from numba import types
from numba.extending import intrinsic

from prhmc.domain.wire import give_way
from prhmc.kernels.jit import Record, Records, RecordType, inline

_FOLDER = "/dev/shm"
_HEADER = 128  # bytes for the counter, which shares no cache line with data
_SPINS = 2000

# A mailbox has one of these for each rank. The slots of a rank on another node have no bytes.
# Only a rank's own `turn` is used: the last that it posted.
MAILBOX = RecordType(counter=np.int64, slots=np.int64, slot_bytes=np.int64, turn=np.int64)


def open_mailbox(comm: MPI.Intracomm, slot_bytes: int) -> tuple[Records, object]:
    """A mailbox, and what must be kept for as long as it is used. Collective.

    If the memory cannot be had, or PRHMC_SHARED_MEMORY is 0, it reaches no rank.
    """
    slot_bytes += -slot_bytes % _HEADER
    mailbox, share = MAILBOX.new(comm.size), _HEADER + 2 * slot_bytes
    share += -share % mmap.PAGESIZE
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    assert isinstance(node, MPI.Intracomm)
    memory = _shared(node, share)
    if memory is not None:
        starts = memory.ctypes.data + share * np.arange(node.size)
        mailbox[node.allgather(comm.rank)] = MAILBOX.new(
            node.size, counter=starts, slots=starts + _HEADER, slot_bytes=slot_bytes
        )
    node.Free()
    return mailbox, memory


def _shared(node: MPI.Intracomm, share: int) -> Any:
    """Not an MPI window, because freeing one would wait for ranks that have failed."""
    name, memory, size = None, None, share * node.size
    with ExitStack() as stack:
        if node.rank == 0 and node.size > 1 and os.environ.get("PRHMC_SHARED_MEMORY") != "0":
            with suppress(OSError):
                new = stack.enter_context(tempfile.NamedTemporaryFile(dir=_FOLDER, prefix="prhmc"))
                new.truncate(size)
                name = new.name
        if name := node.bcast(name):
            with suppress(OSError, AttributeError), open(name, "r+b") as file:
                # Linux puts a page in the memory nearest to the core that allocates it, so each
                # rank allocates its own. A lack of room also shows now, and not by SIGBUS later.
                os.posix_fallocate(file.fileno(), share * node.rank, share)
                memory = np.frombuffer(mmap.mmap(file.fileno(), size), np.uint8)
        return memory if node.allreduce(memory is not None, MPI.LAND) else None


def _at(builder: Any, address: Any, bits: int) -> Any:
    return builder.inttoptr(address, ir.IntType(bits).as_pointer())


@intrinsic
def integers_at(_context: Any, address: Any) -> Any:
    """A pointer, which takes an index as an array does."""
    signature = types.CPointer(types.int64)(types.int64)
    return signature, lambda _context, builder, _signature, values: _at(builder, values[0], 64)


@intrinsic
def _acquire(_context: Any, address: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load_atomic(_at(builder, values[0], 64), "acquire", 8)

    return types.int64(types.int64), generate


@intrinsic
def _release(_context: Any, address: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        builder.store_atomic(values[1], _at(builder, values[0], 64), "release", 8)
        return context.get_dummy_value()

    return types.void(types.int64, types.int64), generate


@inline
def reaches(mailbox: Records, rank: int, size: int) -> bool:
    """Whether a turn of this many bytes can be shared with that rank."""
    return bool(max(size, 1) <= mailbox[rank].slot_bytes)


@inline
def _slot(box: Record, turn: int) -> int:
    return box.slots + turn % 2 * box.slot_bytes


@inline
def next_slot(mailbox: Records, wire: Record) -> int:
    """The address that this rank may fill."""
    mine = mailbox[wire.rank]
    return _slot(mine, mine.turn + 1)


@inline
def post(mailbox: Records, wire: Record) -> None:
    """Begin the next turn, by letting the others read that slot."""
    mine = mailbox[wire.rank]
    mine.turn += 1
    _release(mine.counter, mine.turn)


@inline
def collect(mailbox: Records, rank: int, wire: Record) -> int:
    """Wait for a rank's slot of this turn, and return its address."""
    spins, turn = 0, mailbox[wire.rank].turn
    while _acquire(mailbox[rank].counter) < turn:
        spins += 1
        if spins > _SPINS:
            give_way(wire)
    return _slot(mailbox[rank], turn)
