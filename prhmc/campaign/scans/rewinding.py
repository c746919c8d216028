"""Taking the chains of a ladder back to the newest checkpoint that they all have."""

from collections.abc import Callable, Sequence
from functools import partial

from mpi4py import MPI

from prhmc.domain.ranks import on_all, on_root
from prhmc.errors import InputError
from prhmc.io.folders.history import history_reaches
from prhmc.io.folders.run import RunFolder
from prhmc.io.gauge.checkpoint_file import is_sound

# A kill leaves some chains one checkpoint ahead, and a damaged file may cost one more.
_MOST_AHEAD = 2


def rewind_to_common_checkpoint(
    folders: Sequence[RunFolder], comm: MPI.Intracomm, warn: Callable[[str], None]
) -> None:
    """Set the later ones aside. Each chain then goes back as it does alone. Collective."""
    common, damaged = -1, list[tuple[RunFolder, int]]()
    for number in on_root(comm, partial(_shared, folders)):
        mine = on_all(comm, partial(_unsound, folders[comm.rank :: comm.size], number))
        if not (found := comm.allreduce(mine)):
            common = number
            break
        damaged += found
    if on_root(comm, partial(_set_aside, folders, common, damaged)):
        warn(
            f"The ladder goes back to trajectory {max(common, 0)}, as not all its chains have a "
            "sound checkpoint after that. The later ones are set aside."
        )


def _shared(folders: Sequence[RunFolder]) -> list[int]:
    """From the newest on."""
    numbers = set.intersection(*(set(folder.checkpoints()) for folder in folders))
    reach = min(history_reaches(folder.history, max(numbers, default=0)) for folder in folders)
    return sorted((number for number in numbers if number <= reach), reverse=True)


def _unsound(folders: Sequence[RunFolder], number: int) -> list[tuple[RunFolder, int]]:
    return [(folder, number) for folder in folders if not is_sound(folder.checkpoint(number))]


def _set_aside(
    folders: Sequence[RunFolder], common: int, damaged: Sequence[tuple[RunFolder, int]]
) -> bool:
    """Returns whether there were any. If much would be lost, it changes nothing."""
    later = {folder: [n for n in folder.checkpoints() if n > common] for folder in folders}
    # Without a common one the chains begin again, which only a kill in the first may cause.
    # All have a history by then.
    most = _MOST_AHEAD if common >= 0 else int(all(folder.history.exists() for folder in folders))
    if max(map(len, later.values())) > most:
        raise InputError(_describe_loss(later, common, damaged))
    for folder, numbers in later.items():
        for number in reversed(numbers):
            folder.set_aside(number, "damaged" if (folder, number) in damaged else "ahead")
    return any(later.values())


def _describe_loss(
    later: dict[RunFolder, list[int]], common: int, damaged: Sequence[tuple[RunFolder, int]]
) -> str:
    def reach(folder: RunFolder) -> int:
        sound = (number for number in later[folder] if (folder, number) not in damaged)
        return history_reaches(folder.history, max(sound, default=0))

    shared = f"none after trajectory {common}" if common >= 0 else "none"
    return (
        f"The chains of a ladder go on from a checkpoint that all have, and they have {shared}. "
        f"The one that lags most is {min(later, key=reach).path}. Restore its files, or move the "
        "later checkpoints of all the chains away. Nothing was changed."
    )
