"""The beginning of a chain."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from mpi4py import MPI

from prhmc.campaign.memory import bytes_per_rank, require_room
from prhmc.campaign.runs.continuation import setup_at
from prhmc.domain.grid import choose_grid, spell
from prhmc.domain.lattice import Lattice
from prhmc.domain.ranks import on_all, on_root
from prhmc.errors import InputError, RunError
from prhmc.fields.gauge import GaugeField
from prhmc.fields.tiling import small_lattice, tiled
from prhmc.io.gauge.formats import read_gauge_file, recognition, restore_unitarity
from prhmc.io.origin import stored_parameters
from prhmc.parameters import Parameters, RunTable
from prhmc.tuning.tuner import TunedChain, Tuner
from prhmc.update.chain import MarkovChain


def first_links(
    run: RunTable, lattice: Lattice, warn: Callable[[str], None] = warnings.warn
) -> GaugeField:
    """Collective. `warn` hears on every rank of a file's quark signs, and of what is unverified."""
    if "start" not in run.paths:
        return GaugeField.named(run.start, lattice, run.seed)
    size = on_root(lattice.comm, lambda: size_of_start(run, lattice.size))
    if size == lattice.size:
        return _read(Path(run.start), lattice, warn)
    with small_lattice(size, lattice) as small:
        return tiled(on_all(lattice.comm, lambda: _read(Path(run.start), small, warn)), lattice)


def _read(path: Path, lattice: Lattice, warn: Callable[[str], None]) -> GaugeField:
    links = read_gauge_file(path, lattice, warn)
    restore_unitarity(links)
    return links


def size_of_start(run: RunTable, size: Sequence[int]) -> tuple[int, ...]:
    """That of the first links, if they can fill this lattice. It reads no links. Not collective."""
    if "start" not in run.paths:
        return tuple(size)
    if not (path := Path(run.start)).exists():
        raise InputError(
            f'run.start = "{run.start}" is not "cold" or "hot", and there is no such file.'
        )
    found = recognition.read_header(path, tuple(size), insist=False).size
    misfits = [
        f"{small} does not divide {large} along {axis}"
        for axis, small, large in zip("xyzt", found, size, strict=True)
        if large % small
    ]
    news = f"{path} holds a {spell(found)} lattice, not {spell(size)}."
    if misfits:
        raise InputError(
            f"{news} run.tile cannot fill the lattice with it, because {' and '.join(misfits)}. "
            "Choose a lattice.size whose extents are multiples of the file's, or another start."
        )
    if found != tuple(size) and not run.tile:
        raise InputError(f"{news} Set run.tile = true to repeat it until it fills the lattice.")
    return found


def seed_warning(parameters: Parameters) -> str | None:
    """What to say to a new chain that branches off another with the same seed. Not collective."""
    run = parameters.run
    parent = stored_parameters(Path(run.start)) if "start" in run.paths else None
    if parent is None or parent.run.seed != run.seed:
        return None
    return (
        f"{run.start} comes from a chain with the same run.seed = {run.seed}, so this chain "
        "repeats its parent's random numbers, and the two are not independent. Start a new "
        "folder with a seed of its own."
    )


def new_chain(
    parameters: Parameters,
    comm: MPI.Intracomm,
    grid: Sequence[int] | None,
    trajectory: int = 0,
    warn: Callable[[str], None] = warnings.warn,
) -> TunedChain:
    """A chain without a folder, on a lattice of its own that the caller closes. Collective."""
    grid = choose_grid(parameters.lattice.size, comm.size, grid)
    settings, plans, notes = on_root(comm, lambda: setup_at(parameters, trajectory))
    for note in *parameters.cautions(), *notes:
        warn(note)
    has_room = require_room(comm, partial(bytes_per_rank, settings, plans, grid), warn)
    lattice = Lattice(parameters.lattice.size, comm, grid)
    try:
        links = first_links(parameters.run, lattice, warn)
    except (InputError, RunError):
        lattice.close()
        raise
    return MarkovChain(Tuner(settings), plans, links, trajectory, warn, has_room)


def warm_chain(
    parameters: Parameters,
    comm: MPI.Intracomm,
    grid: Sequence[int] | None,
    warm_up: int | None,
    warn: Callable[[str], None],
) -> TunedChain:
    """A new chain without measurements, after its thermalisation or a given warm-up. Collective."""
    if warm_up is not None:
        parameters = parameters.with_run(thermalization=warm_up, trajectories=0)
    chain = new_chain(parameters.without_measurements(), comm, grid, warn=warn)
    try:
        while chain.trajectory < chain.parameters.run.warm_up:
            chain.step()
    except RunError:
        chain.links.lattice.close()
        raise
    return chain
