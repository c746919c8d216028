"""Ending a run early and cleanly."""

import time
from collections.abc import Sequence

from mpi4py import MPI

from prhmc.update.observer import Observer


class Stopped(Exception):
    """Raised on all ranks together, with the reason."""


class Lookout(Observer):
    """Looks out for signals and for the end of the job's time.

    A trajectory can take longer than a scheduler waits after its signal, so the one in progress is
    given up. The next job repeats it with the same random numbers, so the chain is not affected.
    """

    def __init__(self, comm: MPI.Comm, signals: Sequence[str], deadline: float | None) -> None:
        """`signals` grows as they arrive, and `deadline` is in seconds since the epoch."""
        self.comm, self.signals, self.deadline = comm, signals, deadline
        self._last_look: float | None = None
        self._longest_gap = 0.0
        self._spare = min(120.0, 0.05 * max(0.0, deadline - time.time())) if deadline else 0.0

    def look(self) -> None:
        """Raise Stopped if any rank has a reason. Collective."""
        now = time.time()
        self._longest_gap = max(self._longest_gap, now - (self._last_look or now))
        self._last_look = now
        reason = f"the signal {self.signals[0]} arrived" if self.signals else ""
        # Leave time to reach the next look and to write a checkpoint, which some gap has held too.
        if self.deadline and now + 3 * self._longest_gap + self._spare > self.deadline:
            reason = reason or "the wall time is nearly used up"
        if reason := self.comm.allreduce(reason, MPI.MAX):
            raise Stopped(reason)
