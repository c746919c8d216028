"""What can be learnt about `mpirun` and its kin without starting MPI."""

import os
import sys
from pathlib import Path

_RANK_VARIABLES = "OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"
_PROGRAMS = "mpirun", "mpiexec", "hydra_pmi_proxy", "orterun", "orted", "prterun", "prted"


def rank() -> int:
    """This process's rank, or 0 if it was not started by a launcher."""
    values = (os.environ.get(name, "") for name in _RANK_VARIABLES)
    return next((int(value) for value in values if value.isdecimal()), 0)


def writes_to_terminal() -> bool:
    """Whether standard output ends on a terminal.

    Under a launcher our own output does not tell: MPICH always gives a rank a pipe, and Open MPI
    a terminal. So look at the launcher's output, where the system lets us.
    """
    process, output = Path("/proc", str(os.getppid())), None
    try:
        while (process / "comm").read_text().startswith(_PROGRAMS):
            output = os.readlink(process / "fd" / "1")
            process = process.with_name(
                (process / "stat").read_text().rpartition(")")[2].split()[1]
            )
    except OSError:
        pass
    return output.startswith(("/dev/pts/", "/dev/tty")) if output else sys.stdout.isatty()
