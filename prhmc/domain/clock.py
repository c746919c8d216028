"""Where one rank's time goes. Nothing here is collective."""

import time
from collections import defaultdict
from typing import Self

import numpy as np

from prhmc.domain.pattern import Pattern
from prhmc.domain.wire import COUNTERS
from prhmc.kernels.jit import Record, RecordType

# Sums over the transfers of one kind of halo: their number, the bytes of half an item, and the
# nanoseconds of work that were done while they travelled.
USAGE = RecordType(count=np.int64, half_bytes=np.int64, covered=np.int64, started=np.int64)


class Clock:
    """Books time to named activities. One within another counts for the inner one alone."""

    def __init__(self, wire: Record) -> None:
        self._wire, self._outer = wire, list[str]()
        self.halos: dict[Pattern, Record] = defaultdict(lambda: USAGE.new(1)[0])
        self.reset()

    def reset(self) -> None:
        self._seconds: dict[str, float] = defaultdict(float)
        self._activity, self._since = "other", time.perf_counter()
        for counter in COUNTERS:
            self._wire[counter] = 0
        for usage in self.halos.values():
            usage["count"] = usage["half_bytes"] = usage["covered"] = 0

    def __call__(self, activity: str) -> Self:
        """For `with clock(activity):`."""
        self._outer.append(self._switch(activity))
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self._switch(self._outer.pop())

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
        """The numbers of halo transfers and of sums, and the bytes for each block of a face."""
        face = sum(pattern.depth * usage["half_bytes"] for pattern, usage in self.halos.items())
        return {
            "exchanges": sum(int(usage["count"]) for usage in self.halos.values()),
            **{name: int(self._wire[name]) for name in ("sums", "sums_with_halos")},
            "bytes_per_face_block": int(face),
        }
