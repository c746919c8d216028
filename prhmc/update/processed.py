"""The leapfrog with other ends, which gives a smaller δH for each force than Omelyan's scheme.

Evenly spaced kicks allow the longest steps, and suffer least from a force that changes fast. With
the step h they conserve a shadow of H, which differs from it by

    h² (A/12 − B/24),   A = the second derivative of S along the path,   B = the force squared.

So δH arises only at the ends. Moving the first and the last kick inwards is a change of variables
there, or *processing* (Blanes, Calvo, Casas and Sanz-Serna, arXiv:2011.04401). It turns that into

    h² ((1/12 − c) A − (1/24 − c) B),

for any c. The moves read the same backwards, so the trajectory stays reversible.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import mul
from typing import Self, TypeAlias

from prhmc.actions.quarks import QuarkAction
from prhmc.update.hamiltonian import State
from prhmc.update.integrator import Integrator, Kick, merged
from prhmc.update.observer import NOBODY, Observer

_C = 1 / 14  # It is best at 1/16 for harmonic modes, and measured for quarks.
# The first and the last step are longer by this part of the finest step. That about cancels the
# ends' error of third order.
_MARGIN = 0.2

Deed: TypeAlias = list[Kick] | float  # some kicks, or the time of a drift


class ProcessedLeapfrog(Integrator):
    """The time scales kick on one grid, so that the quarks' forces share their smearing.

    Only the finest does not. The gauge force is large and smooth, and follows `scheme` in each gap.
    """

    def evolve(self, start: State, observer: Observer = NOBODY) -> State:
        """On the way H has the plain leapfrog's error. So observers see shorter trajectories."""
        steps, state = self.scales[0].steps, start.copy()
        whole, done = self._deeds(steps), 0
        if observer.wants(0):
            observer.see(0, start)
        for step, fork in zip(range(1, steps), self._forks(), strict=False):
            self._do(whole[done:fork], state, observer)
            if observer.wants(step):
                ending = self._deeds(step)[fork:]
                observer.see(step, self._uncounted()._do(ending, state.copy(), observer))
            done = fork
        self._do(whole[done:], state, observer).links.reunitarise()
        if observer.wants(steps):
            observer.see(steps, state)
        return state

    def moves(self, steps: int | None = None) -> Iterator[tuple[list[Kick], float]]:
        """Those of the whole trajectory, or of one that ends after some of its steps."""
        grid, finest = self._grid(steps or self.scales[0].steps), len(self.scales) - 1
        order: list[tuple[int, float, float]] = []
        for now, then in itertools.pairwise(sorted(grid)):
            order += [*grid[now], *self._nested(finest, then - now)]
        return merged(order, len(self.scales))

    def _grid(self, steps: int) -> dict[float, list[Kick]]:
        """The kicks at each time. The two ends are there too, and have none."""
        counts = list(itertools.accumulate((scale.steps for scale in self.scales[:-1]), mul))
        tick = self.length / (counts[-1] + 2 * _MARGIN)  # the finest step
        ticks = counts[-1] // counts[0] * steps
        end = (ticks + 2 * _MARGIN) * tick
        grid: dict[float, list[Kick]] = defaultdict(list, {0.0: [], end: []})
        for level, count in enumerate(counts):
            stride = counts[-1] // count
            step = stride * tick
            outer = step / 2 + _MARGIN * tick  # the time that the first kick stands for
            first = outer / 2 + (_C - 1 / 8) * step**2 / outer
            for time in first, end - first:
                grid[time].append(Kick(level, outer, 0.0))
            for n in range(stride, ticks, stride):
                grid[(n + _MARGIN) * tick].append(Kick(level, step, 0.0))
        return grid

    def _deeds(self, steps: int) -> list[Deed]:
        """The gauge force's kicks come apart, as they also depend on the gap that follows."""
        deeds: list[Deed] = []
        for kicks, drift in self.moves(steps):
            deeds += [kicks[:-1], kicks[-1:], drift]
        return deeds

    def _forks(self) -> Iterator[int]:
        """How many deeds the trajectories of 1, 2, … steps share with any longer one."""
        one, two = self._deeds(1), self._deeds(2)
        shared = next(n for n, deed in enumerate(one) if deed != two[n])
        return itertools.count(shared, len(two) - len(one))

    def _do(self, deeds: Sequence[Deed], state: State, observer: Observer) -> State:
        for deed in deeds:
            if isinstance(deed, list):
                self._kick(deed, state, observer)
            elif deed:
                state.links.drift(deed, state.momenta)
        return state

    def _uncounted(self) -> Self:
        scales = [
            replace(s, terms=[t.uncounted() if isinstance(t, QuarkAction) else t for t in s.terms])
            for s in self.scales
        ]
        return replace(self, scales=scales)
