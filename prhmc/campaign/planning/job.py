"""Making a plan: the pilot, the timings and the forecast. All of it is collective."""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

from mpi4py import MPI

from prhmc.actions.plan import plan_quarks
from prhmc.campaign.memory import bytes_per_rank, require_room
from prhmc.campaign.planning.forecast import Forecast, forecast
from prhmc.campaign.planning.pilot import Pilot, read_pilot
from prhmc.campaign.planning.settings import expected_settings, needs_refitting, refitted
from prhmc.campaign.planning.timing import Rehearsal, time_in_turns, timed_size
from prhmc.campaign.report import Report
from prhmc.campaign.runs.loop import run_campaign
from prhmc.campaign.stopping import Lookout
from prhmc.domain.grid import choose_grid, largest_group, spell
from prhmc.domain.lattice import Lattice
from prhmc.domain.ranks import on_all, on_root
from prhmc.domain.sharing import require_shared_folder
from prhmc.fields.tiling import tiled
from prhmc.io.folders.run import RunFolder
from prhmc.io.gauge.checkpoint import read_links
from prhmc.parameters import Parameters
from prhmc.parameters.tables import LatticeTable
from prhmc.tuning.settings import Settings

Result = TypeVar("Result")


@contextmanager
def scratch_folder(comm: MPI.Intracomm) -> Iterator[Path]:
    """In the working folder if possible: all ranks see that, and it may be the campaign's disk."""

    def make() -> Path:
        place = Path.cwd() if os.access(".", os.W_OK) else None
        return Path(stack.enter_context(tempfile.TemporaryDirectory("", "prhmc-plan-", place)))

    with ExitStack() as stack:
        require_shared_folder(comm, path := on_root(comm, make))
        yield path


def run_pilot(parameters: Parameters, path: Path, comm: MPI.Intracomm, report: Report) -> None:
    def run(group: MPI.Intracomm) -> None:
        run_campaign(parameters, RunFolder(path), group, None, Lookout(group, [], None), report)

    _on_those_that_fit(parameters.lattice.size, comm, run)


def make_plan(
    request: Parameters, ranks: int, path: Path, scratch: Path, comm: MPI.Intracomm, report: Report
) -> Forecast:
    """For a job of so many `ranks`, from the pilot in this `path`."""
    pilot = on_root(comm, partial(read_pilot, path))
    work = partial(_plan, request, ranks, pilot, scratch, report)
    return _on_those_that_fit(pilot.checkpoint.size, comm, work)


def _plan(
    request: Parameters,
    ranks: int,
    pilot: Pilot,
    scratch: Path,
    report: Report,
    comm: MPI.Intracomm,
) -> Forecast:
    settings, header = on_root(comm, partial(expected_settings, request, pilot)), pilot.checkpoint
    with Lattice(header.size, comm) as small:
        links = read_links(RunFolder(pilot.path).checkpoint(header.trajectory), header, small)
        if needs_refitting(request, pilot):
            report.say("Fitting the steps to the larger volume, on the pilot's field.")
            settings = refitted(settings, links)
        parameters = settings.parameters
        plans = on_root(comm, partial(plan_quarks, parameters))

        size = timed_size(header.size, request.lattice.size, ranks, comm.size)
        timed = parameters.model_copy(update={"lattice": LatticeTable(size=size)})
        grid = choose_grid(size, comm.size, None)
        need = partial(bytes_per_rank, Settings(timed, {}), plans, grid)
        has_room = require_room(comm, need, report.warn)
        report.say(f"Timing a few steps and each measurement on {spell(size)} sites.")
        with Lattice(size, comm) as large:
            timings = time_in_turns(
                Rehearsal(parameters, plans, tiled(links, large), scratch, has_room),
                Rehearsal(pilot.parameters, pilot.plans, links, has_room=has_room),
            )
    return on_root(comm, lambda: forecast(settings, plans, ranks, pilot, *timings))


def _on_those_that_fit(
    size: Sequence[int], comm: MPI.Intracomm, task: Callable[[MPI.Intracomm], Result]
) -> Result:
    """A small lattice may not divide over all ranks. The others wait, and all get the result."""
    is_member = comm.rank < largest_group(size, comm.size)
    group = MPI.Intracomm(comm.Split(int(is_member)))
    try:
        result: Result = comm.bcast(on_all(comm, lambda: task(group) if is_member else None))
    finally:
        group.Free()
    return result
