"""The process's surroundings, without starting MPI: its launcher, and where its output goes."""

import os
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TextIO

_RANK_VARIABLES = "OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"
_SIZE_VARIABLES = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"
_PROGRAMS = "mpirun", "mpiexec", "hydra_pmi_proxy", "orterun", "orted", "prterun", "prted"


def rank() -> int:
    """This process's rank, or 0 if it was not started by a launcher."""
    ranks = _numbers(_RANK_VARIABLES)
    if not ranks and size() > 1:
        ranks = _numbers(["SLURM_PROCID"])
    return next(iter(ranks.values()), 0)


def size() -> int:
    """How many processes the launcher says that it has started."""
    return next(iter(_numbers(_SIZE_VARIABLES).values()), 1)


def name() -> str:
    """Whose launcher it is, by the variables that it sets."""
    families = "Open MPI", "the MPICH family or Slurm", "Slurm"
    found = _numbers(_SIZE_VARIABLES)
    named = (family for key, family in zip(_SIZE_VARIABLES, families, strict=True) if key in found)
    return next(named, "an unknown MPI")


def _numbers(names: Sequence[str]) -> dict[str, int]:
    if os.environ.get("PRHMC_INDEPENDENT_TASKS") == "1":
        return {}
    return {key: int(os.environ[key]) for key in names if os.environ.get(key, "").isdecimal()}


def die_with_launcher() -> None:
    """End this rank if its launcher is killed. It would run on unseen, and keep its run folder."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    with suppress(OSError):
        if Path(f"/proc/{parent}/comm").read_text().startswith(_PROGRAMS):
            threading.Thread(target=watch, daemon=True).start()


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


def emit(text: str, stream: TextIO) -> None:
    """Print a flushed line. A full disk or a closed pipe under the log ends only the log."""
    try:
        print(text, file=stream, flush=True)
    except OSError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
