"""Where the susceptibilities of one family peak, and whether that β_c is sound.

It needs only NumPy and SciPy, so a running job may ask for it.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from prhmc.analysis.health.problem import Problem
from prhmc.analysis.scans.advice import unresolved
from prhmc.analysis.scans.beta_curves import (
    SUSCEPTIBILITY,
    BetaFamily,
    beta_of,
    sort_into_families,
)
from prhmc.analysis.scans.ensembles import Ensemble, problems_of
from prhmc.statistics.peaks import Peak

# The first of these that was measured gives the headline. To choose by the errors would bias it.
_ORDER_PARAMETERS = "condensate_0", "polyakov_abs", "plaquette"


def find_transitions(points: Sequence[Ensemble]) -> list["Transition"]:
    """One for each set of points that differ only in β. Not collective."""
    return [Transition(family) for family in sort_into_families(points)]


def headline_of(families: Sequence[BetaFamily]) -> str | None:
    """The observable whose peak is given as their β_c. Some points may be too young to have it."""
    for name in _ORDER_PARAMETERS:
        has = ([name in p.results.estimates for p in family.points] for family in families)
        if all(2 * sum(own) > len(own) for own in has):
            return name
    return None


class Transition:
    """Stored fields are too few to be reweighted unless that is `asked` for, but get a fit."""

    def __init__(self, family: BetaFamily, asked: bool = False) -> None:
        self.family, self.quantity = family, headline_of([family])
        self.reweights = asked or all(s.has_updates for p in family.points for s in p.streams)

    @cached_property
    def sought(self) -> dict[str, Peak | None]:
        """For each observable of which a peak could have been found."""
        family = self.family
        names = [name for name, profile in family.profiles.items() if len(profile.betas) > 1]
        if not self.reweights:
            return {name: family.fitted_peak(name) for name in names}
        if any(len(stretch.grid()) > 1 for stretch in family.coverage.stretches):
            own = (name for name in family.quantities if name.endswith(SUSCEPTIBILITY))
            names = [*dict.fromkeys([*(name.removesuffix(SUSCEPTIBILITY) for name in own), *names])]
        return {name: self._by_any_method(name) for name in names}

    @cached_property
    def peaks(self) -> dict[str, Peak]:
        found = {name: peak for name, peak in self.sought.items() if peak}
        if found and self.remembers_its_starts:
            return {name: peak._replace(clear=False) for name, peak in found.items()}
        return found

    @property
    def peak(self) -> Peak | None:
        """That of the headline `quantity`."""
        return self.peaks.get(self.quantity or "")

    @property
    def remembers_its_starts(self) -> bool:
        used = (p for p in self.family.points if beta_of(p) not in self.family.coverage.torn)
        return any("streams-disagree" in point.health.kinds for point in used)

    @property
    def own_problems(self) -> list[Problem]:
        """Those that no single point has. Beside a resolved headline, others are only marked."""
        if not (self.peak and self.peak.resolved):
            for name in sorted(self.peaks, key=lambda name: name != self.quantity):
                if not self.peaks[name].resolved:
                    return [unresolved(self.family, name, self.peaks[name])]
        return []

    @property
    def problems(self) -> list[Problem]:
        return problems_of(self.family.points) + self.own_problems

    @property
    def is_sound(self) -> bool:
        peak = self.peak
        return bool(peak and peak.clear and peak.method == "reweighting" and not self.problems)

    def to_dict(self) -> dict[str, Any] | None:
        if not (peak := self.peak):
            return None
        return {
            "quantity": self.quantity,
            "beta_c": peak.beta.to_dict(),
            "method": peak.method,
            "sound": self.is_sound,
            "size": self.family.parameters.lattice.size,
        }

    def _by_any_method(self, name: str) -> Peak | None:
        if peak := self.family.reweighted_peaks.get(name):
            return peak
        return None if self.family.reweights_all_points(name) else self.family.fitted_peak(name)
