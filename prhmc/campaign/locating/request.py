"""What `scan --locate` asks for, and how it fits into a folder. Nothing here is collective."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from prhmc.analysis.scans.ensembles import BETA, spell
from prhmc.campaign.locating.lengths import SCOUTING
from prhmc.campaign.scans.variation import Task, list_tasks
from prhmc.errors import InputError
from prhmc.io.folders.scan import ScanFolder
from prhmc.io.folders.search import Search, SearchFolder, SearchRecord
from prhmc.io.runfile import full_name


class Quest(NamedTuple):
    """One β_c that is wanted."""

    search: Search  # without rounds
    low_end: Task


def list_quests(
    run_file: Path,
    settings: Sequence[tuple[str, str]],
    variations: Sequence[tuple[str, Sequence[str]]],
    streams: int,
    interval: tuple[str, float, float],
    error: float,
    most_trajectories: int,
) -> list[Quest]:
    """One for each combination of the values, from the smallest lattice on."""
    key, low, high = interval
    if full_name(key) != BETA:
        raise InputError(f"--locate takes only {BETA}, as nothing else can be reweighted.")
    for name in (full_name(name) for name, _ in variations):
        if name == BETA or name.startswith("run."):
            raise InputError(f"--locate places and starts the chains, so do not vary {name}.")
    if BETA in (full_name(name) for name, _ in settings):
        raise InputError(f"--locate places the points, so do not set {BETA}.")
    if most_trajectories < SCOUTING:
        raise InputError(f"--max-trajectories must be at least {SCOUTING}, for the first chain.")
    ends = list_tasks(run_file, settings, [*variations, (BETA, [repr(low), repr(high)])], 1)
    quests = []
    for task in sorted(ends[::2], key=lambda task: task.point.volume):
        if task.point.accept.method == "none":
            raise InputError(
                '--locate reweights, which needs exact chains: accept.method is "none".'
            )
        search = Search(
            values={name: value for name, value in task.member.values.items() if name != BETA},
            range=(low, high),
            error=error,
            most_trajectories=most_trajectories,
            streams=max(2, streams),
        )
        quests.append(Quest(search, task))
    return quests


def continued_record(quests: Sequence[Quest], folder: ScanFolder) -> SearchRecord:
    """The folder's record with these searches, if they may use the folder. It changes no file."""
    folder.extended(quests[0].low_end.point, [quest.low_end.member for quest in quests])
    if folder.exists() and not SearchFolder(folder.path).exists():
        raise InputError(
            f"{folder.path} holds a scan without --locate. Give the search a folder of its own."
        )
    record = SearchFolder(folder.path).record()
    record.searches, record.named = [search for search in record.searches if search.rounds], []
    for wanted, _ in quests:
        known = [search.values for search in record.searches]
        if wanted.values in known:
            place = known.index(wanted.values)
            record.searches[place] = _continued(record.searches[place], wanted, folder)
        else:
            place = len(known)
            record.searches.append(wanted.model_copy(deep=True))
        record.named.append(place)
    return record


def _continued(old: Search, wanted: Search, folder: ScanFolder) -> Search:
    (low, high), (new_low, new_high) = old.range, wanted.range
    if new_low > low or new_high < high:
        name = f" for {spell(old.values)}" if old.values else ""
        raise InputError(
            f"The search{name} in {folder.path} has the range {low}:{high}, which can only be "
            "widened. Give that range, or use a new folder."
        )
    near = old.near if old.range == wanted.range else None
    return wanted.model_copy(update={"rounds": old.rounds, "near": near})
