"""All that `prhmc analyze` says of several runs: their points, curves and peaks."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from prhmc.analysis.health.problem import Problem
from prhmc.analysis.results import Results
from prhmc.analysis.scans.beta_curves import BetaFamily, sort_into_families
from prhmc.analysis.scans.ensembles import Ensemble, problems_of
from prhmc.errors import InputError
from prhmc.statistics.reweighting import Peak, Value


@dataclass(frozen=True)
class Curves:
    """What the reweighting of one family gives."""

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
                {"beta": beta} | {name: value._asdict() for name, value in values.items()}
                for beta, values in self.values.items()
            ],
            "beta_c": {
                name: peak.beta._asdict() | {"height": peak.height._asdict(), "clear": peak.clear}
                for name, peak in self.peaks.items()
            },
            "gaps": [gap._asdict() for gap in family.overlap.gaps],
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


def analyse_together(points: Sequence[Ensemble], at: Sequence[float] | None) -> Joint:
    """The curves have the values of β in `at`, or else those of a grid."""
    chains = [point for point in points if at or all(s.has_updates for s in point.streams)]
    families = [family for family in sort_into_families(chains) if at or len(family.points) > 1]
    for beta in at or ():
        if not any(family.overlap.stretch_at(beta) for family in families):
            raise InputError(" ".join(dict.fromkeys(_refusal(family, beta) for family in families)))
    results = [(point, point.results) for point in points]
    return Joint(results, [_curves(family, at) for family in families])


def _curves(family: BetaFamily, at: Sequence[float] | None) -> Curves:
    overlap, warnings = family.overlap, [*_obstacles(family)]
    betas = at or [float(beta) for stretch in overlap.stretches for beta in stretch.grid()]
    values = {beta: family.at(beta) for beta in betas if overlap.stretch_at(beta)}
    warnings += [_refusal(family, beta) for beta in betas if beta not in values]
    names = [name for found in values.values() for name in found]
    if sparse := [name for name in family.names if names.count(name) < len(values)]:
        warnings.append(f"Some values are missing, for lack of measurements: {', '.join(sparse)}.")
    several = any(len(stretch.betas) > 1 for stretch in overlap.stretches)
    peaks = family.peaks() if several else {}
    if values:
        warnings += _doubts(family, peaks)
    found = {name: peak for name, peak in peaks.items() if peak}
    if found and _remember_their_starts(family):
        found = {name: peak._replace(clear=False) for name, peak in found.items()}
        warnings.append(
            "Where streams disagree, a peak may only show how many began in each phase. Do not "
            "trust beta_c until they agree."
        )
    return Curves(family, values, found, warnings)


def _remember_their_starts(family: BetaFamily) -> bool:
    used = (p for p in family.points if p.parameters.gauge.beta not in family.overlap.torn)
    return any("streams-disagree" in point.health.kinds for point in used)


def _obstacles(family: BetaFamily) -> Iterator[str]:
    """What keeps some of the points from being reweighted together."""
    for reason, streams in family.left_out.items():
        yield f"The reweighting leaves out {', '.join(streams)}, because {reason}."
    for beta in family.overlap.torn:
        yield (
            f"The reweighting leaves out beta = {beta}, because the histograms of its streams do "
            "not overlap. If they are in two phases, run on until they have changed between them."
        )
    for (first, last), add in family.overlap.gaps:
        untried = not any(first < beta < last for beta in family.overlap.torn)
        yield (
            f"The histograms of beta = {first} and {last} do not overlap, so nothing is "
            "reweighted between them, and a transition there would be missed."
            + untried
            * f" Add gauge.beta={','.join(map(str, add))}."
        )


def _refusal(family: BetaFamily, beta: float) -> str:
    """Why a β is not covered."""
    stretches, reasons = family.overlap.stretches, [*_obstacles(family)]
    if stretches and not stretches[0].reach[0] <= beta <= stretches[-1].reach[1]:
        reasons.append(
            f"The histograms reach from beta = {stretches[0].reach[0]:.6g} to "
            f"{stretches[-1].reach[1]:.6g}, and do not overlap with that of {beta}. Add "
            f"gauge.beta={beta}."
        )
    return " ".join([f"Cannot reweight to beta = {beta}.", *reasons])


def _doubts(family: BetaFamily, peaks: dict[str, Peak | None]) -> Iterator[str]:
    kinds = dict.fromkeys(kind for point in family.points for kind in point.health.kinds)
    # These are left out of the reweighting, or concern no quantity in it.
    if found := [kind for kind in kinds if kind not in ("stuck", "inexact", "frozen-topology")]:
        yield (
            f"Some points have problems ({', '.join(found)}). The curves and their peaks inherit "
            "them, and may be off by more than their errors."
        )
    if family.shares_seeds:
        yield (
            "Some points have the same run.seed, so they are not independent, and the errors of "
            "the curves may be too small. `prhmc scan` gives each chain a seed of its own."
        )
    if missing := [name for name, peak in peaks.items() if not peak]:
        yield (
            f"There is no beta_c for {', '.join(missing)}: the susceptibility has no peak between "
            "the points. Add points on the side where it is largest."
        )
    if vague := [name for name, peak in peaks.items() if peak and not peak.clear]:
        yield (
            f"The peak for {', '.join(vague)} is within two errors of an end of its curve, so it "
            "may be noise. Run on, or add points further out."
        )
