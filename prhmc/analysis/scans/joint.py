"""All that `prhmc analyze` says of several runs: their points, curves and peaks."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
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
from prhmc.analysis.scans.ensembles import Ensemble, problems_of
from prhmc.errors import InputError
from prhmc.statistics.estimates import Estimate
from prhmc.statistics.peaks import Peak, Value


@dataclass(frozen=True)
class Curves:
    """What one family gives, by reweighting or else by fits."""

    family: BetaFamily
    values: dict[float, dict[str, Value]]  # by β
    peaks: dict[str, Peak]
    warnings: list[str]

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
            "gaps": [gap._asdict() for gap in family.coverage.gaps],
        }


@dataclass(frozen=True)
class Joint:
    points: list[tuple[Ensemble, Results]]
    curves: list[Curves]

    @property
    def problems(self) -> list[Problem]:
        return problems_of([point for point, _ in self.points])

    @property
    def warnings(self) -> list[str]:
        """Other than the problems."""
        own = [f"At {p.name}: {text}" for p, results in self.points for text in results.warnings]
        return own + [
            f"For {curves.family.name}: {text}" if curves.family.name else text
            for curves in self.curves
            for text in curves.warnings
        ]

    def on_a_grid(self) -> "Joint":
        """With whole curves in place of some chosen values."""
        curves = (each for each in self.curves if len(each.family.points) > 1)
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
            "curves": curves,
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
    families = [family for family in sort_into_families(points) if at or len(family.points) > 1]
    for beta in at or ():
        if not any(family.coverage.stretch_at(beta) for family in families):
            raise InputError(" ".join(dict.fromkeys(refusal(family, beta) for family in families)))
    curves = []
    for family in families:
        doing(f"reweighting {family.name or 'the points'}")
        chains = at or all(s.has_updates for point in family.points for s in point.streams)
        curves.append(_curves(family, at) if chains else _of_stored_fields(family))
    return Joint(results, [each for each in curves if each])


def _curves(family: BetaFamily, at: Sequence[float] | None) -> Curves:
    values, warnings = family.at(at) if at else family.on_a_grid(), [*obstacles(family)]
    warnings += [refusal(family, beta) for beta in at or () if beta not in values]
    if sparse := [
        name for name in family.quantities if any(name not in v for v in values.values())
    ]:
        warnings.append(f"Some values are missing, for lack of measurements: {', '.join(sparse)}.")
    sought = [name for name, profile in family.profiles.items() if len(profile.betas) > 1]
    if any(len(stretch.betas) > 1 for stretch in family.coverage.stretches):
        own = (name for name in family.quantities if name.endswith(SUSCEPTIBILITY))
        sought = [*dict.fromkeys([*(name.removesuffix(SUSCEPTIBILITY) for name in own), *sought])]
    peaks = {name: family.reweighted_peaks.get(name) or family.fitted_peak(name) for name in sought}
    found = {name: peak for name, peak in peaks.items() if peak}
    if values or found:
        warnings += doubts(family, peaks)
    if found and _remember_their_starts(family):
        found = {name: peak._replace(clear=False) for name, peak in found.items()}
        warnings.append(
            "Where streams disagree, a peak may only show how many began in each phase. Do not "
            "trust beta_c until they agree."
        )
    return Curves(family, values, found, warnings)


def _of_stored_fields(family: BetaFamily) -> Curves | None:
    """They are too few to be reweighted unasked, but may show a peak."""
    fits = {name: peak for name, profile in family.profiles.items() if (peak := profile.fit())}
    return Curves(family, {}, fits, [*doubts(family, fits)]) if fits else None


def _remember_their_starts(family: BetaFamily) -> bool:
    used = (p for p in family.points if beta_of(p) not in family.coverage.torn)
    return any("streams-disagree" in point.health.kinds for point in used)
