"""Finding the point from which the chain in a folder goes on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from prhmc.actions.plan import QuarkPlan
from prhmc.campaign.continuation import allowed_changes, plans_for
from prhmc.campaign.start import first_links
from prhmc.domain.lattice import Lattice
from prhmc.domain.ranks import on_root
from prhmc.errors import DamagedFile, InputError, RunError
from prhmc.fields.gauge import GaugeField
from prhmc.io.checkpoint import Header, read_header, read_links
from prhmc.io.folder import RunFolder
from prhmc.io.history import count_rows
from prhmc.io.runfile import validate
from prhmc.parameters import Parameters


@dataclass(frozen=True)
class Resumption:
    trajectory: int
    links: GaugeField
    plans: list[QuarkPlan]
    parameters: Parameters  # with the start that the chain really had
    changes: list[str]  # of the settings, since that trajectory
    row: dict[str, float | None]  # that trajectory's, as the checkpoint remembers it
    damaged: dict[int, str]  # later checkpoints, and what is wrong with them


def preview(folder: RunFolder, parameters: Parameters) -> list[QuarkPlan]:
    """The approximations that the run will use, if it may use the folder. Not collective."""
    settings, checkpoints = folder.readable_settings(), folder.checkpoints()
    for number in reversed(checkpoints):
        try:
            header = _header(folder, number)
        except DamagedFile:
            continue
        allowed_changes(header.records, parameters, 0)
        return plans_for(header.records, parameters)
    if rows := count_rows(folder.history):
        if settings:
            allowed_changes(settings[-1], parameters, 0)
        interval = (
            validate(settings[-1]["requested"]) if settings else parameters
        ).run.checkpoint_every
        if not checkpoints and 0 < interval < rows:
            raise InputError(
                f"{folder.history} has {rows} trajectories, but their checkpoints are missing. "
                "Put them back, or remove the history to begin the chain again."
            )
    start = parameters.run.start
    if start not in ("cold", "hot") and not Path(start).exists():
        raise InputError(
            f'run.start = "{start}" is not "cold" or "hot", and there is no such file.'
        )
    return plans_for(None, parameters)


def resume(
    folder: RunFolder,
    parameters: Parameters,
    plans: list[QuarkPlan],
    lattice: Lattice,
    warn: Callable[[str], None],
) -> Resumption:
    """The newest good checkpoint, or else the start. It changes no file. Collective."""
    comm, damaged = lattice.comm, dict[int, str]()
    for number in reversed(on_root(comm, folder.checkpoints)):
        try:
            header, links = load_checkpoint(folder, number, lattice)
        except DamagedFile as error:
            damaged[number] = str(error)
            continue
        changes = allowed_changes(header.records, parameters, number)
        if damaged:
            plans = on_root(comm, partial(plans_for, header.records, parameters))
        parameters = parameters.with_run(start=header.records["requested"]["run"]["start"])
        row = header.records.get("row", {})
        return Resumption(number, links, plans, parameters, changes, row, damaged)
    if len(damaged) > 1:  # That looks like trouble with the disk, and no reason to begin again.
        raise RunError(
            f"None of the {len(damaged)} checkpoints in {folder.path} can be read, and nothing "
            f"was changed. The newest: {damaged[max(damaged)]}"
        )
    links = first_links(parameters.run, lattice, warn)
    return Resumption(0, links, plans, parameters, [], {}, damaged)


def load_checkpoint(folder: RunFolder, number: int, lattice: Lattice) -> tuple[Header, GaugeField]:
    """Collective."""
    header = on_root(lattice.comm, partial(_header, folder, number))
    return header, read_links(folder.checkpoint(number), header, lattice)


def _header(folder: RunFolder, number: int) -> Header:
    path = folder.checkpoint(number)
    header = read_header(path)
    if header.trajectory != number or "requested" not in header.records:
        raise InputError(f"{path} is not a run's checkpoint of trajectory {number}. Move it away.")
    return header
