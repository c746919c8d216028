"""Writing a chain to its folder, in an order that a kill at any moment cannot spoil.

A trajectory's rows and export come first and its checkpoint last. Whatever follows the newest
checkpoint is made again by the next job. All methods are collective.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from prhmc.campaign.runs.resume import Resumption, load_checkpoint
from prhmc.domain.ranks import Result, on_root
from prhmc.errors import DamagedFile, InputError, RunError
from prhmc.io.folders.contents import RunContents, add_measurements
from prhmc.io.folders.csv_tables import OWN, CsvTable
from prhmc.io.folders.failure import write_failure
from prhmc.io.folders.history import HistoryWriter
from prhmc.io.folders.lock import FolderLock
from prhmc.io.folders.run import RunFolder
from prhmc.io.gauge.checkpoint import write_checkpoint
from prhmc.io.gauge.formats import write_gauge_file
from prhmc.parameters import RunTable
from prhmc.tuning.tuner import TunedChain
from prhmc.update.protocol import Row


class Recorder:
    def __init__(
        self,
        chain: TunedChain,
        folder: RunFolder,
        lock: FolderLock,
        warn: Callable[[str], None],
        more_columns: Sequence[str] = (),
    ) -> None:
        self.chain, self.folder, self.lock, self.warn = chain, folder, lock, warn
        self.lattice = chain.links.lattice
        self.history = HistoryWriter(folder.history, [*chain.columns, *more_columns])
        self.row: Row = {}  # ties the checkpoint to this history
        self.earlier = RunContents([], {})  # what `open` has read, on rank 0
        self._first = chain.trajectory
        self._entered = chain.trajectory  # the last trajectory that is entered in full

    @property
    def has_news(self) -> bool:
        """Whether this job has made trajectories, and has entered them all."""
        return self._first < self._entered == self.chain.trajectory

    @property
    def run(self) -> RunTable:
        return self.chain.parameters.run

    @property
    def records(self) -> dict[str, Any]:
        return self.chain.tuner.settings.records(self.chain.plans)

    def open(self, start: Resumption) -> None:
        """Take the folder back to the trajectory from which the chain goes on."""
        done, folder, self.row = start.trajectory, self.folder, start.row
        self._write(folder.create)
        later, notes = self._write(partial(self._rewind, done, start.row))
        if start.ahead is not None:
            problem = f"{folder.history} ends at trajectory {done + later}, before the checkpoint"
            self._set_aside(start.ahead, f"{problem} of {start.ahead}", "ahead")
        if later:
            self.warn(
                f"Going back from trajectory {done + later} to {done}, as no later checkpoint "
                "can be used. The rows between are in history.discarded.csv."
            )
        for note in notes:
            self.warn(note)
        for number, problem in start.damaged.items():
            self._set_aside(number, problem)
        self._write(folder.remove_drafts)
        self._write(partial(folder.discard_exports, done))
        lost = not self._write(folder.readable_settings)
        if lost and done:
            self.warn("run.json is missing or damaged. It begins again with the present settings.")
        stored = None if lost else self._write(folder.parameters)
        # A complete chain keeps its record, unless it has only become complete by being shortened.
        goal = max(self.run.last_trajectory, stored.run.last_trajectory if stored else 0)
        if lost or done < goal or done == self.run.warm_up:
            self._record_settings()
        self._write(partial(folder.failure.unlink, missing_ok=True))

    def prepare(self) -> None:
        """For a program that decides itself how long the chain gets: call it before each step."""
        if self._entered != self.chain.trajectory:
            raise InputError(
                f"Trajectory {self.chain.trajectory} was interrupted before it was stored. Close "
                f"this chain and open {self.folder.path} again, to go on from its last checkpoint."
            )
        if self._write(self.folder.stop_file.exists):  # A lost folder then costs no trajectory.
            if self.has_news:
                self.save()
            raise InputError(f"{self.folder.stop_file} exists. Remove it to go on.")
        self.allow_more()

    def allow_more(self) -> None:
        """Let the chain go on beyond the end that its parameters give it."""
        if self._first == self.chain.trajectory >= self.run.last_trajectory:
            self._record_settings()  # `open` took the chain for complete.

    def record(self, row: Row, own: Row | None = None) -> None:
        """Enter the trajectory that has just ended, with the user's `own` measurements."""
        number, run = self.chain.trajectory, self.run
        for name, rows in self.chain.reading.csv_tables.items():
            self._write(partial(self.folder.table(name).append, number, rows))
        for samples in self.chain.reading.for_hdf5:
            self._write(partial(self.folder.arrays.append, samples))
        for name, value in (own or {}).items():
            if value is not None:
                table = self.folder.table(OWN + name)
                self._write(partial(table.append, number, [{"value": value}]))
        self._write(partial(self.history.append, row))
        self.row = {name: value for name, value in row.items() if name != "seconds"}
        if run.export_every and number % run.export_every == 0 and not row["thermalizing"]:
            path = self.folder.export(number, run.export_format)
            self._write(partial(path.parent.mkdir, exist_ok=True))
            label = f"{self.folder.path.resolve().name}, {self.records['algorithm']} algorithm"
            how: dict[str, Any] = {"rows": run.export_rows, "precision": run.export_precision}
            write_gauge_file(path, self.chain.links, run.export_format, number, label, **how)
        if self.chain.trajectory == self.chain.tuner.frozen_at:
            self._record_settings()
        self._entered = number
        if run.checkpoint_every and number % run.checkpoint_every == 0:
            self.save()

    def save(self) -> None:
        """Write a checkpoint, unless this trajectory has one."""
        number = self.chain.trajectory
        path = self.folder.checkpoint(number)
        if not on_root(self.lattice.comm, path.exists):
            self._write(self.history.sync)
            for table in self._tables():
                self._write(table.sync)
            write_checkpoint(path, self.chain.links, number, self.records | {"row": self.row})
            if self.run.keep_checkpoints:
                self._prune()

    def close_after(self, error: RunError) -> None:
        """Keep the last good field and the cause, as far as the disk allows.

        A failed trajectory leaves the chain as it was. But one whose rows or export could not be
        written gets no checkpoint, so that the next job makes them again.
        """
        with suppress(InputError, RunError):
            if self.has_news:
                self.save()
        with suppress(InputError, RunError):
            self._write(partial(write_failure, self.folder.failure, str(error)))

    def _rewind(self, done: int, row: Row) -> tuple[int, list[str]]:
        """Returns the number of the history's later rows, and notes on what is missing before.

        It refuses a damaged file before any is changed. Not collective.
        """
        folder, history = self.folder, self.history.leading_to(done, row)
        rows = history.columns() if history else {n: np.empty(0) for n in self.history.columns}
        contents = RunContents(folder.readable_settings(), rows)
        files = add_measurements(contents, folder, before_rewind=True)
        later = history.store() if history else 0
        if not history:
            self.history.begin()
        for name, table in folder.all_tables().items():
            if name in files:
                files[name].store()
            else:  # It has at most a part of its header.
                table.path.unlink(missing_ok=True)
        folder.arrays.rewind(done)
        self.earlier = contents
        return later, contents.notes

    def _tables(self) -> list[CsvTable]:
        return on_root(self.lattice.comm, lambda: [*self.folder.all_tables().values()])

    def _record_settings(self) -> None:
        """Those for the next trajectory."""
        chain, folder = self.chain, self.folder
        if self._write(partial(folder.record_settings, chain.trajectory + 1, self.records)):
            self._write(partial(folder.record_tuned, chain.tuner.settings.written_out(chain.plans)))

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

    def _set_aside(self, number: int, problem: str, why: str = "damaged") -> None:
        name = on_root(self.lattice.comm, partial(self.folder.set_aside, number, why))
        self.warn(f"{problem.rstrip('.')}. It is set aside as {name}.")

    def _write(self, task: Callable[[], Result]) -> Result:
        def guarded() -> Result:
            self.lock.confirm()
            return task()

        return on_root(self.lattice.comm, guarded)
