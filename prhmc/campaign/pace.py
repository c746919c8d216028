"""How a job is getting on in time, for its log. Nothing here is collective, or touches a chain."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from prhmc.update.observer import Observer

_RECENT = 200  # trajectories, enough to take in the rare measurements
_SILENCE_SECONDS = 60.0
_TICK_SECONDS = 2.0


def spell_seconds(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


class Pace(Observer):
    """Times the trajectories, and speaks up about once a minute during a long one."""

    def __init__(self, done: int, steps: Callable[[], int], say: Callable[[str], None]) -> None:
        """`steps` gives those of the trajectory in progress, as a warm-up changes them."""
        self._done, self._steps, self._say = done, steps, say
        self._ends = deque([time.monotonic()], maxlen=_RECENT + 1)
        self._last_word = self._ends[0]
        self._stage = ""

    def wants(self, step: int) -> bool:
        self._stage = f", and has made {step} of its {self._steps()} steps"
        return False

    def ended(self, first: float, last: float) -> None:
        self._stage = ", and has made all its steps"

    def blew_up(self) -> None:
        self._stage = ", and begins again with shorter steps"

    def count(self) -> float:
        """Note that a trajectory is complete. Returns the mean seconds of the recent ones."""
        self._ends.append(time.monotonic())
        self._done, self._last_word = self._done + 1, self._ends[-1]
        self._stage = ""
        return (self._ends[-1] - self._ends[0]) / (len(self._ends) - 1)

    def tick(self) -> None:
        if (now := time.monotonic()) >= self._last_word + _SILENCE_SECONDS:
            self._last_word, spent = now, spell_seconds(now - self._ends[-1])
            self._say(f"  Trajectory {self._done + 1} has run for {spent}{self._stage}.")

    @contextmanager
    def ticking(self) -> Iterator[None]:
        """In a thread of its own, as one solve or measurement may take longer than a minute."""
        over = threading.Event()

        def keep_ticking() -> None:
            while not over.wait(_TICK_SECONDS):
                self.tick()

        (thread := threading.Thread(target=keep_ticking, daemon=True)).start()
        try:
            yield
        finally:
            over.set()
            thread.join()
