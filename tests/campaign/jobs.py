"""Jobs in the background, for tests that interfere with them."""

import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.support import command, environment


@contextmanager
def background(*arguments, ranks=1, program=("-m", "prhmc")):
    with subprocess.Popen(
        command(*arguments, ranks=ranks, program=program),
        env=environment(),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as job:
        try:
            yield job
        finally:
            if job.poll() is None:
                kill(job)


def wait_for(job, text):
    """Read the job's output up to a line that holds the text."""
    seen = []
    for line in job.stdout:
        if text in line:
            return
        seen.append(line)
    raise AssertionError(f"The job ended without saying {text!r}:\n{''.join(seen)}")


def family(pid):
    """A process and its descendants."""
    parents = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            parents[int(stat.parent.name)] = int(stat.read_text().rpartition(")")[2].split()[1])
    found = [pid]
    for member in found:
        found += sorted(child for child, parent in parents.items() if parent == member)
    return found


def kill(job, after=0.0):
    """kill -9 for the launcher and all its ranks at once, as when a node is lost."""
    time.sleep(after)
    frozen = []  # Freeze them first, so that none can start another that would survive.
    while fresh := [pid for pid in family(job.pid) if pid not in frozen]:
        _send(fresh, signal.SIGSTOP)
        frozen += fresh
    _send(frozen, signal.SIGKILL)
    job.wait()


def _send(processes, number):
    for pid in processes:
        with suppress(ProcessLookupError):
            os.kill(pid, number)
