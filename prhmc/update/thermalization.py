"""Trajectories that bring a field towards equilibrium, and cannot blow up."""

import math

from prhmc.domain.rng import Rng
from prhmc.errors import BlowUp, RunError
from prhmc.fields.gauge import GaugeField
from prhmc.update.acceptance import Rule
from prhmc.update.hybrid import HybridMd
from prhmc.update.observer import Observer
from prhmc.update.rhmc import Outcome, Rhmc

_HALVINGS = 16


def largest_delta_h(volume: int) -> float:
    """Beyond this a trajectory has blown up. A sound δH grows at most as the root of the volume."""
    return max(10.0, math.sqrt(volume) / 2)


def careful_trajectory(
    update: Rhmc | HybridMd, links: GaugeField, rule: Rule, rng: Rng, observer: Observer
) -> Outcome:
    """Halve the trajectory and its steps until it is sound. Collective.

    That depends on the field, which breaks detailed balance. So it serves only to thermalise.
    """
    for _ in range(_HALVINGS):
        try:
            outcome = update.trajectory(links, rule, rng, observer)
            if abs(delta_h := outcome.verdict.delta_h or 0) <= largest_delta_h(
                links.lattice.volume
            ):
                return outcome
            cause = f"δH is {delta_h:.3g}."
            del outcome
        except BlowUp as error:
            cause = str(error)
        observer.blew_up()
        update = update.halved()
    raise RunError(
        f"The trajectory blows up even with steps {2 ** (_HALVINGS - 1)} times as short, so no "
        f"step size will work. {cause} Check the couplings, the masses and any term of your own."
    )
