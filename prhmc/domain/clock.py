"""Where one rank's time goes. Nothing here is collective."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from prhmc.domain.wire import BLOCK_BYTES, EXCHANGES, IN_HALOS, IN_SUMS, SUMS
from prhmc.kernels.jit import Integers


class Clock:
    """Books time to named activities. One within another counts for the inner one alone."""

    def __init__(self, wire: Integers) -> None:
        self._wire = wire
        self.reset()

    def reset(self) -> None:
        self._seconds: dict[str, float] = defaultdict(float)
        self._activity, self._since = "other", time.perf_counter()
        self._wire[[IN_HALOS, IN_SUMS, EXCHANGES, BLOCK_BYTES, SUMS]] = 0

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
        return {"halos": 1e-9 * int(self._wire[IN_HALOS]), "sums": 1e-9 * int(self._wire[IN_SUMS])}

    def traffic(self) -> dict[str, int]:
        """The numbers of halo exchanges and of sums, and the bytes for each block of a face."""
        cells = {"exchanges": EXCHANGES, "sums": SUMS, "bytes_per_face_block": BLOCK_BYTES}
        return {name: int(self._wire[cell]) for name, cell in cells.items()}
