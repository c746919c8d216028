"""One job of a string. It queues the next, does the work, and cancels the next if need be."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from prhmc.analysis.status.runs import read_progress
from prhmc.errors import RunError
from prhmc.io.folders.job import JobFolder
from prhmc.job.output import emit
from prhmc.slurm import commands
from prhmc.slurm.record import Submission, read_record, write_record

MOST_TRIES = 3  # jobs in a row that save nothing
_REFUSED = -1  # the mark of a job that was refused. Any progress since then was another job's.
_ASKED_TO_STOP = 0, 128 + signal.SIGUSR1, 128 + signal.SIGUSR2  # the last two while Python starts


def supervise(
    number: str,
    folder: Path,
    script: Sequence[str],
    options: Sequence[str],
    command: Sequence[str],
    cluster: str | None = None,
) -> int:
    """Run `command` as Slurm's job `number`, and return its exit status.

    The next job is `script`, which is a file with its arguments, with these `options` for sbatch.
    If the string was sent to a `cluster`, it stays there, where the numbers of its jobs hold.
    """
    stop_file = JobFolder(folder).stop_file
    before, record = read_progress(folder), read_record(folder)
    # A try is counted before it is made, because a job that loses its host can count nothing.
    tries = 1 + (record.tries if record.mark in (before.mark, _REFUSED) else 0)
    held = f"{stop_file} exists. Remove it, and submit again, to go on"
    in_vain = f"{MOST_TRIES} jobs in a row made no progress"
    _say(f"Job {number} starts on {time.strftime('%Y-%m-%d at %H:%M:%S')}.")
    if stop_file.exists() or tries > MOST_TRIES:
        _end_string(number, cluster, folder, held if stop_file.exists() else in_vain)
        return 0

    # The next job is queued first, so the campaign survives a host that dies under this one.
    successors = _queue_successor(number, cluster, script, options)
    write_record(folder, Submission([number, *successors], before.mark, tries, cluster))
    limit, start = commands.seconds_left(number, cluster), time.monotonic()
    status = _run(command, limit)

    after = read_progress(folder)
    idle = status == 2 or after.mark == before.mark
    # The next job would repeat a recorded failure. Any other may be the fault of one host.
    if status != 0 and after.failure not in (None, before.failure):
        _end_string(number, cluster, folder, f"the run failed with status {status}", successors)
    elif status == 0 and after.finished:
        _end_string(number, cluster, folder, "the run is finished", successors)
    elif stop_file.exists():
        _end_string(number, cluster, folder, held, successors)
    else:
        seconds = time.monotonic() - start
        if status in _ASKED_TO_STOP and (idle or seconds < (limit or 0) / 2):
            _say(_too_short(seconds, limit, idle))
        if idle and tries == MOST_TRIES:
            _end_string(number, cluster, folder, in_vain, successors)
        else:
            jobs = [number, *(successors or _queue_successor(number, cluster, script, options))]
            mark = _REFUSED if status == 2 else before.mark
            write_record(folder, Submission(jobs, mark, tries, cluster))
    return status


def _run(command: Sequence[str], seconds_left: int | None) -> int:
    # srun would inherit sbatch's --export, and with NONE its steps would lose the environment.
    variables = os.environ | {"SLURM_EXPORT_ENV": "ALL"}
    if seconds_left is not None:  # Slurm sets this itself only since 23.02.
        variables["SLURM_JOB_END_TIME"] = str(int(time.time()) + seconds_left)
    try:
        work = subprocess.Popen(command, env=variables)
    except OSError as error:
        _say(f"{command[0]} cannot be run: {error.strerror}.")
        return 2
    # sbatch's --signal=B:… reaches only this process.
    warnings = signal.SIGUSR1, signal.SIGUSR2
    before = {n: signal.signal(n, lambda n, _: work.send_signal(n)) for n in warnings}
    status = work.wait()
    for number, handler in before.items():
        signal.signal(number, handler)
    return status if status >= 0 else 128 - status


def _too_short(seconds: float, limit: int | None, idle: bool) -> str:
    return (
        f"This job was told to stop after {seconds:.0f} s"
        + (f" of its {limit} s" if limit else "")
        + ", before it had finished a trajectory" * idle
        + ". Unless someone did that on purpose, the time limit is too short. It must well exceed "
        "the start-up, one trajectory, and the lead of sbatch's --signal plus a minute."
    )


def _queued_after(number: str, cluster: str | None) -> list[str]:
    with suppress(RunError):
        return [job.number for job in commands.my_jobs(cluster) if number in job.follows]
    return []


def _queue_successor(
    number: str, cluster: str | None, script: Sequence[str], options: Sequence[str]
) -> list[str]:
    """A job that was requeued has one already."""
    origin = os.environ.get("SLURM_SUBMIT_DIR", "")  # Relative paths in options start there.
    try:
        return _queued_after(number, cluster) or [
            commands.submit(
                [
                    *options,
                    *commands.on_cluster(cluster),
                    f"--dependency=afterany:{number}",
                    *script,
                ],
                cwd=origin if os.path.isdir(origin) else None,
            )[0]
        ]
    except RunError as error:
        _say(f"Warning: The next job could not be queued. {error}")
        return []


def _end_string(
    number: str, cluster: str | None, folder: Path, reason: str, known: Sequence[str] = ()
) -> None:
    _say(f"Not resubmitting: {reason}.")
    for successor in known or _queued_after(number, cluster):
        commands.cancel(successor, cluster)
    write_record(folder, replace(read_record(folder), tries=0))


def _say(text: str) -> None:
    emit(text, sys.stdout)
