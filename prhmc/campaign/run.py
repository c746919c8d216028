"""Starting or continuing the chain in a run folder. Everything here is collective."""

from collections.abc import Sequence
from functools import partial

from mpi4py import MPI

from prhmc.analysis.summary import summarise
from prhmc.campaign.continuation import allowed_changes, plans_for, records_of
from prhmc.campaign.report import Report
from prhmc.campaign.start import first_links
from prhmc.domain.grid import choose_grid
from prhmc.domain.lattice import Lattice
from prhmc.domain.ranks import on_root, prepare_kernels
from prhmc.errors import InputError, RunError
from prhmc.io.checkpoint import Header, read_header, read_links, write_checkpoint
from prhmc.io.folder import RunFolder
from prhmc.io.history import HistoryWriter, read_history
from prhmc.parameters import Parameters
from prhmc.update.chain import MarkovChain


def run_campaign(
    parameters: Parameters,
    folder: RunFolder,
    comm: MPI.Intracomm,
    grid: Sequence[int] | None,
    report: Report,
) -> None:
    """Run until the chain has all its trajectories. All input is checked before any is run."""
    grid = choose_grid(parameters.lattice.size, comm.size, grid)
    header, changes = on_root(comm, lambda: _inspect(folder, parameters))
    plans = on_root(comm, lambda: plans_for(header.records if header else None, parameters))
    prepare_kernels(comm, report.say)
    with Lattice(parameters.lattice.size, comm, grid) as lattice:
        if header:
            links = read_links(folder.checkpoint(header.trajectory), header, lattice)
        else:
            links = first_links(parameters.run, lattice)
        done = header.trajectory if header else 0
        chain = MarkovChain(parameters, plans, links, done, report.warn)
        _advance(chain, folder, changes, report)
    report.close(on_root(comm, lambda: summarise(read_history(folder.history))))


def _inspect(folder: RunFolder, parameters: Parameters) -> tuple[Header | None, list[str]]:
    """The newest checkpoint, and how the settings have changed since."""
    settings, checkpoints = folder.settings(), folder.checkpoints()
    if not checkpoints:
        if settings and folder.history.exists() and len(read_history(folder.history)["exact"]):
            allowed_changes(settings[-1], parameters, 0)
        return None, []
    path = folder.checkpoint(checkpoints[-1])
    header = read_header(path)
    if header.trajectory != checkpoints[-1] or "requested" not in header.records:
        raise InputError(f"{path} is not the checkpoint of trajectory {checkpoints[-1]} of a run.")
    return header, allowed_changes(header.records, parameters, header.trajectory)


def _advance(chain: MarkovChain, folder: RunFolder, changes: list[str], report: Report) -> None:
    comm, run = chain.links.lattice.comm, chain.parameters.run
    records = records_of(chain.parameters, chain.plans)
    last = run.thermalization + run.trajectories
    history = HistoryWriter(folder.history, chain.columns)

    def open_books() -> None:
        folder.create()
        history.rewind(chain.trajectory)
        if chain.trajectory < last:
            folder.record_settings(chain.trajectory + 1, records)

    def save() -> None:
        on_root(comm, history.sync)
        write_checkpoint(
            folder.checkpoint(chain.trajectory), chain.links, chain.trajectory, records
        )

    on_root(comm, open_books)
    report.open(chain, changes)
    if last == 0 and chain.trajectory == 0:
        save()
    with report.progress(chain.trajectory, last):
        while chain.trajectory < last:
            try:
                row = chain.step()
            except RunError as error:
                raise RunError(f"Trajectory {chain.trajectory + 1}: {error}") from None
            on_root(comm, partial(history.append, row))
            report.trajectory(row)
            due = run.checkpoint_every and chain.trajectory % run.checkpoint_every == 0
            if due or chain.trajectory == last:
                save()
