"""Ways for the ranks of a communicator to act as one."""

import gc
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from mpi4py import MPI

from prhmc.errors import InputError, RunError
from prhmc.job.output import tell
from prhmc.kernels.cache import cache_folder, can_write
from prhmc.kernels.jit import load_kernels, must_compile

Result = TypeVar("Result")
_AT_EVERY_START = (
    " at every start, as the cache cannot be written. Set PRHMC_CACHE_DIR to a folder that can."
)


def on_root(comm: MPI.Comm, task: Callable[[], Result]) -> Result:
    """Do a task on rank 0, and give every rank its result or its error. Collective."""
    outcome = comm.bcast(_attempt(task) if comm.rank == 0 else None)
    if isinstance(outcome, InputError | RunError):
        raise outcome
    return outcome


def on_all(comm: MPI.Comm, task: Callable[[], Result]) -> Result:
    """Do a task on every rank, and raise on all if it fails on any. Collective."""
    outcome = _attempt(task)
    failed = isinstance(outcome, InputError | RunError)
    first = comm.allreduce(comm.rank if failed else comm.size, MPI.MIN)
    if first < comm.size:
        raise comm.bcast(outcome if failed else None, root=first)
    assert not isinstance(outcome, InputError | RunError)
    return outcome


def _attempt(task: Callable[[], Result]) -> Result | InputError | RunError:
    try:
        return task()
    except (InputError, RunError) as error:
        return error
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return RunError(f"{place}{error.strerror if place else error}")


def compile_kernels() -> None:
    """Load them with few garbage collections, which would take 6% of the time. Not collective."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        load_kernels()
    finally:
        gc.set_threshold(*usual)


def prepare_kernels(comm: MPI.Comm) -> None:
    """Load the kernels, with one rank filling each cache while the others wait. Collective."""
    if comm.allreduce(must_compile(), MPI.LOR):
        if comm.rank == 0:
            often = ", once." if can_write(cache_folder()) else _AT_EVERY_START
            tell(f"Compiling the kernels for this processor. It takes a minute{often}", sys.stderr)
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        # Rank 0 fills a cache that all nodes share. If they do not, each node fills its own.
        for my_turn in comm.rank == 0, node.Get_rank() == 0:
            outcome = _attempt(compile_kernels) if my_turn else None
            sleep_until_all_are_here(comm)
            on_all(comm, partial(_raise, outcome))
        node.Free()
    on_all(comm, load_kernels)


def _raise(error: Exception | None) -> None:
    if error:
        raise error


def sleep_until_all_are_here(comm: MPI.Comm) -> None:
    """MPI would wait by spinning, and might take the core of a rank that works. Collective."""
    everyone = comm.Ibarrier()
    while not everyone.Test():
        time.sleep(0.02)
