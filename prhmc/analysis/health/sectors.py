"""Whether a chain keeps to a centre sector for too long. It is a trap as in `ergodicity.py`."""

import math

import numpy as np
from numpy.typing import NDArray

from prhmc.analysis.health.ergodicity import durations, has_moved, longer
from prhmc.analysis.health.problem import Problem
from prhmc.parameters import Parameters
from prhmc.statistics.series import Columns, measured

_MOVES, _SAMPLES = 25, 5
# The share of the chain for one stay. A running job looks many times, so it asks for more.
_SHARE, _SHARE_NOW = 1 / 8, 1 / 3
_ORDER = 2.0  # the loop's mean, over its scatter and over that of random links
_EQUAL = 0.02  # Two sectors are equal if the cosines of their phases differ by less.


def wrong_sector(
    rows: Columns, parameters: Parameters, now: bool, chains: int = 1
) -> Problem | None:
    """An ordered Polyakov loop that is long in a sector which is not the one favoured sector.

    Without quarks the three sectors are equivalent. With them a small lattice may still visit all
    three, and rightly so, but then no single visit weighs much in a chain that is long enough.
    """
    if not parameters.quarks or "polyakov_im" not in rows:
        return None
    trajectories, loops = measured(rows, rows["polyakov_re"] + 1j * rows["polyakov_im"])
    if len(loops) < _SAMPLES:
        return None
    sectors = np.rint(np.angle(loops) * (3 / (2 * np.pi))).astype(int)  # −1 is the last of three.
    edges = np.concatenate([[0], np.flatnonzero(np.diff(sectors)) + 1, [len(loops)]])
    favoured, equal = _favoured(parameters)
    stays, visited = durations(trajectories, edges), sectors[edges[:-1]]
    suspect = stays * (equal | ~favoured)[visited]
    index = len(stays) - 1 if now else int(np.argmax(suspect))
    stay, share = slice(edges[index], edges[index + 1]), _SHARE_NOW if now else _SHARE
    first, last, mean = int(trajectories[stay][0]), int(trajectories[stay][-1]), loops[stay].mean()
    disorder = 1 / (3 * math.sqrt(math.prod(parameters.lattice.size[:3])))
    if (
        suspect[index] < longer(chains) * share * np.ptp(trajectories)
        or len(loops[stay]) < _SAMPLES
        or not has_moved(rows, first, last, _MOVES)
        or abs(mean) < _ORDER * max(float(np.std(loops[stay])), disorder)
    ):
        return None
    facts = (
        f"From trajectory {first} to {last} the Polyakov loop is {mean.real:.2f} {mean.imag:+.2f}i"
    )
    if equal[visited[index]]:
        return Problem("centre-sector", first, f"{facts}, {_AT_A_BOUNDARY}")
    # It has come from the right sector, so this stay is no memory of its start.
    if (parameters.run.start == "cold" and favoured[0]) or np.any(
        favoured[visited[:index]] & (stays[:index] >= _MOVES)
    ):
        remedy = _CAME_BY_ITSELF
    elif last < trajectories[-1]:
        remedy = f"Leave out all up to trajectory {last} with `prhmc analyze --skip`. {_RUN_ON}"
    elif favoured[0]:
        remedy = (
            f'Start a new folder with run.start = "cold", which is in the real sector. {_RUN_ON}'
        )
    else:
        remedy = (
            "Start a new folder with imaginary_mu less a multiple of 2π/3N_t, nearest to 0. "
            + _RUN_ON
        )
    right = "the real one" if favoured[0] else "the one that imaginary_mu favours"
    return Problem(
        "centre-sector",
        first,
        f"{facts}, in a centre sector that is not {right}. Quarks make that state metastable, and "
        f"so long a stay distorts the averages. {remedy}",
    )


_RUN_ON = "If the chain keeps changing its sector, run until it has done so many times."
_CAME_BY_ITSELF = (
    "The chain left the right sector by itself, so on this lattice such visits belong to the "
    "ensemble, and neither a new start nor skipping them helps. Run until it has changed its "
    "sector many times, or make the visits rare with a larger spatial volume."
)
_AT_A_BOUNDARY = (
    "in one of two centre sectors that imaginary_mu makes equal, as at the Roberge-Weiss point. "
    "The averages of polyakov_re, polyakov_im and the odd derivatives by mu are those of this "
    "sector, and their errors do not allow for the other. The plaquette, polyakov_abs and the "
    "condensate are the same in both, and hold. Use only those, or run until the chain has changed "
    "its sector many times, or move imaginary_mu a little to choose one sector."
)


def _favoured(parameters: Parameters) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """For each sector, whether a quark favours it, and whether it is one of two equal best.

    A quark favours the sector that is nearest to the phase −θN_t, and both at a boundary.
    """
    phases = [quark.imaginary_mu * parameters.lattice.size[3] for quark in parameters.quarks]
    cosines = np.cos(np.add.outer(2 * np.pi / 3 * np.arange(3), phases))
    favoured = cosines.max(axis=1) > 0.5 - _EQUAL / 2
    pull = np.average(cosines, axis=1, weights=[quark.flavors for quark in parameters.quarks])
    best = favoured & (pull > pull.max() - _EQUAL)
    return favoured, best & (np.sum(best) > 1)
