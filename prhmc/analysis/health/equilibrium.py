"""Whether a moving chain has forgotten its start, and is long enough to have errors.

Each function takes the part that is averaged. Each has a rate of false alarms to spend, and shares
it among all its tests, also those of the other chains in a scan. benchmarks/verdict.py measures
how often they err.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from prhmc.analysis.health.problem import Problem
from prhmc.statistics.estimates import Estimate, Quantity
from prhmc.statistics.series import STREAM_STRIDE, Columns, Series
from prhmc.statistics.slowness import SOUND_TAUS, slowness_chance
from prhmc.statistics.transients import drifting, start_of_equilibrium

Watched = dict[str, tuple[Series, Series]]  # the trajectories and values of each observable

# The Γ method needs a chain of many autocorrelation times, and underestimates τ in a shorter one.
_LEAST_TAUS, LEAST_TRAJECTORIES, LEAST_FIELDS = 50, 100, 20
_SLOWNESS_ALARMS = 0.014
_FEWEST_TESTS = 4  # A run that measures little need not spend them all.
# With more than `SOUND_TAUS` samples a test errs this much less often than its chance says.
_IF_DENSE = 0.07
_TOGETHER = 0.9  # a correlation


def watched(quantities: Iterable[Quantity]) -> Watched:
    """The observables by which equilibrium is judged."""
    return {
        each.title: (each.trajectories, each.series[0])
        for each in quantities
        if each.judged and each.is_mean and (each.of_the_phase or each.headline)
        if np.ptp(each.series[0]) > 1e-12 * abs(each.series[0][0])
    }


def unthermalized(
    rows: Columns, observables: Watched, automatic: bool | None = None, chains: int = 1
) -> Problem | None:
    """`automatic` tells whether the warm-up chose its own length, if that is known."""

    def drifting_from(start: float) -> Watched:
        rests = {name: _from(start, *pair) for name, pair in observables.items()}
        return dict(itertools.compress(rests.items(), drifting([*rests.values()], chains)))

    first, last = (int(rows["trajectory"][end]) for end in (0, -1))
    if not (found := drifting_from(first)):
        return None
    settled, stored = max(_settling_point(*pair) for pair in found.values()), _are_stored(rows)
    if settled - first <= (last - first) / 2 and not drifting_from(settled):
        count = np.searchsorted(rows["trajectory"], settled)
        remedy = f"Leave out all before trajectory {settled} with `prhmc analyze --skip`" + (
            f": that is {count} more field(s)." if stored else "."
        )
    else:
        more = "measure later fields" if stored else "run on"
        remedy = f"It has not clearly settled yet: {more}, and look at `prhmc analyze --plot FILE`."
    if automatic and not stored:
        remedy += (
            " The warm-up was automatic. Unless it ended at run.max_thermalization, this is too "
            "slow for it to see, and only a longer chain can tell a drift from a fluctuation."
        )
    elif automatic is False and not stored:
        remedy += ' In a new folder, use thermalization = "auto".'
    return Problem(
        "unthermalized",
        first,
        f"From trajectory {first} on the chain is still drifting in {', '.join(found)}, so it "
        f"may not be thermalized. {remedy}",
    )


def too_short(rows: Columns, estimates: Sequence[Estimate], points: int = 1) -> Problem | None:
    """The rows may be `join`ed. `points` counts the ensembles that are judged at once."""
    length, first, stored = len(rows["trajectory"]), int(rows["trajectory"][0]), _are_stored(rows)
    least = LEAST_FIELDS if stored else LEAST_TRAJECTORIES
    remedy = "Measure more fields." if stored else "Run on with a larger run.trajectories."
    if slowest := _slowest(estimates, points):
        needed = max(math.ceil(_LEAST_TAUS * _tau(slowest)), least)
        numbers, name = slowest.quantity.trajectories, slowest.quantity.title
        first = int(numbers[0] % STREAM_STRIDE)
        reason = f" ({name} has tau_int = {_tau(slowest):.1f})"
        has = f"It has {length} trajectories"
        if stored or len(numbers) < length:
            has = f"That was measured on {len(numbers)} fields over {slowest.span:.0f} trajectories"
    elif length < least:
        reason, has, needed = "", f"It has {length} {'fields' if stored else 'trajectories'}", least
    else:
        return None
    return Problem(
        "too-short",
        first,
        f"The chain is too short for its autocorrelation{reason}, so the errors may be too small. "
        f"{has} from trajectory {first} on, and needs at least {needed}. {remedy}",
    )


def _slowest(estimates: Sequence[Estimate], points: int) -> Estimate | None:
    """Among those that were measured for too few τ, and surely for fewer than a sound chain has.

    Each name has one share of the false alarms, which the points of a curve divide among them.
    """
    judged = [e for e in estimates if e.quantity.judged and (e.error or 0) > 1e-12 * abs(e.mean)]
    if not (suspects := [each for each in judged if each.span < _LEAST_TAUS * _tau(each)]):
        return None
    sizes = Counter(each.quantity.name for each in judged)
    tests = points * _distinct_tests(
        {e.quantity.name: e.quantity for e in reversed(judged)}.values()
    )
    # Of two that differ by rounding, as the plaquette and the action do, the first is named.
    suspects.sort(key=lambda each: (not each.quantity.listed, round(each.span / _tau(each), 3)))
    for each in suspects:
        quantity = each.quantity
        chance = slowness_chance(quantity.trajectories, quantity.fluctuations())
        if chance * sizes[quantity.name] * tests < _SLOWNESS_ALARMS:
            return each
    return None


def _distinct_tests(quantities: Iterable[Quantity]) -> float:
    """Those that move together, as t₀ and w₀ do, are one test."""
    dense, distinct = 0, list[Series]()
    for quantity in quantities:
        if len(quantity.trajectories) >= SOUND_TAUS:
            dense += 1
            continue
        new = quantity.fluctuations()
        new /= np.linalg.norm(new)
        if not any(len(old) == len(new) and abs(old @ new) > _TOGETHER for old in distinct):
            distinct.append(new)
    return max(_FEWEST_TESTS, len(distinct) + _IF_DENSE * dense)


def _tau(estimate: Estimate) -> float:
    return max(estimate.tau_int or 0, estimate.least_tau)


def _are_stored(rows: Columns) -> bool:
    """Whether they are of stored fields, and not of a chain's trajectories."""
    return "accepted" not in rows


def _from(start: float, trajectories: Series, values: Series) -> tuple[Series, Series]:
    index = np.searchsorted(trajectories, start)
    return trajectories[index:], values[index:]


def _settling_point(trajectories: Series, values: Series) -> int:
    """A trajectory after the transient: half as far again as the cut with the least naive error."""
    cut = start_of_equilibrium(values, slack=10 / len(values))  # An end may be quiet by chance.
    return math.ceil(trajectories[cut] + (trajectories[cut] - trajectories[0]) / 2)
