"""Tightening the force's tolerance until trajectories are reversible. All of it is collective."""

import math
import statistics
from contextlib import suppress

from prhmc.domain.rng import Rng
from prhmc.errors import BlowUp
from prhmc.fields.gauge import GaugeField
from prhmc.solvers.solver import REVERSIBLE_TOLERANCE, Solver
from prhmc.tuning.guesses import CAUTIOUS_TOLERANCE
from prhmc.update.observer import Observer
from prhmc.update.reversal import LINK_LIMIT, energy_limit, round_trip
from prhmc.update.rhmc import Rhmc

_MARGIN = 3  # from a typical error to the limit of `prhmc check`, which draws one at random
_TRIPS, _ATTEMPTS = 2, 4  # at each tolerance
_IN_DOUBLE = 5e-8  # With this, the precision "auto" is double.
_HOPELESS = 3.0  # a δH that is rejected anyway


def reversible_tolerance(
    rhmc: Rhmc, solver: Solver, links: GaugeField, rng: Rng, observer: Observer
) -> float:
    """That of the forces' `solver` if it is tight enough, and else the loosest that is."""
    given = solver.tolerance
    try:
        while True:
            found = _errors(rhmc, links, rng.sub(f"{solver.tolerance:g}"), observer)
            if not found:  # The steps are too long to tell.
                return min(solver.tolerance, CAUTIOUS_TOLERANCE)
            typical, actual = map(statistics.fmean, zip(*found, strict=True))
            if _MARGIN * typical <= 1:
                return solver.tolerance
            if solver.tolerance <= REVERSIBLE_TOLERANCE:
                return solver.tolerance if 2 * actual <= 1 else _IN_DOUBLE
            aim = 0.8 * solver.tolerance / (_MARGIN * typical)
            solver.tolerance = max(REVERSIBLE_TOLERANCE, _first_digit(aim))
    finally:
        solver.tolerance = given


def rounding_is_harmless(rhmc: Rhmc, links: GaugeField, rng: Rng, observer: Observer) -> bool:
    """Whether a solver will do whose only irreversible error is that of single precision."""
    if not (found := _errors(rhmc, links, rng.sub("rounding"), observer)):
        return True  # The steps are too long to tell, and no tolerance would help.
    typical, actual = map(statistics.fmean, zip(*found, strict=True))
    return _MARGIN * typical <= 1 or 2 * actual <= 1


def _errors(
    rhmc: Rhmc, links: GaugeField, rng: Rng, observer: Observer
) -> list[tuple[float, float]]:
    """For some round trips, the error to expect and the one found, as shares of their limits."""
    limit, found = energy_limit(links.lattice.volume), list[tuple[float, float]]()
    for attempt in range(_ATTEMPTS):
        with suppress(BlowUp):
            trip = round_trip(rhmc, links, rng.sub(attempt), observer)
            if abs(trip.delta_h) < _HOPELESS and math.isfinite(trip.energy_error):
                link = trip.link_error / LINK_LIMIT
                found.append(
                    (max(link, trip.momentum_error / limit), max(link, trip.energy_error / limit))
                )
            del trip  # It holds a field and its momenta.
        if len(found) == _TRIPS or (found and _MARGIN * found[0][0] > _TRIPS):  # It cannot pass.
            break
    return found


def _first_digit(number: float) -> float:
    power = math.floor(math.log10(number))
    return float(f"{int(number / 10**power)}e{power}")
