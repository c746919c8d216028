"""Whether a moving chain has forgotten its start, and is long enough to have errors.

Each function takes the part that is averaged. benchmarks/verdict.py measures how often they err.
"""

import math
from collections.abc import Sequence

import numpy as np

from prhmc.analysis.dataset import Dataset
from prhmc.analysis.health.problem import Problem
from prhmc.analysis.reducer import phase_means
from prhmc.io.folders.history import Columns
from prhmc.statistics.autocorrelation import Autocorrelation, gamma_method
from prhmc.statistics.estimates import Estimate
from prhmc.statistics.series import Series, select
from prhmc.statistics.transients import start_of_equilibrium

Varying = dict[str, tuple[Series, Series]]  # the trajectories and values of each observable

# The Γ method needs a chain of many autocorrelation times, and underestimates τ in a shorter one.
_LEAST_TAUS, LEAST_TRAJECTORIES = 50, 100
_CLEARLY_FEWER_TAUS = 35  # τ_int is itself uncertain, by about half in a chain of 100 τ_int.
_DRIFT_SIGMAS, _DRIFT_SAMPLES = 4.5, 20
_FAR_OUT = 4.0  # the first value's distance from the second half's mean, over that half's largest


def unthermalized(dataset: Dataset) -> Problem | None:
    rows, drifting = dataset.rows, _drifting(dataset)
    if not drifting:
        return None
    first = int(rows["trajectory"][0])
    settled = max(_settling_point(*samples) for samples in drifting.values())
    rest = select(rows, rows["trajectory"] >= settled)
    if settled - first > (rows["trajectory"][-1] - first) / 2 or _drifting(dataset.only(rest)):
        remedy = "It has not clearly settled yet: run on, and look at `prhmc analyze --plot FILE`."
    else:
        remedy = f"Leave out all before trajectory {settled} with `prhmc analyze --skip`."
    return Problem(
        "unthermalized",
        first,
        f"From trajectory {first} on the chain is still drifting in {', '.join(drifting)}, so it "
        f'may not be thermalized. {remedy} In a new folder, use thermalization = "auto".',
    )


def too_short(rows: Columns, estimates: Sequence[Estimate]) -> Problem | None:
    length = len(rows["trajectory"])
    taus = {
        e.quantity.title: e.tau_int
        for e in estimates
        if e.tau_int and e.quantity.of_the_phase and e.quantity.is_mean
    }
    slowest = max(taus, key=lambda name: taus[name], default=None)
    tau = max(taus.values(), default=0.0)
    if length >= max(_CLEARLY_FEWER_TAUS * tau, LEAST_TRAJECTORIES):
        return None
    first, needed = int(rows["trajectory"][0]), max(_LEAST_TAUS * tau, LEAST_TRAJECTORIES)
    reason = f" ({slowest} has tau_int = {tau:.1f})" if slowest else ""
    return Problem(
        "too-short",
        first,
        f"The chain is too short for its autocorrelation{reason}, so the errors may be too small. "
        f"It has {length} trajectories from trajectory {first} on, and needs at least "
        f"{math.ceil(needed)}. Run on with a larger run.trajectories.",
    )


def varying_samples(dataset: Dataset) -> Varying:
    """Those of the observables by which equilibrium is judged."""
    samples = {each.name: (each.trajectories, each.series[0]) for each in phase_means(dataset)}
    return {name: (t, x) for name, (t, x) in samples.items() if np.ptp(x) > 1e-12 * abs(x[0])}


def _drifting(dataset: Dataset) -> Varying:
    samples = varying_samples(dataset)
    return {name: pair for name, pair in samples.items() if _drifts(*pair)}


def _drifts(trajectories: Series, values: Series) -> bool:
    """Whether there is a steady trend, or a beginning that is unlike the second half.

    A drift inflates the error of the whole series and would hide behind it. So the errors come
    from the residuals of the trend, and from the second half.
    """
    time = (trajectories - trajectories[0]) / max(1, np.ptp(trajectories))
    late = time >= 0.5
    if len(values) < _DRIFT_SAMPLES or np.sum(late) < _DRIFT_SAMPLES // 2:
        return False
    slope, offset = np.polyfit(time, values, 1)
    residuals = gamma_method(trajectories, values - offset - slope * time)
    if abs(slope) * np.std(time) > _limit(trajectories, residuals) * residuals.error:
        return True
    deviations = values - np.mean(values[late])
    if abs(deviations[0]) > _FAR_OUT * np.max(abs(deviations[late])):
        return True
    settled = gamma_method(trajectories[late], values[late])
    for early in time < 0.1, time < 0.25:
        independent = min(np.sum(early), 1 + np.ptp(trajectories[early]) / (2 * settled.tau_int))
        error = math.sqrt(np.var(values[late]) / independent + settled.error**2)
        if abs(np.mean(deviations[early])) > _limit(trajectories[late], settled) * error:
            return True
    return False


def _limit(trajectories: Series, found: Autocorrelation) -> float:
    """In standard errors. It widens like Student's t if few independent samples gave that error."""
    independent = float(np.ptp(trajectories)) / (2 * found.tau_int)
    return _DRIFT_SIGMAS * (1 + 6 / independent)


def _settling_point(trajectories: Series, values: Series) -> int:
    """A trajectory after the transient: half as far again as the cut with the least naive error."""
    cut = start_of_equilibrium(values.tolist())
    return math.ceil(trajectories[cut] + (trajectories[cut] - trajectories[0]) / 2)
