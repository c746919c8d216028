"""Whether a moving chain has forgotten its start. `statistics/transients.py` has the tests."""

import itertools
import math
import statistics
from collections.abc import Iterable, Sequence

import numpy as np

from prhmc.analysis.health.problem import Problem
from prhmc.analysis.health.summary import are_stored
from prhmc.statistics.estimates import Quantity
from prhmc.statistics.series import Columns, Series
from prhmc.statistics.transients import drifting, noises_of, start_of_equilibrium

Watched = dict[str, tuple[Series, Series]]  # the trajectories and values of each observable


def watched(quantities: Iterable[Quantity]) -> Watched:
    """The observables by which equilibrium is judged."""
    return {
        each.title: (each.trajectories, each.series[0])
        for each in quantities
        if each.judged and each.is_mean and (each.of_the_phase or each.headline or each.watched)
        if np.ptp(each.series[0]) > 1e-12 * abs(each.series[0][0])
    }


def unthermalized(
    rows: Columns,
    observables: Watched,
    automatic: bool | None = None,
    chains: int = 1,
    others: Sequence[Watched] = (),
) -> Problem | None:
    """`automatic` tells whether the warm-up chose its own length, if that is known.

    A stream whose later half keeps to one of two phases hides how much it can fluctuate. The
    `others` of its ensemble show that.
    """
    if others and not any(drifting([*observables.values()], chains)):
        return None  # They can only excuse a drift, and their noises are dear to find.
    noises = [
        statistics.median(noises_of([other[name] for other in others if name in other]) or [0.0])
        for name in observables
    ]

    def drifting_from(start: float) -> Watched:
        rests = {name: _from(start, *pair) for name, pair in observables.items()}
        return dict(itertools.compress(rests.items(), drifting([*rests.values()], chains, noises)))

    first, last = (int(rows["trajectory"][end]) for end in (0, -1))
    if not (found := drifting_from(first)):
        return None
    settled, stored = max(_settling_point(*pair) for pair in found.values()), are_stored(rows)
    if settled - first <= (last - first) / 2 and not drifting_from(settled):
        count = np.searchsorted(rows["trajectory"], settled)
        remedy = (
            f"Leave out all before trajectory {settled} with `prhmc analyze --skip`: that is "
            f"{count} more{' field(s)' * stored}."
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


def _from(start: float, trajectories: Series, values: Series) -> tuple[Series, Series]:
    index = np.searchsorted(trajectories, start)
    return trajectories[index:], values[index:]


def _settling_point(trajectories: Series, values: Series) -> int:
    """A trajectory after the transient: half as far again as the cut with the least naive error."""
    cut = start_of_equilibrium(values, slack=10 / len(values))  # An end may be quiet by chance.
    return math.ceil(trajectories[cut] + (trajectories[cut] - trajectories[0]) / 2)
