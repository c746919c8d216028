"""A trial's steps, within what the run file allows. Nothing here is collective."""

import math
from dataclasses import replace

from prhmc.parameters import Parameters
from prhmc.tuning.guesses import cautious_steps
from prhmc.tuning.lengths import LONGEST
from prhmc.tuning.trials import Trial


def steps_for(trial: Trial, request: Parameters, hoping: bool = False) -> int:
    """If we are `hoping`, they may be fewer than any that have been run."""
    steps = trial.promising_steps() if hoping else trial.best_steps()
    return request.md.steps or min(steps, most_steps(request))


def most_steps(request: Parameters) -> int:
    """If δH is still large there, the step size is not its cause."""
    room = 10 * math.sqrt(max(1, request.gauge.beta / 10))
    longest = request.with_md(length=LONGEST) if request.md.length == "auto" else request
    return min(10**5, math.ceil(room * cautious_steps(longest)))


def cost_of(trial: Trial, request: Parameters, hoping: bool = False) -> float:
    return trial.cost(steps_for(trial, request, hoping), near=steps_for(trial, request))


def paced(trial: Trial, request: Parameters) -> Trial:
    return replace(trial, steps=steps_for(trial, request, hoping=True))


def revised(trial: Trial, request: Parameters, hoping: bool) -> Trial:
    """With other steps, if those are clearly better."""
    steps = steps_for(trial, request, hoping)
    pays = cost_of(trial, request, hoping) < 0.98 * trial.cost(trial.steps)
    return replace(trial, steps=steps) if pays and (hoping or steps > trial.steps) else trial
