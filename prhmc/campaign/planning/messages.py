"""What more ranks add to the work, by the scaling model. Nothing here is collective."""

import math

from prhmc.campaign.planning.spans import Doubt, Span
from prhmc.campaign.planning.timing import Timing
from prhmc.parameters import Parameters
from prhmc.performance.model import Model, Network

_USUAL, _POOR = Network(2e-6, 1e9, 0.0), Network(2e-5, 2e8, 0.0)
_RANKS_PER_NODE, _COPYING = 32, 3e9
_UNKNOWN_MESSAGES = 2.0
_CROWDING = 1.5  # Ranks that share a node's memory may be so much slower than one alone.


def core_seconds(timing: Timing, request: Parameters, ranks: int) -> tuple[float, list[Doubt]]:
    """Those of the run on so many ranks, for each second of the timing."""
    sites, timed = request.volume / ranks, math.prod(timing.size) / timing.ranks
    factor = ranks * sites / timed
    # The part of Python does not shrink with the sites.
    doubts = [Doubt(1, min(3, math.sqrt(max(1, timed / sites))))]
    if ranks == timing.ranks:
        return factor, doubts
    factor *= 1 - timing.in_messages * (timing.ranks > 1)
    if ranks == 1:
        return factor, doubts
    if request.uses_heatbath:
        why = (
            f"It was timed on {timing.ranks} rank(s), and no model has the heatbath's messages. "
            f"Run `prhmc plan` on {ranks} to include them."
        )
        return factor, [*doubts, Doubt(1, _CROWDING * _UNKNOWN_MESSAGES, why)]

    def slowdown(network: Network) -> float:
        model = Model({round(timed): timing.profile}, _COPYING, network, _RANKS_PER_NODE)
        work, halos, sums = model.predict(timing.profile, request.lattice.size, ranks)
        return 1 + (halos + sums) / work

    span = Span(1, slowdown(_USUAL), _CROWDING * slowdown(_POOR))
    why = (
        f"It was timed on {timing.ranks} rank(s). A model adds {span.value - 1:.0%} for the "
        f"messages of {ranks}. Run `prhmc plan` on that many, or see `prhmc scaling`."
    )
    return factor * span.value, [*doubts, span.doubt._replace(why=why)]
