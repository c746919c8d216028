"""Two ways in which a chain stops exploring: it rejects, or keeps its topological charge.

Each function takes consecutive rows of a history. With `now` it looks only for a trap that the
chain is still in at the last of them. `chains` counts those that are judged at once, each of
which is a chance of a false alarm. benchmarks/verdict.py measures how often they err.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from prhmc.analysis.health.problem import Problem
from prhmc.analysis.reducer import quantities_of
from prhmc.io.folders.history import Columns
from prhmc.observables.measurement import Samples
from prhmc.statistics.estimates import Quantity
from prhmc.statistics.series import Series

_STUCK_RATE, _SOUND_RATE = 0.05, 0.4  # two acceptances, of which one must explain a stretch
_HOPELESS = 1e-3  # A rejection at a lower probability counts twice.
_ODDS, _ODDS_IF_NONE_ACCEPTED = 1e4, 150

_CHARGE_STEP = 0.5
_CHARGE_SCATTER = 0.12  # On a coarse lattice Q moves freely between the integers.
_FROZEN_MOVES, _FROZEN_SAMPLES = 100, 10


def stuck(rows: Columns, now: bool, chains: int = 1) -> Problem | None:
    """Page's test for a stretch that an acceptance of 5% explains far better than one of 40%."""
    accepted, count = rows["accepted"] > 0, len(rows["accepted"])
    hopeless = rows.get("p_accept", rows["accepted"] + 1) < _HOPELESS
    rejection = math.log((1 - _STUCK_RATE) / (1 - _SOUND_RATE)) * (1 + hopeless)
    scores = np.where(accepted, math.log(_STUCK_RATE / _SOUND_RATE), rejection)
    total = np.concatenate([[0], np.cumsum(scores)])
    evidence = total - np.minimum.accumulate(total)  # of the worst stretch that ends at each row
    end = count if now else int(np.argmax(evidence))
    # A longer chain has more stretches, and so more chances of a bad one.
    odds = _ODDS * count if accepted.any() else _ODDS_IF_NONE_ACCEPTED
    if evidence[end] < math.log(odds * chains) or (now and accepted[-1]):
        return None
    begin = int(np.argmin(total[:end]))
    first, last = (int(rows["trajectory"][index]) for index in (begin, end - 1))
    facts = f"{np.sum(accepted[begin:end])} of {end - begin} trajectories were accepted"
    if end == count:
        return Problem(
            "stuck",
            first,
            f"The chain is stuck since trajectory {first}: {facts}, so it repeats one field and "
            "its errors mean nothing. Raise md.steps and run on, or start a new folder with "
            'thermalization = "auto" and without md.steps.',
        )
    return Problem(
        "stuck",
        first,
        f"The chain was stuck from trajectory {first} to {last}: {facts}, so a few fields weigh "
        f"too much in the averages. Leave out all up to trajectory {last} with `prhmc analyze "
        "--skip`, and raise md.steps unless you have done so.",
    )


def frozen_topology(rows: Columns, table: Columns, now: bool, chains: int = 1) -> Problem | None:
    """A charge that keeps one value for a third of the chain, or far longer than it ever did."""
    own = _between(table, *rows["trajectory"][[0, -1]])
    trajectories, charges = table["trajectory"][own], table["charge"][own]
    if len(charges) < _FROZEN_SAMPLES:
        return None
    edges = _plateaus(charges)
    stays = durations(trajectories, edges)
    index = len(stays) - 1 if now else int(np.argmax(stays))
    stay = slice(edges[index], edges[index + 1])
    first, last = int(trajectories[stay][0]), int(trajectories[stay][-1])
    others = np.max(np.delete(stays, index), initial=1)
    if (
        stays[index] < longer(chains) * min((trajectories[-1] - trajectories[0]) / 3, 8 * others)
        or len(charges[stay]) < longer(chains) * _FROZEN_SAMPLES
        or np.std(charges[stay]) > _CHARGE_SCATTER
        or not has_moved(rows, first, last, _FROZEN_MOVES)
    ):
        return None
    charge = float(np.mean(charges[stay]))
    remedy = "measure fields from a far longer chain"
    if "accepted" in rows:
        remedy = "run far longer, or free the charge with `prhmc scan --defect auto`"
    # Where other charges are rare, it is Q = 0 that is common.
    remedy = (
        "In a small or hot box, where other charges are truly rare, the other averages hold. "
        f"Otherwise {remedy}."
        if abs(charge) < _CHARGE_STEP
        else f"The other averages are those of this charge, and may be biased. So {remedy}."
    )
    return Problem(
        "frozen-topology",
        first,
        f"The topological charge is frozen: it stays at Q = {charge:z.1f} from trajectory {first} "
        f"to {last}. The errors of Q, and of all that depends on it, mean nothing. {remedy}",
    )


def charges_in(parts: Sequence[Samples]) -> Columns:
    """The columns `trajectory` and `charge`, from the first measurement that has one."""
    parts = [samples for samples in parts if samples.measurement.has_charge]
    found = (q for samples in parts for q in quantities_of(samples) if q.is_charge)
    charge = next(found, Quantity("", np.empty(0), [np.empty(0)]))
    return {"trajectory": charge.trajectories, "charge": charge.series[0]}


def _plateaus(charges: Series) -> NDArray[np.intp]:
    """The index at which each plateau begins, and the end of the last.

    On a lattice Q is no integer, and rounding would see a change whenever it wavers around a
    half. So a plateau lasts until Q strays from the plateau's own mean.
    """
    edges, total = [0], 0.0
    for index, charge in enumerate(charges.tolist()):
        if index and abs(charge - total / (index - edges[-1])) > _CHARGE_STEP:
            edges.append(index)
            total = 0.0
        total += charge
    return np.array([*edges, len(charges)])


def durations(trajectories: Series, edges: NDArray[np.intp]) -> Series:
    """From each stay's first sample to the next stay's, or to the last sample of all."""
    return np.diff(trajectories[np.minimum(edges, len(trajectories) - 1)])


def has_moved(rows: Columns, first: int, last: int, moves: int) -> bool:
    """So often. A chain that only rejects keeps its sector for another reason.

    Stored fields do not tell, and their numbers may not count trajectories. Each counts as five.
    """
    inside = _between(rows, first, last)
    return bool(np.sum(rows["accepted"][inside] if "accepted" in rows else 5 * inside) >= moves)


def longer(chains: int) -> float:
    """How much longer a stay must be if so many chains are judged at once.

    The chance of a stay falls exponentially with its length, to about 1/1000 at one chain's limit.
    """
    return 1 + math.log(chains) / math.log(1000)


def _between(table: Columns, first: float, last: float) -> NDArray[np.bool_]:
    return (table["trajectory"] >= first) & (table["trajectory"] <= last)
