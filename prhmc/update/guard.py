"""Watching that the spectrum of M stays within the ranges that the user gave."""

import math
from collections.abc import Callable, Sequence

from prhmc.actions.plan import QuarkPlan, safe_spectrum
from prhmc.domain.streams import Streams
from prhmc.errors import RunError
from prhmc.fields.gauge import GaugeField
from prhmc.operators.staggered import OneLink
from prhmc.solvers.lanczos import extreme_eigenvalues

_TOLERANCE = 1e-3
_ROUNDING = 1e-9  # A range may start at 0.01 for m = 0.1, though 0.1² is not quite that.


class SpectrumGuard:
    """Costs nothing where the ranges are the safe bounds, and a Lanczos run a field otherwise."""

    def __init__(
        self,
        fermions: OneLink,
        plans: Sequence[QuarkPlan],
        method: str,
        warn: Callable[[str], None],
    ) -> None:
        self.fermions, self.method, self.warn = fermions, method, warn
        self.watched = {index: plan for index, plan in enumerate(plans) if _can_escape(plan)}
        self.reported: dict[int, tuple[float, float]] = {}

    def check(self, links: GaugeField, rng: Streams, must_be_exact: bool) -> None:
        """Warn of eigenvalues out of range, and stop if they spoil the chain. Collective."""
        if not self.watched:
            return
        lightest = min(plan.mass for plan in self.watched.values()) ** 2
        ends = extreme_eigenvalues(self.fermions.operator(links), lightest, rng, _TOLERANCE)
        for index, plan in self.watched.items():
            low, high = (end - lightest + plan.mass**2 for end in ends)
            if _within(low, high, plan.force.lower, plan.force.upper):
                continue
            news = (
                f"The spectrum of M for quarks[{index}], "
                f"[{low:.6g}, {high:.6g}], leaves its range "
                f"[{plan.force.lower:.6g}, {plan.force.upper:.6g}]."
            )
            harm = self._harm(plan, low, high) if must_be_exact else None
            if harm:
                raise RunError(f"{news} {harm} {_advice(plan, low, high)}")
            if not _within(low, high, *self.reported.get(index, (math.inf, 0))):
                self.reported[index] = 0.8 * low, 1.05 * high  # Speak again only if it gets worse.
                self.warn(f"Trajectory {rng.trajectory}: {news} {_advice(plan, low, high)}")

    def _harm(self, plan: QuarkPlan, low: float, high: float) -> str | None:
        if plan.action:
            return "The Metropolis action is not accurate there, so the chain would not be exact."
        # Outside its range an approximation gets steadily worse, so the two ends decide.
        if self.method == "noisy" and max(abs(plan.delta(low)), abs(plan.delta(high))) >= 1:
            return "The series for the logarithm diverges there, so the chain would not be exact."
        return None


def _within(low: float, high: float, lower: float, upper: float) -> bool:
    return lower * (1 - _ROUNDING) <= low and high <= upper * (1 + _ROUNDING)


def _can_escape(plan: QuarkPlan) -> bool:
    force = plan.force
    return force.error > 0 and not _within(*safe_spectrum(plan.mass), force.lower, force.upper)


def _advice(plan: QuarkPlan, low: float, high: float) -> str:
    floor, ceiling = safe_spectrum(plan.mass)
    lower = floor if low < plan.force.lower else plan.force.lower
    upper = max(plan.force.upper, min(1.25 * high, ceiling))
    return f"Set spectrum = [{lower:.10g}, {upper:.3g}], or leave it out for safe bounds."
