"""The launcher that has started this process, as far as it shows without starting MPI."""

import os
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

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


def leave_interactive_step() -> None:
    """Forget that Slurm has started us, if it has only started the shell in which we were typed.

    After `srun -n 4 --pty bash`, a command is one process, whatever its variables say.
    """
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID", "0") != "0":
        return
    above = [program for program, _ in _ancestors()]
    # A step that is started from that shell inherits its variables, but not its terminal.
    typed = _has_terminal() and os.getpgrp() != os.getsid(0)
    if any(p.startswith(_PROGRAMS) for p in above) or ("slurmstepd" in above and not typed):
        return
    for key in list(os.environ):
        if key.startswith(("PMI_", "PMIX_", "SLURM_STEP", "SLURM_PROCID")):
            del os.environ[key]


def is_slurm_step() -> bool:
    """Whether srun has started the ranks, with no mpirun between."""
    watched = any(program.startswith(_PROGRAMS) for program, _ in _ancestors())
    return "SLURM_LAUNCH_NODE_IPADDR" in os.environ and not watched


def _has_terminal() -> bool:
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def _ancestors() -> Iterator[tuple[str, Path]]:
    """The program and the folder in /proc of our parent, of its parent and so on, where known."""
    process = Path("/proc", str(os.getppid()))
    with suppress(OSError):
        while True:
            yield (process / "comm").read_text(errors="replace").strip(), process
            facts = (process / "stat").read_text(errors="replace").rpartition(")")[2].split()
            process = process.with_name(facts[1])


def die_with_launcher() -> None:
    """End this rank if its launcher is killed. It would run on unseen, and keep its run folder."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if next((program for program, _ in _ancestors()), "").startswith(_PROGRAMS):
        threading.Thread(target=watch, daemon=True).start()


def destination(descriptor: int) -> str | None:
    """Where the launcher sends its own standard output (1) or error (2), if the system tells."""
    path = None
    with suppress(OSError):
        for program, process in _ancestors():
            if not program.startswith(_PROGRAMS):
                break
            path = os.readlink(process / "fd" / str(descriptor))
    return path
