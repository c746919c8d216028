"""Finding the point from which the chain in a folder goes on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from prhmc.actions.plan import QuarkPlan
from prhmc.campaign.continuation import allowed_changes, plans_for
from prhmc.campaign.start import first_links
from prhmc.domain.lattice import Lattice
from prhmc.domain.ranks import on_root
from prhmc.errors import InputError, RunError
from prhmc.fields.gauge import GaugeField
from prhmc.io.checkpoint import DamagedFile, Header, read_header, read_links
from prhmc.io.folder import RunFolder
from prhmc.io.history import read_history
from prhmc.parameters import Parameters


@dataclass(frozen=True)
class Resumption:
    trajectory: int
    links: GaugeField
    plans: list[QuarkPlan]
    changes: list[str]  # of the settings, since that trajectory
    damaged: dict[int, str]  # later checkpoints, and what is wrong with them


def preview(folder: RunFolder, parameters: Parameters) -> list[QuarkPlan]:
    """The approximations that the run will use, if it may use the folder. Not collective."""
    settings = folder.settings()
    for number in reversed(folder.checkpoints()):
        try:
            header = _header(folder, number)
        except DamagedFile:
            continue
        allowed_changes(header.records, parameters, 0)
        return plans_for(header.records, parameters)
    if settings and folder.history.exists() and len(read_history(folder.history)["trajectory"]):
        allowed_changes(settings[-1], parameters, 0)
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
        return Resumption(number, links, plans, changes, damaged)
    if len(damaged) > 1:  # That looks like trouble with the disk, and no reason to begin again.
        raise RunError(
            f"None of the {len(damaged)} checkpoints in {folder.path} can be read, and nothing "
            f"was changed. The newest: {damaged[max(damaged)]}"
        )
    return Resumption(0, first_links(parameters.run, lattice, warn), plans, [], damaged)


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
