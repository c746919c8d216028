"""Whether the nodes have the memory for a job."""

import os
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from prhmc.domain.ranks import on_all
from prhmc.errors import InputError


def require_memory(comm: MPI.Comm, per_rank: float) -> None:
    """Refuse a job that cannot fit, before it allocates anything. Collective."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    ranks = node.Get_size()
    node.Free()

    def check() -> None:
        if ranks * per_rank > (limit := _node_memory()):
            raise InputError(
                f"The work needs about {gigabytes(per_rank)} of memory for each of a node's "
                f"{ranks} rank(s), but the node offers {gigabytes(limit)}. Use more nodes."
            )

    on_all(comm, check)


def gigabytes(count: float) -> str:
    return f"{count / 1e9:,.2f} GB"


def _node_memory() -> float:
    limit = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError):  # A container may be given less.
        limit = min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return limit
