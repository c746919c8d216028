"""How much memory a run needs, and whether the nodes have it."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from prhmc.actions.plan import QuarkPlan
from prhmc.approx import Approximation, Rational
from prhmc.domain.ranks import on_all
from prhmc.errors import InputError
from prhmc.parameters import Parameters

_PROGRAM = 280e6  # Python, the libraries and the kernels
_LINKS, _QUARK, _TABLES = 576, 24, 450  # bytes a site


def bytes_per_rank(
    parameters: Parameters, plans: Sequence[QuarkPlan], grid: Sequence[int]
) -> float:
    """An estimate of the peak."""
    extents = [size // parts for size, parts in zip(parameters.lattice.size, grid, strict=True)]
    with_halo = 1 + sum(2 / n for n, parts in zip(extents, grid, strict=True) if parts > 1)
    # Links and momenta at both ends of a trajectory, and one field's worth of room to work in.
    site = _TABLES + _LINKS * (3 + 2 * with_halo)
    if plans:
        operators = 2 if parameters.accept.method == "noisy" else 1  # each holds every link twice
        functions = [r for plan in plans for r in plan.functions.values()]
        vectors = 8 + sum(plan.pseudofermions for plan in plans) + max(map(_vectors, functions))
        site += _LINKS * (2 * operators - 1) + _QUARK * with_halo * vectors
    return _PROGRAM + site * math.prod(extents)


def _vectors(r: Approximation) -> int:
    return 2 * r.degree[1] if isinstance(r, Rational) else 4 * r.degree[0]


def require_memory(comm: MPI.Comm, per_rank: float) -> None:
    """Refuse a job that cannot fit, before it allocates anything. Collective."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    ranks = node.Get_size()
    node.Free()

    def check() -> None:
        if ranks * per_rank > (limit := _node_memory()):
            raise InputError(
                f"This run needs about {gigabytes(per_rank)} on each of a node's {ranks} rank(s), "
                f"but the node offers {gigabytes(limit)}. Use more nodes, or a smaller lattice."
            )

    on_all(comm, check)


def gigabytes(count: float) -> str:
    return f"{count / 1e9:,.2f} GB"


def _node_memory() -> float:
    limit = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError):  # A container may be given less.
        limit = min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return limit
