"""Turning signals into a request to stop."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

_STOPPING = signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2, signal.SIGINT


@contextmanager
def caught_signals() -> Iterator[list[str]]:
    """A list that gains the name of each signal that arrives. A second Ctrl-C ends the process."""
    names: list[str] = []
    first = 0.0

    def note(number: int, _frame: object) -> None:
        nonlocal first
        first = first or time.monotonic()
        # One Ctrl-C may arrive twice at once, from the terminal and from the launcher.
        if number == signal.SIGINT and time.monotonic() > first + 1:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        names.append(signal.Signals(number).name)

    before = {number: signal.signal(number, note) for number in _STOPPING}
    for number in _STOPPING:
        signal.siginterrupt(number, False)  # Let a write in progress carry on.
    try:
        yield names
    finally:
        for number, handler in before.items():
            # Once asked to stop, a repeat of the request must not spoil the exit status.
            signal.signal(number, signal.SIG_IGN if names else handler)
