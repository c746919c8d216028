"""What a search does next, as a pure function of its rounds and their data. It needs no MPI.

1. Short chains, the *scouts*, bisect the range down to the steepest step of the order parameter.
2. One point there is *kept*. It moves while the susceptibility is much higher close by.
3. If the peak is too broad to be seen from one point, further ones join it on its flanks.
4. The kept points run on until they are healthy, and β_c has the wanted error.

Only the kept points enter the result. benchmarks/locating.md shows that its error holds.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

from prhmc.analysis.scans.beta_curves import BetaFamily, beta_of
from prhmc.analysis.scans.ensembles import Ensemble, problems_of
from prhmc.analysis.scans.transition import Transition, headline_of
from prhmc.campaign.locating.lengths import (
    BLIND,
    FAST,
    SCOUTING,
    SLOW,
    cure,
    final_stage,
    growth,
    longer,
    within_the_limit,
)
from prhmc.campaign.locating.sketch import Sketch, rounded
from prhmc.campaign.locating.summit import Summit
from prhmc.io.folders.search import Ending, Leg, Round, Search
from prhmc.statistics.peaks import Peak

_HIGHER = 1.5  # At a first-order transition, a point is then 0.66/σ from the peak.
_SPACING = 1.5  # of the kept points, in 1/σ
_LEAP = 2.5  # times as far at most, where the histograms further out are narrower
_SHARP, _SLOPE = 1.8, 0.7  # A leap so much longer marks a sharp peak. This share is its slope.
_LONG = 700  # trajectories. To lengthen such a chain costs more than a new flank.
_NEAR = 2.0  # Points that are further from the peak, in 1/σ, say little about its place.
# Chains beside a sharp peak look healthy while they keep to one phase. But only their changes of
# phase tell where the two weigh alike. A chain of 60 τ_int at the peak has about so many.
PASSAGES = 30
# The first verdict that passes is often narrow, and then widens the errors. Such a margin is meant
# for a chain of a given length, and would leave a search's error too large.
_NARROW = 0.2
_INCURABLE = "stuck", "inexact", "violations"

Step = Round | Ending


def decide(search: Search, points: Sequence[Ensemble]) -> Step:
    """The points hold all the rounds so far, and rise in β. Their streams are in order."""
    step = _Decision(search, points).step()
    return within_the_limit(search, step) if isinstance(step, Round) else step


class _Decision:
    def __init__(self, search: Search, points: Sequence[Ensemble]) -> None:
        self.search, self.kept, self.lengths = search, search.kept, search.lengths
        self.points = {beta_of(point): point for point in points}

    @cached_property
    def sketch(self) -> Sketch:
        points = list(self.points.values())
        return Sketch(points, headline_of([BetaFamily(points, {})]) or "plaquette")

    @property
    def _unit(self) -> float:
        """1/σ at the peak."""
        return min(map(self.sketch.unit, self.kept))

    def step(self) -> Step:
        return self._give_up() or self._scout() or self._place() or self._heal() or self._sharpen()

    def _give_up(self) -> Ending | None:
        """A scout may be inexact, but it must move."""
        for beta, point in self.points.items():
            for problem in problems_of([point]):
                if problem.kind in (_INCURABLE if beta in self.kept else ["stuck"]):
                    advice = "Running on does not cure that, so begin again in a new folder."
                    return Ending(outcome="problem", message=f"{problem.message} {advice}")
        return None

    def _scout(self) -> Round | None:
        """The low end runs alone, as the others take its settings. Those suit both phases.

        A new end keeps no point: in a wider range the peak may lie far from the old ones.
        """
        low, high = self.search.near or self.search.range
        for beta in (beta for beta in (low, high) if beta not in self.points):
            leg = Leg(beta=beta, stream=0, trajectories=SCOUTING)
            leg.start = "hot" if beta == low else "cold"
            return Round(purpose=f"scouts beta = {beta}", legs=[leg])
        if (middle := self.sketch.hidden_jump()) is None:
            return None
        return Round(purpose=f"scouts beta = {middle}", legs=self._new(middle), kept=self.kept)

    def _place(self) -> Round | None:
        if not self.kept:
            return self._keep([self.sketch.first_guess()])
        if (higher := self.sketch.higher_than(self.kept, _HIGHER)) is None:
            return None
        # A move discards the passages so far, so with many of them it must promise more.
        done = min(0.5, self.sketch.passages(self.kept, higher) / PASSAGES)
        if self.sketch.higher_than(self.kept, _HIGHER * (1 + done)) is None:
            return None
        beta = self._within_range(self.sketch.point_for(higher))
        return None if beta in self.kept else self._keep([beta])

    def _heal(self) -> Round | None:
        if not (ill := [beta for beta in self.kept if self.points[beta].health.problems]):
            return None
        kinds = dict.fromkeys(kind for beta in ill for kind in self.points[beta].health.kinds)
        factors = {b: cure(self.points[b], self.sketch.passages([b], b)) for b in ill}
        top, slopes = self._slopes(ill)
        factors = {beta: factors[beta] for beta in ill if beta not in slopes} or {top: SLOW}
        step = self._run_on(factors, f"runs on to cure {', '.join(kinds)}")
        return step.model_copy(update={"kept": [b for b in self.kept if b not in slopes]})

    def _sharpen(self) -> Step:
        """All kept points are healthy."""
        transition = Transition(BetaFamily([self.points[beta] for beta in self.kept], {}))
        for (left, right), _ in transition.family.coverage.gaps:
            middle = rounded((left + right) / 2, right - left)
            return self._keep([*self.kept, middle])
        if not (summit := Summit.of(transition)):
            shortest = min(self.kept, key=lambda beta: self.lengths[beta, 0])
            return self._run_on({shortest: FAST}, "runs on to reweight")
        flanks = {self._beyond(side) for side in summit.open_sides} - {*self.kept}
        if flanks:
            return self._keep([*self.kept, *flanks])
        if reason := summit.why_no_peak(*self.search.range):
            return Ending(outcome="no-peak", message=reason)
        if not (transition.peak and transition.is_sound and summit.is_distinct):
            return self._make_out(summit)
        nearest = min(self.kept, key=lambda beta: abs(beta - summit.beta))
        if (passages := self.sketch.passages(self.kept, summit.beta)) < PASSAGES:
            factor = growth(PASSAGES / max(1, passages))
            return self._run_on({nearest: factor}, "runs on for more changes of phase")
        if transition.peak.margin > _NARROW:
            return self._run_on({nearest: SLOW}, "runs on past a narrow verdict")
        return self._reach_the_error(transition, transition.peak, summit)

    def _make_out(self, summit: Summit) -> Round:
        """A short chain further out shows a fall sooner than a long one on the top."""
        ends = {-1: self.kept[0], 1: self.kept[-1]}
        bare = [s for s in summit.unsure_sides if s * (ends[s] - summit.beta) < self._unit / 2]
        flanks = {self._beyond(side) for side in bare} - {*self.kept}
        if flanks and max(self.lengths[beta, 0] for beta in self.kept) > _LONG:
            return self._keep([*self.kept, *flanks])
        return self._level(self.kept, BLIND, "runs on to make out the peak")

    def _reach_the_error(self, transition: Transition, peak: Peak, summit: Summit) -> Step:
        found = f"beta_c = {_with_error(peak.beta.mean, peak.beta.error)}"
        if (excess := peak.beta.error / self.search.error) <= 1:
            message = f"The search has found {found}, from the peak for {transition.quantity}."
            return Ending(outcome="located", message=message, transition=transition.to_dict())
        return self._level(self._near(summit), final_stage(excess), f"runs on from {found}")

    def _level(self, betas: Sequence[float], factor: float, purpose: str) -> Round:
        """Bring these points to a multiple of their mean length."""
        goal = factor * sum(self.lengths[beta, 0] for beta in betas) / len(betas)
        return self._run_on({beta: goal / self.lengths[beta, 0] for beta in betas}, purpose)

    def _near(self, summit: Summit) -> list[float]:
        distances = {beta: abs(beta - summit.beta) / self._unit for beta in self.kept}
        return [
            beta for beta in self.kept if distances[beta] <= max(_NEAR, min(distances.values()))
        ]

    def _slopes(self, ill: Sequence[float]) -> tuple[float, list[float]]:
        """The point on top of a peak, and if that is sharp, the ill ones on its slopes.

        Those would take as long as the top, and add little. One that has come back is needed.
        """
        heights = self.sketch.heights(self.kept)
        high = (beta for beta in self.kept if _HIGHER * heights[beta] >= max(heights.values()))
        top = max(high, key=lambda beta: self.lengths[beta, 0])
        low, up = (self._leap(top, side) for side in (-1, 1))
        if (low + up) / 2 < _SHARP * _SPACING * self.sketch.unit(top):
            return top, []
        near = (beta for beta in ill if beta != top and -low < (beta - top) / _SLOPE < up)
        return top, [beta for beta in near if not self.search.has_dropped(beta)]

    def _leap(self, beta: float, side: int) -> float:
        """The distance to a flank. Beside a sharp peak it skips the slope."""
        unit, outer = map(self.sketch.unit, [beta, (min if side < 0 else max)(self.points)])
        return _SPACING * min(max(unit, outer), _LEAP * unit)

    def _beyond(self, side: int) -> float:
        """The next point on the side −1 or 1, or the last one if the range has no room for it."""
        last = self.kept[0 if side < 0 else -1]
        unit = self.sketch.unit(last)
        beta = self._within_range(self.sketch.point_for(last + side * self._leap(last, side)))
        return beta if side * (beta - last) > unit / 3 else last

    def _within_range(self, beta: float) -> float:
        return min(max(beta, self.search.range[0]), self.search.range[1])

    def _keep(self, betas: Sequence[float]) -> Round:
        """No old chain runs beside a new one, whose start might then not stay on the disk."""
        kept = sorted({*betas})
        joining = [beta for beta in kept if beta not in self.kept] or kept
        purpose = f"keeps beta = {', '.join(map(str, kept))}"
        legs = [leg for beta in joining for leg in self._new(beta)]
        legs = legs or self._run_on(dict.fromkeys(joining, BLIND), purpose).legs
        return Round(purpose=purpose, legs=legs, kept=kept)

    def _new(self, beta: float) -> list[Leg]:
        """The streams that a point lacks. They begin in the two phases by turns."""
        parents, length = self.sketch.parents(beta), self.lengths.get((beta, 0), SCOUTING)
        return [
            Leg(beta=beta, stream=stream, trajectories=length, start=parents[stream % 2])
            for stream in range(self.search.streams)
            if (beta, stream) not in self.lengths
        ]

    def _run_on(self, factors: Mapping[float, float], purpose: str) -> Round:
        legs = [
            Leg(beta=beta, stream=stream, trajectories=longer(length, factors[beta]))
            for (beta, stream), length in sorted(self.lengths.items())
            if factors.get(beta, 1) > 1
        ]
        return Round(purpose=purpose, legs=legs, kept=self.kept)


def _with_error(mean: float, error: float) -> str:
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{mean:.{digits}f} ± {error:.{digits}f}"
