"""What a warm-up tells its user. Nothing here is collective."""

import math
from collections.abc import Iterator

from prhmc.domain.grid import spell
from prhmc.parameters import Parameters
from prhmc.parameters.keys import filled
from prhmc.tuning.approach import floor_after, small_size
from prhmc.tuning.settings import Settings
from prhmc.tuning.tuner import Promise
from prhmc.tuning.warm_up import WarmUp


def news(before: WarmUp, settings: Settings) -> Iterator[str]:
    """What a trajectory has changed, other than the steps."""
    now = settings.warm_up
    if now and before.cheap:
        yield from _cheap_news(before, now, settings.request)
        if now.stage == "settling":
            return
    if not (now and now.trial and before.trial):
        return
    if now.stage == "ranging":
        if before.stage != "ranging":
            yield f"Warm-up: seeing how far trajectories of length {now.length:g} move the field."
        return
    if before.stage == "ranging" and settings.request.md.length == "auto":
        yield f"Warm-up: an independent sample is cheapest at length {now.length:g}."
    if now.stage != before.stage or now.trial.recipe != before.trial.recipe:
        doing = "confirming" if now.stage == "confirming" else "trying"
        recipe = filled(settings.request, now.trial.recipe.keys(settings.request))
        yield f"Warm-up: {doing} {_describe(recipe)}."


def _cheap_news(before: WarmUp, now: WarmUp, request: Parameters) -> Iterator[str]:
    size = small_size(request)
    if not now.cheap:
        yield f"Warm-up: going on with the true quarks{' on the whole lattice' * bool(size)}."
    elif now.stage != before.stage:
        yield "Warm-up: trying settings on the small lattice, always from the same field."
    elif now.stage == "settling":
        done = now.begun + len(now.series)
        if done == 1 or floor_after(request, done) != floor_after(request, done - 1):
            floor = floor_after(request, done)
            heavy = "no quarks" if floor == math.inf else f"no quark lighter than {floor:g}"
            where = f", on a {spell(size)} lattice that is repeated" if size else ""
            yield f"Warm-up: a cheap start with {heavy if floor else 'loose solves'}{where}."


def describe_promise(promise: Promise) -> str:
    return f"It should accept {100 * promise.acceptance:.0f} ± {100 * promise.error:.0f}%."


def _describe(parameters: Parameters) -> str:
    md, factors = parameters.md, parameters.all_factors
    regulators = sorted({mass for f in factors for mass, n in f.terms.items() if n < 0})
    parts = [md.integrator, f"gauge_steps = {md.gauge_steps}"]
    if factors:
        parts.append(f"{sum(factor.fields for factor in factors)} pseudofermion(s)")
    if regulators:
        parts.append(f"split at {regulators}")
    if parameters.deepest_level:
        parts.append(f"{parameters.deepest_level + 1} time scales for quarks")
    return ", ".join(parts)
