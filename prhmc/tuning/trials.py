"""What some trajectories say about a recipe, at any number of steps. Nothing is collective."""

import math
import statistics
from collections.abc import Iterable
from dataclasses import dataclass

from prhmc.tuning.recipes import Recipe
from prhmc.update.integrator import SCHEMES

# The cheapest steps may accept less than this. But there rare fields do far more harm than a few
# trajectories show, and saving the last steps gains little.
_AMPLE = 0.83
_MOST_STEPS = 10**5


@dataclass(frozen=True)
class Sample:
    """One trajectory."""

    steps: int
    errors: tuple[float, ...]  # values of |δH|, between its ends or between points far apart
    ends: float  # the price of its heatbath and action
    dynamics: float  # and of the rest
    path: tuple[tuple[float, ...], ...] = ()  # slow quantities at equal intervals, if they count
    solves: float = 0.0  # the part of `dynamics` that is spent in solves, where there is a path


@dataclass(frozen=True)
class Trial:
    recipe: Recipe
    steps: int  # of its next trajectory
    tolerance: float | None = None  # of the force, once it has been found
    samples: tuple[Sample, ...] = ()
    ceiling: float = 0.0  # of the force's solver, if the warm-up has ended with Chebyshev's

    def count(self, steps: int) -> int:
        return sum(sample.steps == steps for sample in self.samples)

    def chances(self, steps: int, near: int | None = None) -> list[float]:
        """For each trajectory that is telling, Metropolis's chance to accept at these steps.

        In equilibrium that is the mean of 2 / (1 + exp |δH|), and δH goes as a power of the step.
        Longer steps may have been unstable, so only the nearest of those count. Shorter steps
        cannot show an instability, so they count only until there are enough of these.
        """
        order, near = SCHEMES[self.recipe.integrator].order, near or steps
        run = [sample.steps for sample in self.samples]
        nearest = max((n for n in run if n <= near), default=min(run))
        reach = 1.1 if self.count(nearest) >= 8 else 1.5
        return [
            statistics.fmean(_chance(x * (sample.steps / steps) ** order) for x in sample.errors)
            for sample in self.samples
            if nearest / 1.1 <= sample.steps <= reach * max(near, nearest)
        ]

    def acceptance(self, steps: int) -> float:
        return statistics.fmean(self.chances(steps))

    def price(self, steps: int) -> float:
        forces = SCHEMES[self.recipe.integrator].forces
        return statistics.fmean(
            sample.ends + sample.dynamics * (forces * steps + 1) / (forces * sample.steps + 1)
            for sample in self.samples
        )

    def cost(self, steps: int, near: int | None = None) -> float:
        """Of an accepted trajectory, with a penalty for accepting few."""
        acceptance = statistics.fmean(self.chances(steps, near))
        return self.price(steps) / acceptance * max(1, _AMPLE / acceptance) ** 2

    def best_steps(self) -> int:
        """Fewer steps than were run might be unstable, so they are no choice."""
        run = [sample.steps for sample in self.samples]
        return min(_between(min(run), 1.5 * max(run) + 1, run), key=self.cost)

    def promising_steps(self) -> int:
        """The best, or somewhat fewer if those look better and have not been tried."""
        best = self.best_steps()
        worse = max((s.steps for s in self.samples if s.steps < best), default=0)
        fewer = _between(max(worse + 1, math.floor(0.8 * best)), best, [best])
        steps = min(fewer, key=lambda steps: self.cost(steps, near=best))
        return steps if self.cost(steps, near=best) < 0.98 * self.cost(best) else best


def _chance(error: float) -> float:
    """Its floor keeps a hopeless δH apart from one that is more so."""
    return max(1 - math.tanh(error / 2), 1e-3 / (1 + error))


def _between(low: int, high: float, known: Iterable[int]) -> list[int]:
    """Numbers of steps, a few percent apart."""
    steps, choices = low, {*known}
    while steps <= min(high, _MOST_STEPS):
        choices.add(steps)
        steps += 1 + steps // 25
    return sorted(choices)
