"""Taking a run folder, and bringing its chain back into memory."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial

from mpi4py import MPI

from prhmc.campaign.memory import bytes_per_rank, require_room
from prhmc.campaign.runs.recorder import Recorder
from prhmc.campaign.runs.resume import preview, resume
from prhmc.campaign.runs.start import seed_warning
from prhmc.domain.grid import choose_grid
from prhmc.domain.lattice import Lattice
from prhmc.domain.ranks import on_root
from prhmc.domain.sharing import require_shared_folder
from prhmc.errors import InputError
from prhmc.io.folders.ladder import SWAP_COLUMNS, require_no_ladder
from prhmc.io.folders.lock import FolderLock
from prhmc.io.folders.run import RunFolder
from prhmc.parameters import Parameters
from prhmc.tuning.tuner import Tuner
from prhmc.update.chain import MarkovChain


@contextmanager
def open_recorder(
    parameters: Parameters,
    folder: RunFolder,
    comm: MPI.Intracomm,
    grid: Sequence[int] | None,
    warn: Callable[[str], None],
    of_ladder: Lattice | None = None,
    has_room: bool = True,
) -> Iterator[tuple[Recorder, list[str]]]:
    """The chain in its recorder, and a line for each setting that has changed. Collective.

    The folder is locked until the block ends. Bad input leaves no trace on disk. A chain on a
    ladder opens only for a caller that runs all of that, and shares the lattice `of_ladder`.
    A caller that has checked the memory says whether it `has_room` for low modes.
    """
    grid = choose_grid(parameters.lattice.size, comm.size, grid)
    require_shared_folder(comm, folder.path)
    if not of_ladder:
        on_root(comm, lambda: require_no_ladder(folder.path))
    lock = FolderLock(folder.lock)
    try:
        on_root(comm, lambda: lock.acquire() if folder.in_use() else None)
        seen = on_root(comm, lambda: preview(folder, parameters))
        need = partial(bytes_per_rank, seen.setup.settings, seen.setup.plans, grid)
        has_room = has_room and require_room(comm, need, warn)
        size = parameters.lattice.size
        with nullcontext(of_ladder) if of_ladder else Lattice(size, comm, grid) as lattice:
            start = resume(folder, parameters, seen, lattice, warn)
            settings, plans, changes = start.setup
            chain = MarkovChain(
                Tuner(settings), plans, start.links, start.trajectory, warn, has_room
            )
            on_root(comm, lambda: None if lock.held else _claim(folder, lock))
            recorder = Recorder(chain, folder, lock, warn, SWAP_COLUMNS if of_ladder else ())
            recorder.open(start)
            if not chain.trajectory and (news := on_root(comm, lambda: seed_warning(parameters))):
                warn(news)
            del start  # It would keep the first links in memory.
            yield recorder, changes
    finally:
        lock.release()


def _claim(folder: RunFolder, lock: FolderLock) -> None:
    folder.create()
    lock.acquire()
    if folder.history.exists():
        raise InputError(f"Another job began in {folder.path} while this one was starting.")
