"""Signs of life from a command that prints its results only at the end."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from prhmc.job.output import tell

_PATIENCE = 5.0  # seconds


@contextmanager
def waiting(task: str, began: float | None = None) -> Iterator[Callable[[str], None]]:
    """Tell stderr now and then what is being done. It gives a function to name the next task.

    `began` is the `time.monotonic` of the command's start.
    """
    start, done = began or time.monotonic(), threading.Event()

    def doing(text: str) -> None:
        nonlocal task
        task = text

    def report() -> None:
        # The pauses grow, so that a long wait does not fill a log.
        while not done.wait(max(_PATIENCE, (time.monotonic() - start) / 4)):
            tell(f"After {time.monotonic() - start:.0f} s: {task}.", sys.stderr)

    thread = threading.Thread(target=report, daemon=True)
    thread.start()
    try:
        yield doing
    finally:
        done.set()
        thread.join()
