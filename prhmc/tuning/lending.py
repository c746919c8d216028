"""The settings of another run, the lender, rescaled to suit a new one. Nothing is collective."""

import math
from contextlib import suppress

from prhmc.errors import InputError
from prhmc.keytypes import show
from prhmc.parameters import Parameters
from prhmc.parameters.keys import Keys, filled, flat, given, traits
from prhmc.tuning.guesses import CAUTIOUS_TOLERANCE, length_key, stable_rate
from prhmc.tuning.recipes import Recipe
from prhmc.tuning.trials import Trial
from prhmc.update.integrator import SCHEMES
from prhmc.update.reversal import energy_limit

_BETA_RATIO, _MASS_RATIO = 1.2, 2  # Beyond these, the guesses are as good.


def rescaled(lender: Parameters, request: Parameters) -> Keys:
    """Values for the keys of the molecular dynamics. The user's own keys win over them.

    The lender must have no key left open. Degrees, λ₊ and the action's tolerance are not among
    these keys, because they follow from the volume without any trial.
    """
    if reason := obstacle(lender, request):
        raise InputError(
            f"Its settings do not suit this run, because {reason}. Name a run that is more like "
            "this one, or leave the key out."
        )
    if request.uses_heatbath:
        return {}
    keys: Keys = {"md.integrator": lender.md.integrator, "md.gauge_steps": lender.md.gauge_steps}
    keys |= length_key(request, lender.md.time)
    keys |= _splitting(lender, filled(request, keys))
    new = filled(request, keys)
    keys["md.steps"] = new.md.steps or _steps(lender, new)
    if request.quarks:
        keys["solver.force_tolerance"] = _tolerance(lender, new)
        if _lends_its_solver(lender, new):  # Links at a lower β are rougher, which widens K.
            rougher = max(1, lender.gauge.beta / new.gauge.beta) if new.gauge.beta else 1
            keys["solver.force_ceiling"] = round(rougher * lender.solver.force_ceiling, 2)
    return keys


def unfinished(lender: Parameters) -> Parameters:
    """A lender that is in its warm-up, whose tolerance has not been tested for reversibility."""
    tolerance = min(lender.solver.force_tolerance, CAUTIOUS_TOLERANCE)
    solver = lender.solver.model_copy(update={"force_tolerance": tolerance})
    return lender.model_copy(update={"solver": solver}) if lender.run.tune else lender


def lent_trial(request: Parameters, lent: Keys) -> Trial:
    """The one that begins with these rescaled keys. Its force's solver is left to be found."""
    md = filled(request, lent).md
    own = "md.steps", "md.length", "solver.force_tolerance", "solver.force_ceiling"
    rest = {name: value for name, value in lent.items() if name not in own}
    return Trial(Recipe(md.integrator, md.gauge_steps, lent=rest), lent["md.steps"])


def obstacle(lender: Parameters, request: Parameters) -> str | None:
    """Why nothing can be learnt from the lender, if that is so."""
    if lender.uses_heatbath and not request.uses_heatbath:
        return "that one uses the heatbath, and so has no steps"
    theirs, ours = _kind(lender), _kind(request)
    for name in theirs:
        if theirs[name] != ours[name]:
            return f"{name} is {show(theirs[name])} there and {show(ours[name])} here"
    if lender.accept.method != request.accept.method and "none" in (
        lender.accept.method,
        request.accept.method,
    ):
        return 'only one of the two has accept.method = "none"'
    pairs = [("gauge.beta", lender.gauge.beta, request.gauge.beta, _BETA_RATIO)]
    for index, (old, new) in enumerate(zip(lender.quarks, request.quarks, strict=True)):
        pairs.append((f"quarks[{index}].mass", old.mass, new.mass, _MASS_RATIO))
    for name, there, here, ratio in pairs:
        if max(there, here) > ratio * min(there, here):
            return f"{name} is {there:g} there and {here:g} here, over a factor of {ratio} apart"
    return None


def _kind(parameters: Parameters) -> Keys:
    return {
        "gauge.action": parameters.gauge.action,
        "the list of flavors": [quark.flavors for quark in parameters.quarks],
        "fermions.action": parameters.fermions.action if parameters.quarks else None,
    }


def _splitting(lender: Parameters, request: Parameters) -> Keys:
    """The lender's, with the new masses. If the user's keys or those masses forbid it, a guess."""
    theirs, ours, taken = flat(lender), flat(request), given(request)
    names = [name for name in theirs if traits(name).tuned and "splitting" in traits(name).made_for]
    keys = {name: theirs[name] for name in names if name.startswith(("quarks", "md.inner"))}
    if lender.factors:
        masses = {a.mass: b.mass for a, b in zip(lender.quarks, request.quarks, strict=True)}
        keys["factors"] = [
            factor.model_dump(mode="json", exclude={"degree"})
            | {"masses": [masses.get(mass, mass) for mass in factor.masses]}
            for factor in lender.factors
        ]
    own = [name for name in taken if {"splitting", "nesting"} & {*traits(name).affects}]
    # Factors would silently replace a quark's own keys.
    if not (lender.factors and own) and all(theirs.get(name) == ours.get(name) for name in own):
        with suppress(ValueError):
            filled(request, keys)
            return keys
    guess = Recipe.guess(request)
    return guess.keys(request) if guess.applied(request) else {}


def _steps(lender: Parameters, new: Parameters) -> int:
    """The variance of δH goes as V δτ^(2 order), and is to stay the same."""
    growth = new.md.time * stable_rate(new) / (lender.md.time * stable_rate(lender))
    if new.accept.method != "none":  # Without the rule, the error of a mean depends on δτ alone.
        growth *= (new.volume / lender.volume) ** (0.5 / SCHEMES[new.md.integrator].order)
    # On a smaller lattice δH would allow steps so long that they are unstable.
    stable = min(lender.steps / lender.md.time, stable_rate(new)) * new.md.time
    fewest = 0.7 * stable if new.volume < lender.volume else 1
    return min(10**5, math.ceil(max(lender.steps * growth, fewest) - 1e-9))


def _lends_its_solver(lender: Parameters, new: Parameters) -> bool:
    """Whether both have Chebyshev's, unless the new one gives a tolerance, which may be CG's."""
    own = {"solver.force_tolerance", "solver.force_ceiling"} & given(new)
    return bool(lender.solver.force_ceiling and (new.solver.force_ceiling or not own))


def _tolerance(lender: Parameters, new: Parameters) -> float:
    """A force's error changes H by tolerance × √V, and by more for light quarks or long paths.

    With CG that is also what a round trip misses, for which a larger lattice has more room.
    """
    room = math.sqrt(lender.volume / new.volume)
    if not lender.solver.force_ceiling:
        room *= energy_limit(new.volume) / energy_limit(lender.volume)
    elif not _lends_its_solver(lender, new):
        return CAUTIOUS_TOLERANCE
    lighter = min(b.mass / a.mass for a, b in zip(lender.quarks, new.quarks, strict=True))
    factor = min(1, room) * min(1, lighter) * min(1, lender.md.time / new.md.time)
    tolerance = lender.solver.force_tolerance
    # Below 1e-6 rounding is the larger error.
    return min(tolerance, max(1e-6, float(f"{factor * tolerance:.3g}")))
