"""Watching that the spectrum of M stays within the ranges that the user gave."""

import math
from collections.abc import Callable, Sequence

from prhmc.actions.plan import QuarkPlan
from prhmc.actions.spectrum import Interval, spectrum_bounds, within
from prhmc.domain.rng import Rng
from prhmc.errors import RunError
from prhmc.fields.gauge import GaugeField
from prhmc.operators.staggered import Fermions


class SpectrumGuard:
    """Costs nothing where a range is the safe bounds, and a Lanczos run a field otherwise."""

    def __init__(
        self,
        fermions: Fermions,
        plans: Sequence[QuarkPlan],
        method: str,
        warn: Callable[[str], None],
    ) -> None:
        self.fermions, self.method, self.warn = fermions, method, warn
        self.watched = {
            index: plan
            for index, plan in enumerate(plans)
            if any(factor.force.error > 0 for factor in plan.factors)
            and not within(plan.safe_range, plan.range)
        }
        self.reported = {index: plan.range for index, plan in self.watched.items()}

    def check(self, links: GaugeField, rng: Rng, must_be_exact: bool) -> None:
        """Warn of eigenvalues out of range, and stop if they spoil the chain. Collective."""
        if not self.watched:
            return
        operators = self.fermions.on(links)
        for index, plan in self.watched.items():
            with links.lattice.clock("spectrum guard"):
                found = spectrum_bounds(
                    operators.dirac(plan.variant), plan.safe_range, plan.range, rng
                )
            low, high = found
            if within(found, plan.range):
                continue
            outside = [f"{x:.6g}" for x in found if not within((x, x), plan.range)]
            news = (
                f"The spectrum of M for quarks[{index}] reaches {' and '.join(outside)}, outside "
                f"its range [{plan.range[0]:.6g}, {plan.range[1]:.6g}]."
            )
            harm = self._harm(plan, found) if must_be_exact else None
            if harm:
                raise RunError(f"{news} {harm} {_advice(plan, found)}")
            if not within(found, self.reported[index]):  # Speak again only if it gets worse.
                lower, upper = self.reported[index]
                self.reported[index] = min(lower, 0.8 * low), max(upper, 1.05 * high)
                self.warn(f"Trajectory {rng.trajectory}: {news} {_advice(plan, found)}")

    def _harm(self, plan: QuarkPlan, found: Interval) -> str | None:
        if any(factor.action and factor.action.error > 0 for factor in plan.factors):
            return "The Metropolis action is not accurate there, so the chain would not be exact."
        # Outside its range an approximation gets steadily worse, so the two ends decide.
        ends = [(f, f.variable(end - plan.mass**2)) for f in plan.factors for end in found]
        sound = all(f.force(x) > 0 and abs(f.delta(x)) < math.sqrt(f.rho) for f, x in ends)
        if self.method == "noisy" and not sound:
            return (
                "The noisy series for the logarithm does not converge there, so the chain would "
                "not be exact."
            )
        return None


def _advice(plan: QuarkPlan, found: Interval) -> str:
    (floor, ceiling), (lower, upper) = plan.safe_range, plan.range
    if found[0] < lower:
        lower = floor
    if found[1] > upper:
        upper = min(floor + math.ceil(1.25 * (found[1] - floor)), ceiling)
    return f"Set spectrum = [{lower:.10g}, {upper:.10g}], or leave it out for safe bounds."
