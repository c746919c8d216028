"""Starting or continuing the chain in a run folder. Collective, unless it says otherwise."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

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
from prhmc.domain.ranks import on_root
from prhmc.errors import RunError
from prhmc.io.folders.contents import read_on, table_lengths
from prhmc.io.folders.run import RunFolder
from prhmc.parameters import Parameters
from prhmc.tuning.tuner import TunedChain


def run_campaign(
    parameters: Parameters,
    folder: RunFolder,
    comm: MPI.Intracomm,
    grid: Sequence[int] | None,
    lookout: Lookout,
    report: Report,
) -> None:
    """Run until the chain is complete or is asked to stop. Bad input leaves no trace on disk."""
    with open_recorder(parameters, folder, comm, grid, report.warn) as (recorder, changes):
        chain, done = recorder.chain, recorder.chain.trajectory
        report.open(chain, changes)
        recorder.lattice.clock.reset()
        lengths = on_root(comm, partial(table_lengths, folder))
        monitor = Monitor(chain.parameters)  # Only rank 0's is fed.
        try:
            _advance(chain, recorder, monitor, lookout, report)
        except RunError as error:
            recorder.close_after(error)
            raise
        if chain.trajectory > done:
            report.timing(recorder.lattice.clock)
        report.close(on_root(comm, partial(_verdict, monitor, recorder, lengths)))


def _recall(monitor: Monitor, recorder: Recorder) -> None:
    """Not collective."""
    earlier = recorder.earlier
    monitor.history.absorb(earlier.history)
    earlier.history = monitor.history.columns()
    monitor.recall(run_dataset(recorder.folder, earlier))


def _verdict(monitor: Monitor, recorder: Recorder, lengths: Mapping[Path, int]) -> Health:
    """On the whole chain, whose tables had these lengths when the job began. Not collective."""
    folder = recorder.folder
    read_on(recorder.earlier, folder, monitor.history.columns(), lengths)
    dataset = run_dataset(folder, recorder.earlier)
    return Stream(folder.path, folder.parameters(), dataset).health


def _advance(
    chain: TunedChain, recorder: Recorder, monitor: Monitor, lookout: Lookout, report: Report
) -> None:
    stop_file = recorder.folder.stop_file
    on_root(lookout.comm, partial(_recall, monitor, recorder))
    pace = Pace(chain.trajectory, lambda: chain.parameters.steps, report.say)
    chain.observers += lookout, pace
    news = ""
    try:
        with report.progress(chain, pace):
            while chain.trajectory < chain.parameters.run.last_trajectory:
                if on_root(lookout.comm, stop_file.exists):
                    raise Stopped(f"{stop_file} exists. Remove it to go on")
                warm_up = chain.tuner.settings.warm_up
                try:
                    row = chain.step()
                except RunError as error:
                    raise RunError(f"Trajectory {chain.trajectory + 1}: {error}") from None
                with chain.links.lattice.clock("files"):
                    recorder.record(row)
                report.trajectory(row, chain, pace.count())
                if warm_up:
                    report.warm_up(warm_up, chain, recorder.folder.tuned)
                observe = partial(monitor.observe, row, chain.reading.samples)
                for problem in on_root(lookout.comm, observe):
                    report.warn(problem.message)
    except Stopped as reason:
        at_most = "at most " * chain.tuner.settings.is_open_ended
        last = f"{at_most}{chain.parameters.run.last_trajectory}"
        news = f"Stopped after trajectory {chain.trajectory} of {last}, because {reason}."
    with chain.links.lattice.clock("files"):
        recorder.save()
    if news:
        report.say(news)
