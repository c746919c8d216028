"""Safe values from the run file alone, where nothing is tuned. Nothing here is collective."""

import math

from prhmc.parameters import FactorTable, Parameters
from prhmc.parameters.keys import Keys, filled, given
from prhmc.tuning.lengths import USUAL
from prhmc.tuning.recipes import SMALL, Recipe
from prhmc.update.integrator import PROCESSED, SCHEMES

CAUTIOUS_TOLERANCE = 2e-6  # of a tuned force whose reversibility could not be tested


def guesses(request: Parameters) -> Keys:
    """Values for the keys whose defaults would not do."""
    keys = length_key(request, USUAL)
    if request.uses_heatbath:
        return keys
    if request.volume > SMALL and request.accept.method != "none" and not request.md.steps:
        keys |= Recipe.guess(request).keys(request)
    parameters = filled(request, keys)
    return keys | {"md.steps": cautious_steps(parameters)} | noisy_rule(parameters)


def length_key(request: Parameters, length: float) -> Keys:
    """This length, if the run file leaves the choice."""
    return {"md.length": length} if request.md.length == "auto" else {}


def cautious_steps(parameters: Parameters) -> int:
    """Enough to keep δH well below 1."""
    rate = stable_rate(parameters)  # Beyond a small lattice, δH grows as √V δτ^order.
    order = SCHEMES.get(parameters.md.integrator, SCHEMES["leapfrog"]).order
    rate *= max(1, parameters.volume / SMALL) ** (0.5 / order)
    return min(10**5, max(1, math.ceil(parameters.md.time * rate - 1e-9)))


def stable_rate(parameters: Parameters) -> float:
    """The steps in a unit of time that suffice on a small lattice."""
    # The integrator turns unstable at δτ ≈ 1.2/√stiffness. The powers of the mass and the factors
    # come from 4⁴ at β = 4.5, a hard case.
    rate = max(10, 1.4 * math.sqrt(sum(map(_stiffness, parameters.all_factors))))
    shares = {"omelyan": 1, "omelyan4": 0.8, "force-gradient": 0.8, PROCESSED: 1.5}
    return rate * shares.get(parameters.md.integrator, 2)


def _stiffness(factor: FactorTable) -> float:
    """A regulator takes the place of the top of the spectrum, which is of order 1."""
    top = 1.0 if sum(factor.flavors) else max(factor.masses)
    return sum(
        flavors / 4 * (top / max(mass, 1e-9)) ** (1 + flavors / (4 * factor.fields))
        for mass, flavors in factor.terms.items()
        if flavors > 0
    )


def noisy_rule(parameters: Parameters) -> Keys:
    """Accept nearly all that Metropolis would, and seldom estimate the correction.

    Both need a small correction. The automatic degrees of rational functions see to that cheaply.
    """
    if parameters.accept.method != "noisy" or not has_cheap_degrees(parameters):
        return {}
    keys: Keys = {"accept.correction_rate": 0.25}
    if not ("accept.lambda_plus" in given(parameters) or parameters.accept.lambda_minus):
        keys["accept.lambda_plus"] = 0.98
    return keys


def has_cheap_degrees(parameters: Parameters) -> bool:
    """Whether all approximations are rational and automatic, and hold on every field."""
    return not any(factor.degree for factor in parameters.factors) and not any(
        quark.degree or quark.spectrum or quark.force != "rational" for quark in parameters.quarks
    )
