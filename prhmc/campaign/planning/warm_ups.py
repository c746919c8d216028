"""How long a warm-up will be. Nothing here is collective.

Its length depends on chance and on the physics, so this is the least certain part of a plan.
"""

import math
from typing import NamedTuple

from prhmc.campaign.planning.pilot import Pilot
from prhmc.campaign.planning.spans import Span
from prhmc.parameters import Parameters
from prhmc.tuning.approach import floors, pays, small_size
from prhmc.tuning.lengths import LONGEST
from prhmc.tuning.warm_up import RANGING, is_tuned, tries_lengths

_TUNED, _UNTUNED, _BRIEF = 100, 40, 25  # trajectories, as is usual
_SEARCH = 30
_TRYING = 1.25  # A trajectory that tries settings costs so much more than a final one.
_TESTS = 8  # Finding a tolerance and testing its reversibility cost so many trajectories.
_EASED = 0.3  # the cost of a trajectory with heavier quarks, over that of a final one


class WarmUpCost(NamedTuple):
    trajectories: Span
    worth: Span  # in trajectories of the final settings


def warm_up_cost(request: Parameters, length: float, pilot: Pilot) -> WarmUpCost:
    """`length` is that which the trajectories will have afterwards."""
    run, tuned = request.run, is_tuned(request)
    ranged = min(RANGING, run.warm_up // 3) * tries_lengths(request)
    extra = ranged * (LONGEST / length - 1) + _TESTS * (tuned and bool(request.quarks))
    cheap, cheap_worth = _cheap_start(request)
    if run.thermalization != "auto":
        count = Span(*[run.warm_up] * 3)
    else:
        is_brief = tuned and (run.settings_from or (cheap and small_size(request)))
        usual = ranged + (_BRIEF if is_brief else _TUNED if tuned else _UNTUNED)
        seen = pilot.parameters.run.warm_up if _warms_up_alike(request, pilot.request) else usual
        # Its stages set a least length, and chance makes some far longer. So a long one of the
        # pilot's only widens the range.
        likely = min(usual, seen)
        count = Span(0.6 * likely, likely, max(2.5 * usual, 1.5 * seen))
        count = count.map(lambda n: min(run.warm_up, cheap + round(n)))
    each = _TRYING if tuned else 1
    return WarmUpCost(count, count.map(lambda n: each * (n - cheap) + extra + cheap_worth))


def _cheap_start(request: Parameters) -> tuple[int, float]:
    """Its trajectories, and their worth."""
    if not pays(request):
        return 0, 0.0
    count = len(floors(request))
    if not (size := small_size(request)):
        return count, _EASED * count
    count += _SEARCH * (is_tuned(request) and not request.run.settings_from)
    return count, count * math.prod(size) / request.volume


def _warms_up_alike(request: Parameters, other: Parameters) -> bool:
    def course(each: Parameters) -> tuple[object, ...]:
        run, chooses_length = each.run, each.md.length == "auto"
        start = "start" in run.paths or run.start, bool(run.settings_from), pays(each)
        return run.thermalization, *start, is_tuned(each), each.uses_heatbath, chooses_length

    return course(request) == course(other)
