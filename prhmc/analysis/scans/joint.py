"""All that `prhmc analyze` says of several runs: their points, curves and peaks."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from prhmc.analysis.health.problem import Problem
from prhmc.analysis.results import Results
from prhmc.analysis.scans.advice import doubts, obstacles, refusal
from prhmc.analysis.scans.beta_curves import (
    BINDER,
    SUSCEPTIBILITY,
    BetaFamily,
    beta_of,
    sort_into_families,
)
from prhmc.analysis.scans.ensembles import Ensemble, ladders_of, problems_of
from prhmc.analysis.scans.ladders import Ladder
from prhmc.analysis.scans.transition import Transition
from prhmc.analysis.scans.volumes import InfiniteVolume, extrapolate
from prhmc.errors import InputError
from prhmc.statistics.estimates import Estimate
from prhmc.statistics.peaks import Peak, Value


@dataclass(frozen=True)
class Curves:
    """What one family gives, by reweighting or else by fits."""

    transition: Transition
    values: dict[float, dict[str, Value]]  # by β
    warnings: list[str]

    @property
    def family(self) -> BetaFamily:
        return self.transition.family

    @property
    def peaks(self) -> dict[str, Peak]:
        return self.transition.peaks

    def to_dict(self) -> dict[str, Any]:
        family = self.family
        return {
            "values": family.values,
            "size": family.parameters.lattice.size,
            "reweighted": [
                {"beta": beta} | {name: value.to_dict() for name, value in values.items()}
                for beta, values in self.values.items()
            ],
            "beta_c": {name: peak.to_dict() for name, peak in self.peaks.items()},
            "transition": self.transition.to_dict(),
            "gaps": [gap._asdict() for gap in family.coverage.gaps],
        }


@dataclass(frozen=True)
class Joint:
    points: list[tuple[Ensemble, Results]]
    curves: list[Curves]

    @cached_property
    def infinite_volumes(self) -> list[InfiniteVolume]:
        return extrapolate([each.transition for each in self.curves])

    @property
    def ladders(self) -> list[Ladder]:
        return ladders_of([point for point, _ in self.points])

    @property
    def problems(self) -> list[Problem]:
        of_peaks = [problem for each in self.curves for problem in each.transition.own_problems]
        of_peaks += [problem for each in self.infinite_volumes for problem in each.problems]
        return problems_of([point for point, _ in self.points]) + of_peaks

    @property
    def warnings(self) -> list[str]:
        """Other than the problems."""
        own = [f"At {p.name}: {text}" for p, results in self.points for text in results.warnings]
        of_curves = [
            f"For {curves.family.name}: {text}" if curves.family.name else text
            for curves in self.curves
            for text in curves.warnings
        ]
        return own + of_curves + [text for each in self.infinite_volumes for text in each.warnings]

    def on_a_grid(self) -> "Joint":
        """With whole curves in place of some chosen values."""
        curves = (each for each in self.curves if each.family.has_curves)
        return Joint(self.points, [replace(c, values=c.family.on_a_grid()) for c in curves])

    def to_dict(self) -> dict[str, Any]:
        problems, curves = self.problems, [each.to_dict() for each in self.curves]
        # The largest lattice speaks for all, if there is only one of its size.
        volumes = [each.family.parameters.volume for each in self.curves]
        largest = [c for c, volume in zip(curves, volumes, strict=True) if volume == max(volumes)]
        main = largest[0] if len(largest) == 1 else {"reweighted": [], "beta_c": {}}
        return {
            "healthy": not problems,
            "problems": [asdict(problem) for problem in problems],
            "points": [
                {"values": point.values, "streams": [stream.name for stream in point.streams]}
                | results.to_dict()
                for point, results in self.points
            ],
            "reweighted": main["reweighted"],
            "beta_c": main["beta_c"],
            "transition": main.get("transition"),
            "curves": curves,
            "infinite_volume": [each.to_dict() for each in self.infinite_volumes],
            "ladders": [ladder.to_dict() for ladder in self.ladders],
            "warnings": [problem.message for problem in problems] + self.warnings,
        }


def headlines(results: Results) -> dict[str, Estimate]:
    """What a point is shown by, under its titles. The cumulants of those come on top."""
    own = {each.quantity.title: each for each in results.all_estimates if each.quantity.headline}
    cumulants = {title + ending for title in own for ending in (SUSCEPTIBILITY, BINDER)}
    return {title: each for title, each in own.items() if title not in cumulants}


def analyse_together(
    points: Sequence[Ensemble],
    at: Sequence[float] | None,
    doing: Callable[[str], None] = lambda _: None,
) -> Joint:
    """The curves have the values of β in `at`, or else those of a grid."""
    results = []
    for number, point in enumerate(points, 1):
        doing(f"averaging point {number} of {len(points)}")
        results.append((point, point.results))
    doing("comparing the histograms")
    families = [family for family in sort_into_families(points) if at or family.has_curves]
    for beta in at or ():
        if not any(family.coverage.stretch_at(beta) for family in families):
            raise InputError(" ".join(dict.fromkeys(refusal(family, beta) for family in families)))
    curves = []
    for family in families:
        doing(f"reweighting {family.name or 'the points'}")
        transition = Transition(family, asked=bool(at))
        if transition.reweights:
            curves.append(_curves(transition, at))
        elif transition.peaks:
            curves.append(Curves(transition, {}, _doubts(transition)))
    return Joint(results, curves)


def _curves(transition: Transition, at: Sequence[float] | None) -> Curves:
    family = transition.family
    values, warnings = family.at(at) if at else family.on_a_grid(), [*obstacles(family)]
    warnings += [refusal(family, beta) for beta in at or () if beta not in values]
    # Beyond the last points, what only some fields have may reach a little less far by chance.
    low, high = beta_of(family.points[0]), beta_of(family.points[-1])
    wanted = [own for beta, own in values.items() if at or low <= beta <= high]
    if sparse := [name for name in family.quantities if any(name not in own for own in wanted)]:
        warnings.append(f"Some values are missing, for lack of measurements: {', '.join(sparse)}.")
    if values or transition.peaks:
        warnings += _doubts(transition)
    return Curves(transition, values, warnings)


def _doubts(transition: Transition) -> list[str]:
    warnings = [*doubts(transition.family, transition.sought)]
    if transition.peaks and transition.remembers_its_starts:
        warnings.append(
            "Where streams disagree, a peak may only show how many began in each phase. Do not "
            "trust beta_c until they agree."
        )
    return warnings
