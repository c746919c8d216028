"""Starting or continuing the chain in a run folder. Collective, unless it says otherwise."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import partial

from mpi4py import MPI

from prhmc.analysis.health.monitor import Monitor
from prhmc.analysis.health.verdict import Health
from prhmc.analysis.reading import run_dataset
from prhmc.analysis.streams import Stream
from prhmc.campaign.pace import Pace
from prhmc.campaign.report import Report
from prhmc.campaign.runs.opening import open_recorder
from prhmc.campaign.runs.recorder import Recorder
from prhmc.campaign.stopping import Lookout, Stopped
from prhmc.domain.placement import by_node
from prhmc.domain.ranks import on_root
from prhmc.errors import RunError
from prhmc.io.folders.contents import read_on, table_lengths
from prhmc.io.folders.run import RunFolder
from prhmc.parameters import Parameters
from prhmc.update.protocol import Row


def run_campaign(
    parameters: Parameters,
    folder: RunFolder,
    comm: MPI.Intracomm,
    grid: Sequence[int] | None,
    lookout: Lookout,
    report: Report,
    has_room: bool = True,
) -> None:
    """Run until the chain is complete or is asked to stop. Bad input leaves no trace on disk."""
    with (
        by_node(comm, parameters.lattice.size, grid) as placed,
        open_recorder(parameters, folder, placed, grid, report.warn, None, has_room) as opened,
    ):
        recorder, changes = opened
        runner, stopped = Runner(recorder, changes, lookout, report), None
        chain = runner.chain
        try:
            try:
                with runner.progress():
                    while chain.trajectory < chain.parameters.run.last_trajectory:
                        runner.enter(runner.step())
            except Stopped as reason:
                stopped = reason
            runner.save(stopped)
        except RunError as error:
            recorder.close_after(error)
            raise
        runner.close()
        report.close(runner.verdict())


class Runner:
    """One job's work on a chain: it makes the trajectories, has them recorded, and reports."""

    def __init__(
        self, recorder: Recorder, changes: list[str], lookout: Lookout, report: Report
    ) -> None:
        self.recorder, self.report, self.comm = recorder, report, lookout.comm
        self.chain = chain = recorder.chain
        self.unspoken = set[str]()  # kinds of problem
        report.open(chain, changes)
        recorder.lattice.clock.reset()
        self._first, self._warm_up = chain.trajectory, chain.tuner.settings.warm_up
        self._lengths = on_root(self.comm, partial(table_lengths, recorder.folder))
        self._monitor = Monitor(chain.parameters)  # Only rank 0's is fed.
        on_root(self.comm, self._recall)
        self._pace = Pace(chain.trajectory, lambda: chain.parameters.steps, report.say)
        chain.observers += lookout, self._pace

    def progress(self) -> AbstractContextManager[None]:
        """Show it while the block lasts. Not collective."""
        return self.report.progress(self.chain, self._pace)

    def step(self) -> Row:
        """Make a trajectory, unless it is `Stopped`. It writes nothing."""
        stop_file = self.recorder.folder.stop_file
        if on_root(self.comm, stop_file.exists):
            raise Stopped(f"{stop_file} exists. Remove it to go on")
        self._warm_up = self.chain.tuner.settings.warm_up
        try:
            return self.chain.step()
        except RunError as error:
            raise RunError(f"Trajectory {self.chain.trajectory + 1}: {error}") from None

    def enter(self, row: Row) -> None:
        """Record that trajectory, and tell of it."""
        chain, report = self.chain, self.report
        with self.recorder.lattice.clock("files"):
            self.recorder.record(row)
        report.trajectory(row, chain, self._pace.count())
        if self._warm_up:
            report.warm_up(self._warm_up, chain, self.recorder.folder.tuned)
        observe = partial(self._monitor.observe, row, chain.reading.samples)
        for problem in on_root(self.comm, observe):
            if problem.kind not in self.unspoken:
                report.warn(problem.message)

    def save(self, stopped: Stopped | None) -> None:
        """At the end of the job."""
        chain = self.chain
        with self.recorder.lattice.clock("files"):
            self.recorder.save()
        if stopped:
            at_most = "at most " * chain.tuner.settings.is_open_ended
            last = f"{at_most}{chain.parameters.run.last_trajectory}"
            self.report.say(
                f"Stopped after trajectory {chain.trajectory} of {last}, because {stopped}."
            )

    def close(self) -> None:
        """Say where the time went."""
        if self.chain.trajectory > self._first:
            self.report.timing(self.recorder.lattice.clock)

    def verdict(self) -> Health:
        return on_root(self.comm, self._verdict)

    def _recall(self) -> None:
        """Not collective."""
        earlier, monitor = self.recorder.earlier, self._monitor
        monitor.history.absorb(earlier.history)
        earlier.history = monitor.history.columns()
        monitor.recall(run_dataset(self.recorder.folder, earlier))

    def _verdict(self) -> Health:
        """On the whole chain. Not collective."""
        folder, earlier = self.recorder.folder, self.recorder.earlier
        read_on(earlier, folder, self._monitor.history.columns(), self._lengths)
        return Stream(folder.path, folder.parameters(), run_dataset(folder, earlier)).health
