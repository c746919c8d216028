"""Writing a chain to its folder, in an order that a kill at any moment cannot spoil.

A trajectory's row and export come first and its checkpoint last. Whatever follows the newest
checkpoint is made again by the next job. All methods are collective.
"""

from collections.abc import Callable
from functools import partial

from prhmc.campaign.continuation import records_of
from prhmc.campaign.resume import load_checkpoint
from prhmc.domain.ranks import on_root
from prhmc.io.checkpoint import DamagedFile, write_checkpoint
from prhmc.io.folder import RunFolder
from prhmc.io.formats import write_gauge_file
from prhmc.io.history import HistoryWriter
from prhmc.io.lock import FolderLock
from prhmc.update.chain import MarkovChain, Row


class Books:
    def __init__(
        self, chain: MarkovChain, folder: RunFolder, lock: FolderLock, warn: Callable[[str], None]
    ) -> None:
        self.chain, self.folder, self.lock, self.warn = chain, folder, lock, warn
        self.lattice, self.run = chain.links.lattice, chain.parameters.run
        self.records = records_of(chain.parameters, chain.plans)
        self.history = HistoryWriter(folder.history, chain.columns)

    def open(self, damaged: dict[int, str]) -> None:
        """Take the folder back to the chain's trajectory."""
        done = self.chain.trajectory
        self._write(self.folder.create)
        self._write(partial(self.history.rewind, done))
        for number, problem in damaged.items():
            self._set_aside(number, problem)
        self._write(self.folder.remove_drafts)
        if done < self.run.last_trajectory or done == 0:
            self._write(partial(self.folder.record_settings, done + 1, self.records))

    def record(self, row: Row) -> None:
        """Enter the trajectory that has just ended."""
        number, run = self.chain.trajectory, self.run
        self._write(partial(self.history.append, row))
        if run.export_every and number % run.export_every == 0 and not row["thermalizing"]:
            path = self.folder.export(number, run.export_format)
            self._write(partial(path.parent.mkdir, exist_ok=True))
            label = f"{self.folder.path.resolve().name}, {self.records['algorithm']} algorithm"
            write_gauge_file(path, self.chain.links, run.export_format, number, label)
        if run.checkpoint_every and number % run.checkpoint_every == 0:
            self.save()

    def save(self) -> None:
        """Write a checkpoint, unless this trajectory has one."""
        number = self.chain.trajectory
        path = self.folder.checkpoint(number)
        if not on_root(self.lattice.comm, path.exists):
            self._write(self.history.sync)
            write_checkpoint(path, self.chain.links, number, self.records)
            if self.run.keep_checkpoints:
                self._prune()

    def _prune(self) -> None:
        """The newest checkpoint has just been verified. Make sure of one more before deleting."""
        *older, _ = on_root(self.lattice.comm, self.folder.checkpoints)
        while older:
            try:
                load_checkpoint(self.folder, older[-1], self.lattice)
                break
            except DamagedFile as error:
                self._set_aside(older.pop(), str(error))
        for number in older[: -max(1, self.run.keep_checkpoints - 1)]:
            if not (self.run.keep_every and number % self.run.keep_every == 0):
                self._write(self.folder.checkpoint(number).unlink)

    def _set_aside(self, number: int, problem: str) -> None:
        name = on_root(self.lattice.comm, partial(self.folder.set_aside, number))
        self.warn(f"{problem.rstrip('.')}. It is set aside as {name}.")

    def _write(self, task: Callable[[], object]) -> None:
        def guarded() -> None:
            self.lock.confirm()
            task()

        on_root(self.lattice.comm, guarded)
