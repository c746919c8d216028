"""Whether a chain is long enough to have errors. `statistics/slowness.py` has the test."""

import math
from collections.abc import Sequence

from prhmc.analysis.health.problem import Problem
from prhmc.analysis.health.summary import are_stored
from prhmc.parameters import Parameters
from prhmc.statistics.estimates import Estimate
from prhmc.statistics.series import STREAM_STRIDE, Columns
from prhmc.statistics.slowness import LEAST_SAMPLES

LEAST_TRAJECTORIES = 100
_SLOW = 5.0  # From this τ on, a better update is worth a new folder.


def too_short(
    rows: Columns, estimates: Sequence[Estimate], parameters: Parameters | None = None
) -> Problem | None:
    """The rows may be `join`ed. It names the estimate that is farthest from its needed length."""
    length, first, stored = len(rows["trajectory"]), int(rows["trajectory"][0]), are_stored(rows)
    least, unit = (LEAST_SAMPLES, "fields") if stored else (LEAST_TRAJECTORIES, "trajectories")
    remedy = "Measure more fields." if stored else "Run on with a larger run.trajectories."
    reason, has, needs = "", f"It has {length} {unit}", f"{least}"
    short = [each for each in _judged(estimates) if each.too_short and not _is_spared(each)]
    if worst := min(short, key=_urgency, default=None):
        numbers, needed = worst.quantity.trajectories, math.ceil(worst.needed)
        first = int(numbers[0] % STREAM_STRIDE)
        reason = f" ({worst.quantity.title} has tau_int = {worst.tau:.1f})"
        if stored or len(numbers) < length:
            has = f"That was measured on {len(numbers)} fields over {worst.span:.0f} trajectories"
            needs = f"{LEAST_SAMPLES} over {needed}" if worst.has_few_samples else f"{needed}"
        else:
            needs = f"{max(needed, least)}"
        if parameters and not stored:
            remedy += _cures(worst, parameters, sparse=len(numbers) < length)
    elif length >= least:
        return None
    return Problem(
        "too-short",
        first,
        f"The chain is too short for its autocorrelation{reason}, so the errors may be too small. "
        f"{has} from trajectory {first} on, and needs at least {needs}. {remedy}",
    )


def rough(estimates: Sequence[Estimate]) -> list[str]:
    """The names of those that are too short, and yet no problem."""
    return [each.quantity.name for each in _judged(estimates) if _is_spared(each)]


def _judged(estimates: Sequence[Estimate]) -> list[Estimate]:
    return [e for e in estimates if e.quantity.judged and (e.error or 0) > 1e-12 * abs(e.mean)]


def _is_spared(estimate: Estimate) -> bool:
    """A run is not asked to go on only to gather samples that nobody asked for."""
    return estimate.quantity.incidental and estimate.has_few_samples and not estimate.is_slow


def _urgency(estimate: Estimate) -> tuple[bool, float, float]:
    """Of two that differ by rounding, as the plaquette and the action do, the first is named."""
    unprinted = not (estimate.quantity.listed and estimate.determined)
    return unprinted, round(estimate.span / estimate.needed, 3), -round(estimate.tau, 2)


def _cures(worst: Estimate, parameters: Parameters, sparse: bool) -> str:
    if not worst.is_slow:  # With so few samples its τ may be noise.
        return " Measuring more often helps too, if the samples are independent." * sparse
    if worst.tau < _SLOW:
        return ""
    cures = []
    if not parameters.uses_heatbath:
        possible = parameters.obstacle_to_heatbath is None
        cures.append('update.method = "auto"' if possible else 'md.length = "auto" in a new folder')
    if worst.quantity.of_the_phase:
        cures.append("`prhmc scan --temper` near a first-order transition")
    if worst.quantity.is_charge:
        cures.append("`prhmc scan --defect auto`")
    return f" An independent sample may cost less with {', or with '.join(cures)}." * bool(cures)
