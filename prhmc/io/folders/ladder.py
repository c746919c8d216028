"""How a run folder records that its chain exchanges fields with others. Nothing is collective.

A *ladder* is a list of chains that differ only in their gauge action, and each is one *rung*.
"""

from pathlib import Path

from pydantic import BaseModel

from prhmc.errors import InputError
from prhmc.io.folders.jsonfile import reading_json, write_json

_NAME, _FORMAT_VERSION = "ladder.json", 1

# A rung's history has three more columns. The first is the rung on which the row's field began.
# The others tell of the swap with the next rung before this trajectory, if one was tried.
WALKER, DELTA_S, SWAPPED = SWAP_COLUMNS = "walker", "swap_delta_s", "swapped"


class Rung(BaseModel, frozen=True):
    ladder: str  # a name that only the chains of this ladder share
    number: int  # from 0
    count: int  # of the ladder's rungs
    beta: float
    defect_coupling: float = 1.0
    betas: str | None = None  # a name for the ladder's values of β, if it has several
    pilot: bool = False  # whether the ladder only serves to choose another
    chosen_by: str | None = None  # the name of that pilot

    @property
    def gives_results(self) -> bool:
        return self.defect_coupling == 1 and not self.pilot


def read_rung(folder: Path) -> Rung | None:
    """None for a chain that exchanges nothing."""
    if not (path := folder / _NAME).is_file():
        return None
    remedy = "Remove it, and the scan's own command writes it anew."
    with reading_json(path, _FORMAT_VERSION, remedy) as content:
        return Rung.model_validate(content)


def write_rung(folder: Path, rung: Rung) -> None:
    write_json(folder / _NAME, _FORMAT_VERSION, rung.model_dump())


def require_no_ladder(folder: Path) -> None:
    """For whoever is about to run this chain alone."""
    if rung := read_rung(folder):
        raise InputError(
            f"{folder} is one of {rung.count} chains that exchange their fields, so it cannot go "
            "on alone. Repeat the scan's command, with its --temper or --defect. To branch off, "
            "start a new folder with one of these checkpoints as run.start."
        )
