"""Why curves or peaks are missing or doubtful, and which points would help."""

import math
from collections.abc import Iterator, Mapping

from prhmc.analysis.health.problem import Problem
from prhmc.analysis.scans.beta_curves import BetaFamily
from prhmc.statistics.peaks import Peak


def obstacles(family: BetaFamily) -> Iterator[str]:
    """What keeps some of the points from being reweighted together."""
    for reason, streams in family.left_out.items():
        yield f"The reweighting leaves out {', '.join(streams)}, because {reason}."
    for beta in family.coverage.torn:
        yield (
            f"The reweighting leaves out beta = {beta}, because the histograms of its streams do "
            "not overlap. If they are in two phases, run on until they have changed between them."
        )
    for (first, last), add in family.coverage.gaps:
        untried = not any(first < beta < last for beta in family.coverage.torn)
        yield (
            f"The histograms of beta = {first} and {last} do not overlap, so nothing is "
            "reweighted between them, and a transition there would be missed."
            + untried
            * f" Add gauge.beta={','.join(map(str, add))}."
        )


def refusal(family: BetaFamily, beta: float) -> str:
    """Why a β is not covered."""
    stretches, reasons = family.coverage.stretches, [*obstacles(family)]
    if stretches and not stretches[0].reach[0] <= beta <= stretches[-1].reach[1]:
        reasons.append(
            f"The histograms reach from beta = {stretches[0].reach[0]:.6g} to "
            f"{stretches[-1].reach[1]:.6g}, and do not overlap with that of {beta}. Add "
            f"gauge.beta={beta}."
        )
    return " ".join([f"Cannot reweight to beta = {beta}.", *reasons])


def doubts(family: BetaFamily, peaks: Mapping[str, Peak | None]) -> Iterator[str]:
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
    missing: dict[str, list[str]] = {}
    for name in (name for name, peak in peaks.items() if not peak):
        missing.setdefault(_why_no_peak(family, name), []).append(name)
    for reason, names in missing.items():
        yield f"There is no beta_c for {', '.join(names)}: {reason}"
    if fitted := {name: peak for name, peak in peaks.items() if peak and peak.method == "fit"}:
        closer = _closer_points(family, fitted)
        yield (
            f"The beta_c for {', '.join(fitted)} is from a fit to the points' own "
            "susceptibilities, because the peak cannot be reweighted. Where they do not resolve "
            "it, its error allows for its unknown shape."
            + (closer and f" To sharpen it, add {closer}.")
        )
    if vague := [name for name, peak in peaks.items() if peak and not peak.clear]:
        yield (
            f"The peak for {', '.join(vague)} is within two errors of an end of its curve, so it "
            "may be noise. Run on, or add points further out."
        )


def unresolved(family: BetaFamily, name: str, peak: Peak) -> Problem:
    message = (
        f"The points do not resolve the peak of {name} near beta = {peak.beta.mean:.5g}. Its place "
        "depends on its unknown shape, so its error is only a rough bound."
    )
    remedy = _closer_points(family, {name: peak}) or "points next to it"
    return family_problem(family, "unresolved-peak", f"{message} Add {remedy}.", family.name)


def family_problem(family: BetaFamily, kind: str, message: str, name: str) -> Problem:
    """One that no single point has."""
    first = int(family.points[0].streams[0].rows["trajectory"][0])
    return Problem(kind, first, f"For {name}: {message}" if name else message)


def _why_no_peak(family: BetaFamily, name: str) -> str:
    profile = family.profiles.get(name)
    if not (profile and profile.varies()):
        return (
            "no point's susceptibility is clearly higher than another's. Run on, or add points "
            f"{'in the gaps and ' * bool(family.coverage.gaps)}further out on both sides."
        )
    first, last = profile.around_the_top()
    beyond = [f"below beta = {profile.betas[0]}"] * math.isinf(first)
    beyond += [f"above beta = {profile.betas[-1]}"] * math.isinf(last)
    if left_out := [beta for beta in family.unsound if first < beta < last]:
        return f"it may lie at beta = {left_out[0]}, which is left out. Mend that point first."
    if beyond:
        return (
            "the susceptibility does not clearly fall towards the end of the scan. Add points "
            f"{' and '.join(beyond)}."
        )
    return "the points and the curve differ on where the susceptibility is largest. Run on."


def _closer_points(family: BetaFamily, peaks: Mapping[str, Peak]) -> str:
    """Those that close the gaps within a step of a peak, so that it is reweighted."""
    ranges = [family.profiles[name].around_the_top() for name in peaks]
    add = [
        str(beta)
        for (left, right), betas in family.coverage.gaps
        for beta in betas
        if any(first < right and left < last for first, last in ranges)
    ]
    return f"gauge.beta={','.join(add)}" if add else ""
