"""Finding the point from which the chain in a folder goes on."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from prhmc.campaign.runs.continuation import Setup, continued_setup, new_setup, require_same_chain
from prhmc.campaign.runs.start import first_links, size_of_start
from prhmc.domain.lattice import Lattice
from prhmc.domain.ranks import on_root
from prhmc.errors import DamagedFile, InputError, RunError
from prhmc.fields.gauge import GaugeField
from prhmc.io.folders.history import history_reaches
from prhmc.io.folders.ladder import read_rung
from prhmc.io.folders.run import RunFolder
from prhmc.io.folders.scan import ScanFolder
from prhmc.io.gauge.checkpoint import read_links
from prhmc.io.gauge.checkpoint_file import CheckpointHeader, read_header
from prhmc.io.runfile import validate
from prhmc.parameters import Parameters


@dataclass(frozen=True)
class Resumption:
    trajectory: int
    links: GaugeField
    setup: Setup
    row: dict[str, float | None]  # that trajectory's, as the checkpoint remembers it
    damaged: dict[int, str]  # later checkpoints, and what is wrong with them
    ahead: int | None  # a later one that the history does not reach


class Preview(NamedTuple):
    setup: Setup
    header: CheckpointHeader | None  # of the checkpoint that the setup comes from
    reach: int | None = None  # the history's last trajectory, if a checkpoint lies beyond that


def preview(folder: RunFolder, parameters: Parameters) -> Preview:
    """The settings that the run will use, if it may use the folder. Not collective."""
    if ScanFolder(folder.path).exists():
        raise InputError(f"{folder.path} holds a scan. Use prhmc scan there, or another folder.")
    settings, checkpoints = folder.readable_settings(), folder.checkpoints()
    reach = _short_reach(folder, checkpoints)
    for number in reversed(_usable(folder, reach)):
        try:
            header = _header(folder, number)
        except DamagedFile:
            continue
        return Preview(continued_setup(header.records, parameters, number), header, reach)
    if rows := history_reaches(folder.history, sys.maxsize):
        if settings:
            require_same_chain(settings[-1], parameters)
        interval = (
            validate(settings[-1]["requested"]) if settings else parameters
        ).run.checkpoint_every
        if not checkpoints and 0 < interval < rows and not _is_rewound(folder, rows - interval):
            raise InputError(
                f"{folder.history} has {rows} trajectories, but their checkpoints are missing. "
                "Put them back, or remove the history to begin the chain again."
            )
    return preview_of_start(parameters, settings)._replace(reach=reach)


def _is_rewound(folder: RunFolder, since: int) -> bool:
    """Whether its ladder has set aside a checkpoint from this trajectory on, to begin again."""
    names = (path.name.partition(".")[0] for path in folder.checkpoints_aside())
    newest = max((int(name) for name in names if name.isdecimal()), default=0)
    return newest >= since and read_rung(folder.path) is not None


def _short_reach(folder: RunFolder, checkpoints: list[int]) -> int | None:
    with suppress(InputError):  # The job that opens the history says what is wrong with it.
        if (
            checkpoints
            and (reach := history_reaches(folder.history, checkpoints[-1])) < checkpoints[-1]
        ):
            return reach
    return None


def _usable(folder: RunFolder, reach: int | None) -> list[int]:
    checkpoints = folder.checkpoints()
    return checkpoints if reach is None or folder.way_back(reach) is None else checkpoints[:-1]


def preview_of_start(parameters: Parameters, stored: Sequence[Mapping[str, Any]] = ()) -> Preview:
    """For a new chain. Of a file in run.start it checks all but the links. Not collective."""
    size_of_start(parameters.run, parameters.lattice.size)
    return Preview(new_setup(parameters, stored=stored), None)


def resume(
    folder: RunFolder,
    parameters: Parameters,
    seen: Preview,
    lattice: Lattice,
    warn: Callable[[str], None],
) -> Resumption:
    """The newest good checkpoint, or else the start. It changes no file. Collective.

    What the preview has `seen` holds, unless a checkpoint turns out to be damaged.
    """
    comm, damaged, setup = lattice.comm, dict[int, str](), seen.setup
    ahead = on_root(comm, partial(_ahead, folder, seen.reach))
    for number in reversed(on_root(comm, partial(_usable, folder, seen.reach))):
        try:
            header, links = load_checkpoint(folder, number, lattice, seen.header)
        except DamagedFile as error:
            damaged[number] = str(error)
            continue
        if damaged:
            setup = on_root(comm, partial(continued_setup, header.records, parameters, number))
        return Resumption(number, links, setup, header.records.get("row", {}), damaged, ahead)
    if len(damaged) > 1:  # That looks like trouble with the disk, and no reason to begin again.
        raise RunError(
            f"None of the {len(damaged)} checkpoints in {folder.path} can be read, and nothing "
            f"was changed. The newest: {damaged[max(damaged)]}"
        )
    links = first_links(parameters.run, lattice, warn)
    if damaged:
        setup = on_root(comm, lambda: new_setup(parameters, stored=folder.readable_settings()))
    return Resumption(0, links, setup, {}, damaged, ahead)


def _ahead(folder: RunFolder, reach: int | None) -> int | None:
    if reach is None:
        return None
    if folder.way_back(reach) is None:
        raise InputError(folder.describe_mismatch(reach))
    return folder.checkpoints()[-1]


def load_checkpoint(
    folder: RunFolder, number: int, lattice: Lattice, header: CheckpointHeader | None = None
) -> tuple[CheckpointHeader, GaugeField]:
    """Its header is read, unless it is the given one. Collective."""
    if not (header and header.trajectory == number):
        header = on_root(lattice.comm, partial(_header, folder, number))
    return header, read_links(folder.checkpoint(number), header, lattice)


def _header(folder: RunFolder, number: int) -> CheckpointHeader:
    path = folder.checkpoint(number)
    header = read_header(path)
    if header.trajectory != number or "requested" not in header.records:
        raise InputError(f"{path} is not a run's checkpoint of trajectory {number}. Move it away.")
    return header
