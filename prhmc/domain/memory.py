"""Whether the nodes have the memory for a job."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from prhmc.domain.ranks import on_all
from prhmc.errors import InputError

_NODE = "the node"


def require_memory(comm: MPI.Comm, per_rank: float) -> None:
    """Refuse a job that cannot fit, before it allocates anything. Collective."""
    node, limits = comm.Split_type(MPI.COMM_TYPE_SHARED), memory_limits()
    neighbours = node.allgather(limits)
    node.Free()

    def check() -> None:
        for holder, limit in sorted(limits.items(), key=lambda item: item[1]):
            ranks = sum(holder in theirs for theirs in neighbours)
            if ranks * per_rank > limit:
                remedy = "" if holder == _NODE else ", or ask for more memory (in Slurm, --mem)"
                raise InputError(
                    f"The work needs about {gigabytes(per_rank)} of memory for each of a node's "
                    f"{ranks} rank(s), but {holder} offers {gigabytes(limit)}. "
                    f"Use more nodes{remedy}."
                )

    on_all(comm, check)


def has_memory(comm: MPI.Comm, per_rank: float) -> bool:
    """Whether such a job would fit. Collective."""
    with suppress(InputError):
        require_memory(comm, per_rank)
        return True
    return False


def gigabytes(count: float) -> str:
    return f"{count / 1e9:,.2f} GB"


def memory_limits(process: Path = Path("/proc/self")) -> dict[str, int]:
    """The bytes of the node, and of each control group that holds this process.

    A control group is how Linux limits a job or a container. Its limit covers the groups inside it.
    """
    limits = {_NODE: os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")}
    with suppress(OSError, ValueError):
        for group in _control_groups(process):
            for name in "memory.max", "memory.limit_in_bytes":  # in versions 2 and 1
                with suppress(OSError, ValueError):  # "max" stands for no limit.
                    limits[f"the control group {group}"] = int((group / name).read_text())
    return limits


def _control_groups(process: Path) -> Iterator[Path]:
    """The folders of this process's groups for memory, and of those around them."""
    lines = (line.split(":", 2) for line in (process / "cgroup").read_text().splitlines())
    places = {kind: Path(place) for _, kinds, place in lines for kind in kinds.split(",")}
    for line in (process / "mountinfo").read_text().splitlines():
        _, _, _, top, folder, *_, system, _, options = line.split(" ")
        place = places.get("" if system == "cgroup2" else "memory")
        counts = system == "cgroup2" or (system == "cgroup" and "memory" in options.split(","))
        if counts and place and place.is_relative_to(top):
            inside = place.relative_to(top)
            yield from (folder / part for part in (inside, *inside.parents))
