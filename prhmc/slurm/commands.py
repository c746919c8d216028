"""Slurm's commands as functions."""

import os
import re
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from prhmc.errors import InputError, RunError

_PATIENCE_SECONDS = 300
# These variables could hide jobs from squeue, make scancel ask, or make sbatch wait or multiply.
_HARMFUL_DEFAULTS = "SQUEUE_.*|SCANCEL_.*|SBATCH_WAIT|SBATCH_ARRAY_INX"


class Refusal(RunError):
    """A command of Slurm's is missing, or has said no."""


@dataclass(frozen=True)
class Job:
    number: str
    follows: list[str]  # the jobs whose end it waits for


def submit(
    arguments: Sequence[str], script: str | None = None, cwd: str | None = None
) -> tuple[str, str | None]:
    """Call sbatch. A script that is no argument goes to its input.

    Returns the job's number, and its cluster if one was asked for. The number holds only there.
    """
    said = _call("sbatch", "--parsable", *arguments, given=script, cwd=cwd).stdout
    if not (jobs := re.findall(r"^([0-9]+)(?:;(\S*))?$", said, re.MULTILINE)):
        raise RunError(f"sbatch gave no job number. It said: {said.strip()!r}")
    number, cluster = jobs[-1]
    return number, cluster or None


def on_cluster(cluster: str | None) -> list[str]:
    """The options that send a command there. They need Slurm's database, which a site may lack."""
    return [f"--clusters={cluster}"] if cluster else []


def cancel(number: str, cluster: str | None) -> None:
    _call("scancel", number, *on_cluster(cluster))


def my_jobs(cluster: str | None) -> list[Job]:
    """This user's jobs that wait or run."""
    # --states=RUNNING would hide a job while it has a flag, such as SIGNALING or STOPPED.
    lines = (line.partition(" ") for line in _queue("%i %T %E", *on_cluster(cluster)))
    return [
        Job(number, re.findall(r"afterany:([0-9]+)", rest))
        for number, _, rest in lines
        if not rest.startswith(("COMPLETING", "STAGE_OUT"))  # These have ended.
    ]


def seconds_left(number: str, cluster: str | None) -> int | None:
    """Of a running job's time limit, if it has one and Slurm answers."""
    with suppress(RunError):
        return seconds("".join(_queue("%L", f"--jobs={number}", *on_cluster(cluster))))
    return None


def seconds(text: str) -> int | None:
    """A time in one of Slurm's forms: M, M:S, H:M:S, D-H, D-H:M or D-H:M:S."""
    if not (match := re.fullmatch(r"(?:([0-9]{1,9})-)?([0-9]{1,9}(?::[0-9]{1,9}){0,2})", text)):
        return None
    parts = [int(part) for part in match[2].split(":")]
    units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
    return 86400 * int(match[1] or 0) + sum(n * unit for n, unit in zip(parts, units, strict=False))


def with_mpi_type(command: Sequence[str], library: str) -> list[str]:
    """A launcher's command. If it is srun and has no --mpi, it gets the one that fits."""
    if os.path.basename(command[0]) != "srun" or any(w.startswith("--mpi") for w in command):
        return list(command)
    return ["env", f"SLURM_MPI_TYPE={mpi_type(library)}", *command]


def mpi_type(library: str) -> str:
    """The value of srun's --mpi for the MPI library that describes itself in this way."""
    if chosen := os.environ.get("SLURM_MPI_TYPE"):
        return chosen
    if "CRAY MPICH" in library:
        fitting = ["cray_shasta", "pmi2"]
    elif library.startswith("Open MPI") or re.search(r"--with-pmi(x(?!=no\b)|=pmix)", library):
        fitting = ["pmix"]
    else:  # MPICH, and its relatives Intel MPI and MVAPICH
        fitting = ["pmi2"]
    try:
        answer = _call("srun", "--mpi=list")
    except RunError:  # The script may be meant for another machine.
        return fitting[0]
    offered = re.findall(r"\b(?:pmi\w*|cray\w*|none)\b", answer.stdout + answer.stderr)
    if usable := [name for name in fitting if name in offered or not offered]:
        return usable[0]
    raise InputError(
        f"{' '.join(library.split()[:3]).rstrip(',')} needs srun --mpi={fitting[0]}, but this "
        f"Slurm offers only {', '.join(dict.fromkeys(offered))}. Load an MPI that fits, or, if "
        "yours was built for one of these, name that in the variable SLURM_MPI_TYPE."
    )


def _queue(columns: str, *filters: str) -> list[str]:
    options = "--noheader", "--all", f"--user={os.getuid()}", f"--format={columns}"
    lines = _call("squeue", *options, *filters).stdout.splitlines()
    return [line.strip() for line in lines if not line.startswith("CLUSTER:")]


def _call(
    *command: str, given: str | None = None, cwd: str | None = None
) -> subprocess.CompletedProcess[str]:
    variables = {k: v for k, v in os.environ.items() if not re.fullmatch(_HARMFUL_DEFAULTS, k)}
    try:
        result = subprocess.run(
            command,
            input=given or "",
            capture_output=True,
            errors="surrogateescape",
            cwd=cwd,
            env=variables,
            timeout=_PATIENCE_SECONDS,
        )
    except OSError as error:
        raise Refusal(f"Slurm's {command[0]} cannot be run here: {error.strerror}.") from None
    except subprocess.TimeoutExpired:
        raise RunError(f"{command[0]} gave no answer in {_PATIENCE_SECONDS} s.") from None
    if result.returncode:
        raise Refusal(f"{command[0]} failed: {result.stderr.strip() or result.stdout.strip()}")
    return result
