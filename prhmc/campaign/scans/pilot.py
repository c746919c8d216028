"""Choosing a ladder by a pilot: a short ladder of fixed values. Nothing here is collective.

Between close neighbours the ΔS of a swap is Gaussian, with the mean ℓ² and the variance 2ℓ², and
a share erfc(ℓ/2) is accepted. These distances ℓ add up along a ladder. The pilot measures them,
and the chosen rungs divide their sum evenly.
"""

import math
from collections.abc import Sequence

import numpy as np

from prhmc.campaign.scans.tempering import Tempering, Values, families, ladder, other_values
from prhmc.campaign.scans.variation import Task
from prhmc.errors import InputError
from prhmc.io.folders.history import read_history
from prhmc.io.folders.ladder import DELTA_S
from prhmc.io.folders.scan import ScanFolder
from prhmc.statistics.series import Series

_DISTANCE = 1.2  # at most, between chosen neighbours, of whose swaps 40% then succeed
_GAPS, _TRAJECTORIES = 6, 60  # of a pilot
_MOST_GAPS = 200


def next_tasks(
    tasks: Sequence[Task], tempering: Tempering, scan: ScanFolder
) -> tuple[list[Task], bool]:
    """The chains of the ladders and True, or else those of the pilots that must run first."""
    if not (tempering.in_beta or tempering.couplings):
        return list(tasks), True
    ladders, waiting, pilots = list[Task](), dict[str, Task](), dict[str, list[Task]]()
    for family in families(tasks, tempering):
        given = Values([task.point.gauge.beta for task in family], tempering.couplings)
        if not (tempering.fill_betas or tempering.fill_couplings):
            ladders += ladder(family[0], given, tempering)
            continue
        # All streams take the choice of the first.
        pilot = pilots.setdefault(
            other_values(family[0], tempering), _pilot(family[0], given, tempering)
        )
        if found := _stored_choice(pilot, scan) or _choice(pilot, scan):
            values = Values(
                (found if tempering.fill_betas else given).betas,
                (found if tempering.fill_couplings else given).couplings,
            )
            ladders += ladder(family[0], values, tempering, chosen_by=_name(pilot))
        else:  # If the folder will refuse the ladder, let it do so before the pilot runs.
            ends = ladder(family[0], given, tempering, chosen_by=_name(pilot))
            scan.extended(ends[0].point, [task.member for task in ends])
            waiting |= {task.member.folder: task for task in pilot}
    return (list(waiting.values()), False) if waiting else (ladders, True)


def _pilot(base: Task, ends: Values, tempering: Tempering) -> list[Task]:
    """It has only the parts of the ladder that are to be chosen."""
    betas, couplings = ends.betas[-1:], list[float]()
    if tempering.fill_betas:
        low, high = ends.betas
        betas = _rounded(np.linspace(low, high, _GAPS + 1), low, high)
    if tempering.fill_couplings:  # The distances grow towards small couplings.
        (least,) = ends.couplings
        couplings = _rounded(np.linspace(1, math.sqrt(least), _GAPS + 1) ** 2, 1.0, least)[1:]
    return ladder(base, Values(betas, couplings), tempering, _TRAJECTORIES)


def _name(pilot: Sequence[Task]) -> str:
    assert pilot[0].member.rung
    return pilot[0].member.rung.ladder


def _stored_choice(pilot: Sequence[Task], scan: ScanFolder) -> Values | None:
    """Once it is made it stays, even if the pilot's folders are removed."""
    members = scan.manifest().chains if scan.exists() else []
    if not (rungs := [m.rung for m in members if m.rung and m.rung.chosen_by == _name(pilot)]):
        return None
    couplings = {rung.defect_coupling for rung in rungs} - {1}
    return Values(sorted({rung.beta for rung in rungs}), sorted(couplings))


def _choice(pilot: Sequence[Task], scan: ScanFolder) -> Values | None:
    """None until the pilot is complete."""
    if not scan.are_finished([task.member for task in pilot]):
        return None
    distances = []
    for task in pilot[:-1]:
        history = read_history((folder := scan.run_folder(task.member)).history)
        delta_s = history.get(DELTA_S, np.nan * history["trajectory"])
        if not len(delta_s := delta_s[np.isfinite(delta_s) & (history["thermalizing"] == 0)]):
            raise InputError(f"{folder.path} is not this scan's pilot. Use a new folder.")
        distances.append(distance(delta_s.tolist()))
    gauges = [task.point.gauge for task in pilot]
    last = sum(not gauge.has_defect for gauge in gauges) - 1
    betas = evenly_spaced([gauge.beta for gauge in gauges[: last + 1]], distances[:last])
    couplings = evenly_spaced([gauge.defect_coupling for gauge in gauges[last:]], distances[last:])
    return Values(betas, couplings[1:])


def distance(delta_s: Sequence[float]) -> float:
    """The likeliest ℓ for these swaps. It rests on their spread if it is small, else their mean."""
    return math.sqrt(math.sqrt(1 + math.fsum(x * x for x in delta_s) / len(delta_s)) - 1)


def evenly_spaced(values: Sequence[float], distances: Sequence[float]) -> list[float]:
    """From the first of these to the last, given the distances between them."""
    way = np.cumsum([0.0, *distances])
    if (gaps := math.ceil(way[-1] / _DISTANCE)) > _MOST_GAPS:
        raise InputError(
            f"A ladder from {values[0]:g} to {values[-1]:g} would need {gaps + 1} chains. Choose a "
            "narrower range of beta, or a smaller --defect-size."
        )
    if not distances:
        return list(values)
    even = np.interp(np.linspace(0, way[-1], max(1, gaps) + 1), way, values)
    return _rounded(even, values[0], values[-1])


def _rounded(values: Series, first: float, last: float) -> list[float]:
    """To the digits that their spacing needs, but for the two ends."""
    digits = 1 - math.floor(math.log10(np.abs(np.diff(values)).min()))
    return [first, *(round(float(value), digits) for value in values[1:-1]), last]
