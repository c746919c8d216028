"""The course of a warm-up, as a value that a checkpoint can hold. Nothing here is collective.

It has these stages:

- *Settling* accepts every sound trajectory, until the field has roughly stopped drifting.
- *Ranging* runs long trajectories, and chooses their length. It needs md.length = "auto".
- The *search* runs a few trajectories with each neighbour of the best recipe, and keeps what pays.
- *Confirming* runs the winner afresh, as it won partly by luck, and fixes its number of steps. It
  goes on until the later part of the whole warm-up shows no drift.

A *brief* warm-up knows its recipe, from another run or from a small lattice. It has no search, and
confirms in fewer trajectories. A *cheap* start comes before all this, where it pays. It takes the
way of `approach`, and then holds the search on the small lattice, if there is one.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from prhmc.parameters import Parameters
from prhmc.parameters.keys import Keys, filled
from prhmc.statistics.transients import drifting, has_trend, start_of_equilibrium
from prhmc.tuning.approach import floors, pays, small_size
from prhmc.tuning.guesses import cautious_steps, length_key
from prhmc.tuning.lending import lent_trial
from prhmc.tuning.lengths import LONGEST, USUAL, best_length, scaled
from prhmc.tuning.recipes import Recipe
from prhmc.tuning.steps import cost_of, most_steps, paced, revised, steps_for
from prhmc.tuning.trials import Sample, Trial

FEWEST = 60  # trajectories in which anything can be tuned
_SETTLING = 10  # at least
RANGING = 32  # long trajectories, from which a length is chosen
_BRIEF_SETTLING, _BRIEF_CONFIRMING = 5, 12  # at least
_GAIN = 0.96  # A challenger must cost less than this much of the best so far.
_DOUBT = 0.6  # how much more it may seem to cost before it has run at all
_LONGEST_SERIES, _LONGEST_TRIAL = 10**4, 200


def is_tuned(request: Parameters) -> bool:
    """Without an acceptance step nothing says which step is best."""
    has_steps = request.accept.method != "none" and not request.uses_heatbath
    return has_steps and request.run.tune and request.run.warm_up >= FEWEST


def tries_lengths(request: Parameters) -> bool:
    """Whether the warm-up chooses md.length from trajectories of its own."""
    return is_tuned(request) and request.md.length == "auto" and not request.run.settings_from


@dataclass(frozen=True)
class WarmUp:
    """Checkpoints store it by its fields' names, with those of `Trial`, `Sample` and `Recipe`."""

    trial: Trial | None  # the one that is running, unless nothing is tuned
    stage: Literal["settling", "ranging", "searching", "confirming", "done"] = "settling"
    begun: int = 0  # the trajectory after which the stage began
    best: Trial | None = None
    move: str = ""  # from the best recipe to the trial's
    spent: tuple[str, ...] = ()  # moves that will not be tried again
    series: tuple[tuple[float, ...], ...] = ()  # observables of each trajectory
    samples: int = 4  # trajectories for a challenger
    settling: int = _SETTLING
    condensates: tuple[float, ...] = ()  # of the same trajectories as the series
    length: float = USUAL  # of the next trajectory, if md.length is "auto"
    cheap: bool = False
    brief: bool = False
    lent: Keys | None = None  # what was taken from another run

    @classmethod
    def first(cls, request: Parameters, trajectory: int = 0, lent: Keys | None = None) -> Self:
        cheap = not trajectory and pays(request)
        new = cls(None, begun=trajectory, cheap=cheap, lent=lent)
        if not is_tuned(request):
            return new
        if lent:
            settling = _BRIEF_SETTLING if "start" in request.run.paths else _SETTLING
            trial, length = lent_trial(request, lent), lent.get("md.length", USUAL)
            return replace(new, trial=trial, length=length, settling=settling, brief=True)
        recipe = Recipe.first(request)
        keys = recipe.keys(request) | length_key(request, USUAL)
        steps = request.md.steps or cautious_steps(filled(request, keys))
        return replace(new, trial=Trial(recipe, steps))

    def after(
        self,
        request: Parameters,
        number: int,
        sample: Sample | None,
        observables: tuple[float, ...],
        condensate: float | None = None,
    ) -> Self:
        """The state after the trajectory of this number."""
        new = replace(self, series=(*self.series, observables)[-_LONGEST_SERIES:])
        if condensate is not None:
            new = replace(new, condensates=(*self.condensates, condensate)[-len(new.series) :])
        if self.trial and sample:
            # While the field changes, only the last few trajectories tell.
            kept = self.trial.samples[-2 if self.stage == "settling" else -_LONGEST_TRIAL :]
            new = replace(new, trial=replace(self.trial, samples=(*kept, sample)))
        proceed = {
            "settling": new._approach if self.cheap else new._settle,
            "ranging": new._range,
            "searching": new._search,
            "confirming": new._confirm_briefly if self.is_hurried(request) else new._confirm,
        }
        new = proceed[self.stage](request, number)
        return new.concluded(request) if number >= request.run.warm_up else new

    def concluded(self, request: Parameters) -> Self:
        """The end, with the best that is known, whatever the stage."""
        trial = self.trial
        if self.stage == "ranging":
            return replace(self._with_best_length(request), stage="done")
        if self.stage == "searching" and self.best:
            trial = replace(self.best, steps=steps_for(self.best, request))
        return replace(self, stage="done", trial=trial, cheap=False)

    def is_hurried(self, request: Parameters) -> bool:
        return self.brief and request.run.thermalization == "auto"

    def in_earnest(self, number: int) -> Self:
        """The state in which the chain's own trajectories take over from the cheap ones."""
        fresh = replace(self, series=(), condensates=(), best=None, spent=())
        trial = self.trial and replace(self.trial, samples=())
        return replace(fresh, trial=trial, stage="settling", begun=number, cheap=False)

    def without_trial(self, request: Parameters, number: int) -> Self:
        """The state if the challenger turns out to have no approximations."""
        return replace(self, spent=(*self.spent, self.move))._next_trial(request, number)

    def steady_for(self, slack: float = 0.0) -> int:
        """The last so many trajectories show no drift. Slack allows for an end that is quiet."""
        count = len(self.series)
        return count - max(start_of_equilibrium(x, slack / count) for x in self._watched())

    def in_equilibrium(self) -> bool:
        """The later half must pass the verdict's test for drift.

        That test is lenient with a short, slow series, so two plain signs are asked for as well.
        """
        later = [values[len(values) // 2 :] for values in self._watched()]
        if self.steady_for(slack=10) < 0.4 * len(self.series) or any(map(has_trend, later)):
            return False
        return not any(drifting([(np.arange(len(x), dtype=float), np.array(x)) for x in later]))

    def is_hopeless(self, request: Parameters) -> bool:
        """Whether the best recipe accepts nothing, or few even with the shortest steps."""
        trial = self.trial
        if not (trial and trial.samples):
            return False
        at_limit = not request.md.steps and trial.count(most_steps(request)) >= self.samples
        return trial.acceptance(trial.steps) < (0.4 if at_limit else 0.05)

    def _watched(self) -> list[tuple[float, ...]]:
        """Each observable's values. A stored warm-up may lack the earlier condensates."""
        complete = len(self.condensates) == len(self.series)
        return [*zip(*self.series, strict=True), *[self.condensates] * complete]

    def _approach(self, request: Parameters, number: int) -> Self:
        if number < len(floors(request)):
            return self
        if not (self.trial and small_size(request)):
            return self.in_earnest(number)
        if self.brief:
            return self._searched(self.trial, number)
        # A small lattice lacks the lowest modes, and so belittles the use of regulators.
        return replace(self, stage="searching", begun=number, spent=("regulators-",))

    def _searched(self, trial: Trial, number: int) -> Self:
        """The state once the recipe is known."""
        if not self.cheap:
            return replace(self, stage="confirming", begun=number, trial=trial)
        return replace(self, trial=trial, brief=True, settling=_BRIEF_SETTLING).in_earnest(number)

    def _settle(self, request: Parameters, number: int) -> Self:
        count, last = len(self.series), request.run.warm_up
        calm = min(7, self.settling) if self.brief else 7
        steady = count >= self.settling and self.steady_for() >= max(calm, 0.3 * count)
        if not (steady or number >= last - min(80, 2 * last // 3)):
            return replace(self, trial=self.trial and paced(self.trial, request))
        trial = self.trial and Trial(self.trial.recipe, self.trial.steps)
        if trial and request.md.length == "auto" and not self.lent:
            return replace(self._at_length(LONGEST, trial), stage="ranging", begun=number)
        if self.trial and self.brief:
            return self._searched(replace(self.trial, tolerance=None), number)
        return replace(
            self, stage="searching" if trial else "confirming", begun=number, trial=trial
        )

    def _range(self, request: Parameters, number: int) -> Self:
        assert self.trial
        if number - self.begun < min(RANGING, (request.run.warm_up - self.begun) // 3):
            return replace(self, trial=paced(self.trial, request))
        ranged = self._with_best_length(request)
        return replace(ranged, stage="confirming" if self.brief else "searching", begun=number)

    def _with_best_length(self, request: Parameters) -> Self:
        assert self.trial
        trial = self.trial
        if trial.samples:
            trial = replace(trial, steps=steps_for(trial, request))
        is_open = request.md.length == "auto"  # The user may have fixed it meanwhile.
        return self._at_length(best_length(trial) if is_open else self.length, trial)

    def _at_length(self, length: float, trial: Trial) -> Self:
        """With a new trial, whose steps are about as long as those of this one."""
        steps = scaled(trial.steps, length / self.length)
        return replace(self, length=length, trial=Trial(trial.recipe, steps))

    def _search(self, request: Parameters, number: int) -> Self:
        assert self.trial
        trial, best, count = paced(self.trial, request), self.best, len(self.trial.samples)
        if not best and trial.count(most_steps(request)) >= self.samples:  # No recipe mends that.
            return self._searched(trial, number if self.cheap else self.begun)
        to_beat = _GAIN * cost_of(best, request) if best else math.inf
        # The more trajectories it has had, the less it may lag behind.
        margin = 1 + _DOUBT * max(0, self.samples - count) / self.samples
        hopeless = count >= 2 and cost_of(trial, request, hoping=True) > margin * to_beat
        # A winner must have run its best steps a few times, or luck would make it hard to beat.
        steps, wins = steps_for(trial, request), cost_of(trial, request) < to_beat
        lacking = math.ceil(0.75 * self.samples) - trial.count(steps)
        known = lacking <= 0 and count >= self.samples and trial.count(trial.steps) > 0
        if not (hopeless or known or count >= 2 * self.samples):
            urgent = wins and 0 < 2 * self.samples - count <= lacking
            return replace(self, trial=replace(trial, steps=steps) if urgent else trial)
        spent = self.move
        if wins:
            best, spent = trial, self.move.translate(str.maketrans("+-", "-+"))
        return replace(self, best=best, spent=(*self.spent, spent))._next_trial(request, number)

    def _next_trial(self, request: Parameters, number: int) -> Self:
        assert self.best
        recipe, steps = self.best.recipe, steps_for(self.best, request)
        budget = min(10 * self.samples, (request.run.warm_up - self.begun) // 2 - self.samples)
        for move, other in recipe.variations(request).items():
            if move not in self.spent and number <= self.begun + budget:
                # It starts with about as many forces.
                ratio = recipe.forces / other.forces
                trial = Trial(other, request.md.steps or math.ceil(ratio * steps))
                return replace(self, trial=trial, move=move)
        tolerance = self.best.tolerance if self.cheap else None  # The settling finds none.
        return self._searched(Trial(recipe, steps, tolerance), number)

    def _confirm(self, request: Parameters, number: int) -> Self:
        trial, count, window = self.trial, number - self.begun, 2 * self.samples
        left, enough = request.run.warm_up - number, count >= 3 * window
        may_end = enough and request.run.thermalization == "auto"
        may_end = may_end and (self.is_hopeless(request) or self.in_equilibrium())
        if trial and (left <= 0 or (count >= window and count % self.samples == 0)):
            # Fewer steps are tried only while there is time to confirm them.
            hoping = left >= 2 * window and (count <= 3 * window or not may_end)
            trial = revised(trial, request, hoping)
        if trial:  # Steps are safe if they, or fewer, have been run often enough.
            safe = sum(sample.steps <= trial.steps for sample in trial.samples)
            may_end &= trial.count(trial.steps) >= 4 * window or (
                count >= 5 * window and safe >= window
            )
        return replace(self, trial=trial, stage="done" if may_end else "confirming")

    def _confirm_briefly(self, request: Parameters, number: int) -> Self:
        """Once the steps are fitted, they change only if the field drifts away from them."""
        assert self.trial
        trial, count = replace(self.trial, samples=self.trial.samples[-24:]), number - self.begun
        if count <= _BRIEF_CONFIRMING // 2:
            trial = paced(trial, request)
        elif count <= _BRIEF_CONFIRMING or not 0.76 < trial.acceptance(trial.steps) < 0.95:
            hoping = count > _BRIEF_CONFIRMING and trial.count(trial.steps) >= self.samples
            trial = replace(trial, steps=steps_for(trial, request, hoping))
        safe = sum(sample.steps <= trial.steps for sample in trial.samples) >= self.samples
        may_end = count >= _BRIEF_CONFIRMING and safe
        may_end = may_end and (self.is_hopeless(request) or self.in_equilibrium())
        return replace(self, trial=trial, stage="done" if may_end else "confirming")
