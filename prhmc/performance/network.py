"""Measuring what messages cost. A function that takes a communicator is collective."""

import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from prhmc.domain import storage
from prhmc.domain.halo import finish_transfer, start_transfer
from prhmc.domain.pattern import Read
from prhmc.domain.stencil import Stencil, landings
from prhmc.domain.wire import make_wire
from prhmc.performance.geometry import Mirror
from prhmc.performance.model import Network

_SMALL, _LARGE = 2**10, 2**16  # bytes: about a sum's, and a typical halo's
_REPEATS = 200


def time_messages(comm: MPI.Intracomm) -> dict[str, Any]:
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    sharing = comm.allreduce(node.Get_size(), MPI.MAX)
    node.Free()
    found = {"ranks_per_node": sharing, "copying": measure_copying()}
    return found | ({"network": measure_network(comm)._asdict()} if comm.size > 1 else {})


def measure_network(comm: MPI.Intracomm) -> Network:
    """Every rank transfers messages with one that is half the job away, all at the same time."""
    ahead, behind = ((comm.rank + way * (comm.size // 2)) % comm.size for way in (1, -1))
    outbox, inbox = np.ones((2, _LARGE), np.uint8)

    def transfer(size: int, work: float = 0.0) -> None:
        requests = [comm.Irecv(inbox[:size], behind), comm.Isend(outbox[:size], ahead)]
        until = time.perf_counter() + work
        while time.perf_counter() < until:
            pass
        MPI.Request.Waitall(requests)

    small, large = (_typical(comm, partial(transfer, size)) for size in (_SMALL, _LARGE))
    beside_work = _typical(comm, partial(transfer, _LARGE, 2 * large)) - 2 * large
    for_bytes = max(large - small, 1e-7)
    overlap = min(1.0, max(0.0, (large - beside_work) / for_bytes))
    return Network(small, (_LARGE - _SMALL) / for_bytes, overlap)


def measure_copying() -> float:
    """The bytes a second that a rank packs into messages and unpacks again.

    The halo is that of eight quark fields on 8⁴ sites, cut along z and t.
    """
    hops = [(0, 0, z, t) for z, t in [(1, 0), (-1, 0), (0, 1), (0, -1)]]
    mirror = Mirror(make_wire(MPI.COMM_SELF), 2**20)
    reached = list({blocks: 0 for hop in hops for blocks, _ in landings(hop)})
    stencil = Stencil([4] * 4, reached, (1, 1, 2, 2), mirror, False)
    transfer, _ = stencil.transfer([Read(0, hop) for hop in hops])
    field = storage.copy(np.ones((4**4, 8 * 6, 8)), np.float32)
    source, halo = field.view(np.uint8), transfer.new_halo(field).view(np.uint8)

    def copy() -> None:
        start_transfer(transfer, source, halo)
        finish_transfer(transfer, halo)

    for _ in range(_REPEATS):
        copy()
    return transfer.halves * field[0].nbytes / 2 * _REPEATS / mirror.clock.messages()["halos"]


def _typical(comm: MPI.Intracomm, task: Callable[[], None]) -> float:
    """The median of a task's seconds, on the slowest rank."""
    comm.Barrier()
    times = [time.perf_counter()]
    for _ in range(_REPEATS):
        task()
        times.append(time.perf_counter())
    return comm.allreduce(statistics.median(np.diff(times).tolist()), MPI.MAX)
