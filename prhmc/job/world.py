"""The MPI job that a command runs in. MPI starts only for the commands that ask for `world`."""

import ctypes
import os
import platform
import sys
import time
import traceback
from types import ModuleType
from typing import TYPE_CHECKING

from prhmc.errors import InputError, RunError
from prhmc.job import launcher
from prhmc.job.watchdog import start_watchdog

if TYPE_CHECKING:
    from mpi4py import MPI

_MPICH_FAMILY = "MPICH", "Intel MPI", "MVAPICH"


def unstarted_mpi() -> ModuleType:
    """mpi4py's MPI. Modules that import it after this do not start MPI either."""
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc(initialize=False, finalize=True)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise RunError(
            f"There is no MPI library ({str(error).splitlines()[0]}). Load your site's MPI module, "
            'or install one with prhmc\'s extra "mpich".'
        ) from None
    return MPI


def world() -> "MPI.Intracomm":
    """Start MPI. Collective."""
    unstarted_mpi()
    from mpi4py import MPI

    library, _ = MPI.get_vendor()
    # Under Open MPI's launcher the MPICH family aborts as it starts, so look before that.
    mismatch = launcher.name() == "Open MPI" and library in _MPICH_FAMILY
    if not mismatch and not MPI.Is_initialized():
        MPI.Init_thread(MPI.THREAD_FUNNELED)
        if MPI.COMM_WORLD.size > 1 and MPI.COMM_WORLD.allreduce(launcher.is_slurm_step(), MPI.LAND):
            start_watchdog(MPI.COMM_WORLD)
    if mismatch or (MPI.COMM_WORLD.size == 1 and (launcher.size() > 1 or launcher.rank() > 0)):
        raise InputError(
            f"A launcher from {launcher.name()} started this job, but mpi4py uses {library}. With "
            "such a pair each process believes that it is alone, or cannot start at all. Use the "
            f"mpirun of that {library}, or srun with the right --mpi option. If the processes are "
            "meant to be separate jobs, set PRHMC_INDEPENDENT_TASKS=1."
        )
    _keep_freed_memory()
    return MPI.COMM_WORLD


def _keep_freed_memory() -> None:
    """Each force makes its fields anew, and fresh pages from the system cost a fifth of HISQ's."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, most_mappings = -1, -4  # as malloc.h numbers them
        ctypes.CDLL(None).mallopt(trim_threshold, -1)
        ctypes.CDLL(None).mallopt(most_mappings, 0)


def _shared() -> "MPI.Intracomm | None":
    """The job's communicator, if MPI has started and there are other ranks."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1 else None


def is_alone() -> bool:
    return _shared() is None


def is_root() -> bool:
    comm = _shared()
    return (comm.rank if comm else launcher.rank()) == 0


def abort_job() -> None:
    """Show the exception in hand and end all ranks, which would otherwise wait for ever."""
    comm = _shared()
    if comm is None:
        return
    # If many ranks have failed alike, the lowest speaks first and ends the others.
    time.sleep(3 * (1 - 1 / (1 + comm.rank)))
    print(f"prhmc: rank {comm.rank} failed.\n{traceback.format_exc()}", file=sys.stderr, flush=True)
    time.sleep(0.1)  # Let the launcher pass the message on.
    comm.Abort(1)
    os._exit(1)  # MPICH returns from Abort, and leaves the killing to the launcher.
