"""How much longer a round makes the chains of a search. It needs no MPI."""

import math

from prhmc.analysis.scans.ensembles import Ensemble
from prhmc.io.folders.search import Ending, Round, Search

SCOUTING = 30  # trajectories of a new chain
SLOW, FAST = 1.12, 2.0  # the least and the most that a chain grows by in a round
BLIND = 1.3  # its growth if nothing tells how long it must be
_WORTH_A_ROUND = 80  # trajectories
_SPARE, _LAST = 1.3, 3.0  # See `final_stage`. The second is its largest growth.
_HEALTHY = 50  # passages. Few chains that have so many are too short.


def growth(shortfall: float) -> float:
    """For a chain that should be so many times as long.

    That is a rough figure, and a round costs less than an overshoot. So go half of the way.
    """
    return min(FAST, max(SLOW, math.sqrt(shortfall)))


def final_stage(excess: float) -> float:
    """The growth for an error that is so many times too large.

    A search that crept up on its error would stop when chance makes that too small. So, as in
    Stein's two-stage procedure, it fixes its last length from much earlier data, with enough to
    spare that the last look seldom decides anything.
    """
    factor = _SPARE * excess**2
    return factor if factor < _LAST else min(FAST, factor / 2)


def cure(point: Ensemble, passages: int) -> float:
    """The growth of a point with problems. Its passages are steadier than its τ_int."""
    own = (each for each in point.results.estimates.values() if each.quantity.of_the_phase)
    shortfall = max((each.needed / each.span for each in own if each.span), default=math.inf)
    factor = growth(min(shortfall, _HEALTHY / max(1, passages)))
    return factor if point.health.kinds == ["too-short"] else max(BLIND, factor)


def within_the_limit(search: Search, step: Round) -> Round | Ending:
    """The last round is cut short, unless little or nothing would be left of it."""
    lengths = search.lengths
    spent, before = sum(lengths.values()), [lengths.get((g.beta, g.stream), 0) for g in step.legs]
    left = search.most_trajectories - spent
    wanted = sum(leg.trajectories for leg in step.legs) - sum(before)
    if wanted <= left:
        return step
    if all(before) and left >= max(wanted / 10, SCOUTING):
        legs = [
            leg.model_copy(update={"trajectories": old + (leg.trajectories - old) * left // wanted})
            for leg, old in zip(step.legs, before, strict=True)
        ]
        return step.model_copy(update={"legs": legs})
    return Ending(
        outcome="limit",
        message=f"The search has used {spent} of its {search.most_trajectories} trajectories, "
        f"and has not ended: its next round {step.purpose}. Raise --max-trajectories to go on.",
    )


def longer(length: int, factor: float) -> int:
    """A chain's next goal. It has two digits, so that no last bit decides it."""
    goal = max(factor * length, length + min(length, _WORTH_A_ROUND))
    step: int = 10 ** max(1, math.floor(math.log10(goal)) - 1)
    return step * math.ceil(goal / step - 1e-6)
