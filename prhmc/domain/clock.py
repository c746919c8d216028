"""Where one rank's time goes. Nothing here is collective."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from prhmc.domain.wire import COUNTERS
from prhmc.kernels.jit import Record


class Clock:
    """Books time to named activities. One within another counts for the inner one alone."""

    def __init__(self, wire: Record) -> None:
        self._wire = wire
        self.reset()

    def reset(self) -> None:
        self._seconds: dict[str, float] = defaultdict(float)
        self._activity, self._since = "other", time.perf_counter()
        for counter in COUNTERS:
            self._wire[counter] = 0

    @contextmanager
    def __call__(self, activity: str) -> Iterator[None]:
        outer = self._switch(activity)
        try:
            yield
        finally:
            self._switch(outer)

    def _switch(self, activity: str) -> str:
        now, before = time.perf_counter(), self._activity
        self._seconds[before] += now - self._since
        self._activity, self._since = activity, now
        return before

    def activities(self) -> dict[str, float]:
        """The seconds of each, the longest first. They add up to the time since the reset."""
        self._switch(self._activity)
        return dict(sorted(self._seconds.items(), key=lambda item: -item[1]))

    def messages(self) -> dict[str, float]:
        """The part of that time spent on messages, which includes waiting for slower ranks."""
        return {name: 1e-9 * int(self._wire[f"in_{name}"]) for name in ("halos", "sums")}

    def traffic(self) -> dict[str, int]:
        """The numbers of halo exchanges and of sums, and the bytes for each block of a face."""
        cells = {"exchanges": "exchanges", "sums": "sums", "bytes_per_face_block": "face_bytes"}
        return {name: int(self._wire[cell]) for name, cell in cells.items()}
