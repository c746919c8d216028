"""Groups of ranks that run a scan's chains side by side, and how they keep out of each other's way.

The groups exchange no messages while they work, as each would have to wait for the slowest. They
leave notes in a folder instead.
"""

import shutil
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mpi4py import MPI

from prhmc.campaign.stopping import Lookout, Stopped
from prhmc.domain.grid import choose_grid
from prhmc.domain.ranks import on_root
from prhmc.errors import InputError
from prhmc.io.folders.scan import ScanFolder

_SECONDS_BETWEEN_READS = 0.5  # A cluster's file server should not be asked at every force.


def group_sizes(sizes: Sequence[Sequence[int]], chains: int, ranks: int) -> list[int]:
    """The numbers of ranks that fit all these lattices, from the best on. Not collective.

    Chains side by side need no messages, so the best is the largest that gives each chain a group
    of its own. Larger ones follow, for a lattice that needs more memory.
    """

    def fits(count: int) -> bool:
        try:
            return all(choose_grid(size, count, None) for size in set(map(tuple, sizes)))
        except InputError:
            return False

    fitting = [count for count in range(1, ranks + 1) if fits(count)]
    best = max(count for count in fitting if count <= max(1, ranks // chains))
    return [count for count in fitting if count >= best]


@dataclass(frozen=True)
class Notes:
    """What the groups of one job tell each other. Nothing here is collective."""

    path: Path

    @classmethod
    def new(cls, folder: ScanFolder) -> Self:
        """Only the owner of the scan's lock may call it, as it clears away those of killed jobs."""
        for old in folder.path.glob(".job-*"):
            cls(old).remove()
        return cls(Path(tempfile.mkdtemp(prefix=".job-", dir=folder.path)))

    def claim(self, chain: str) -> bool:
        """True for the first who asks. Making a folder is atomic on any file system."""
        try:
            (self.path / chain).mkdir()
        except FileExistsError:
            return False
        return True

    def ask_to_stop(self) -> None:
        with suppress(OSError):
            (self.path / "stop").touch()

    def is_asked_to_stop(self) -> bool:
        return (self.path / "stop").exists()

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)


class GroupLookout(Lookout):
    """Also stops for the scan's STOP file, and when any other group has had to stop."""

    def __init__(
        self,
        group: MPI.Comm,
        signals: Sequence[str],
        deadline: float | None,
        folder: ScanFolder,
        notes: Notes,
    ) -> None:
        super().__init__(group, signals, deadline)
        self.folder, self.notes = folder, notes
        self._next_read = 0.0
        self.reason = ""  # why it has stopped

    def look(self) -> None:
        """Collective in the group."""
        try:
            super().look()
            if reason := self.reason or on_root(self.comm, self._read):
                raise Stopped(reason)
        except Stopped as stopped:
            self.reason = str(stopped)
            self.notes.ask_to_stop()
            raise

    def _read(self) -> str:
        if time.monotonic() < self._next_read:
            return ""
        self._next_read = time.monotonic() + _SECONDS_BETWEEN_READS
        if self.folder.stop_file.exists():
            return f"{self.folder.stop_file} exists. Remove it to go on"
        return "the scan is stopping" if self.notes.is_asked_to_stop() else ""


def wait_for_all_groups(comm: MPI.Comm, signals: Sequence[str], notes: Notes) -> None:
    """Sleep, so as to leave the cores to those that work, and pass on a signal. Collective."""
    everyone = comm.Ibarrier()
    while not everyone.Test():
        if signals:
            notes.ask_to_stop()
        time.sleep(0.1)
