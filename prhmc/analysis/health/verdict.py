"""The verdict on a chain, which `run`, `status` and `analyze` share. It needs only NumPy."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from prhmc.analysis.dataset import Dataset
from prhmc.analysis.health.equilibrium import Watched, unthermalized
from prhmc.analysis.health.ergodicity import charges_in, frozen_topology, stuck
from prhmc.analysis.health.length import LEAST_TRAJECTORIES, rough, too_short
from prhmc.analysis.health.problem import KINDS, Problem
from prhmc.analysis.health.sectors import wrong_sector
from prhmc.analysis.health.summary import Summary, are_stored, summarise
from prhmc.io.folders.history import Columns
from prhmc.parameters import Parameters
from prhmc.statistics.estimates import Estimate
from prhmc.statistics.slowness import LEAST_SAMPLES


@dataclass(frozen=True)
class Health:
    summary: Summary
    problems: list[Problem]  # the worst first, and at most one of a kind for each stream
    rough: Sequence[str] = ()  # estimates with too few samples, which nobody asked for

    @property
    def kinds(self) -> list[str]:
        return [problem.kind for problem in self.problems]

    def to_dict(self) -> dict[str, Any]:
        problems = [asdict(problem) for problem in self.problems]
        verdict = {"healthy": not problems, "problems": problems, "rough": [*self.rough]}
        return self.summary.to_dict() | verdict

    def headline(self) -> str:
        faults = [KINDS[kind] for kind in dict.fromkeys(self.kinds)]
        return f"The chain is {', and '.join(faults) or 'healthy'}."

    def describe(self) -> str:
        """The verdict, each problem, and the counts."""
        problems = [f"  {problem.kind}: {problem.message}" for problem in self.problems]
        counts = self.summary.describe(
            moving="stuck" not in self.kinds and self.summary.accepted > 0
        )
        lines = [self.headline(), *problems, *self.describe_rough()]
        return "\n".join([*lines, counts] if self.summary.of_updates else [counts, *lines])

    def describe_rough(self) -> list[str]:
        if self.problems or not self.rough:
            return []
        names = " and ".join(self.rough)
        return [f"  The errors of {names} are rough: they need {LEAST_SAMPLES} samples."]

    def advice(self) -> list[str]:
        """On what is wasteful, though not wrong."""
        summary = self.summary
        few = summary.trajectories >= 10 and (summary.acceptance or 0) < 0.4 and summary.of_updates
        if few and "stuck" not in self.kinds:
            return ["Few trajectories were accepted. Raise md.steps."]
        return []


def judge(
    rows: Columns,
    faults: Sequence[Problem],
    estimates: Sequence[Estimate],
    parameters: Parameters | None,
) -> Health:
    """The verdict on the rows that are averaged, of one stream or of several."""
    problems = [*faults]
    # A stuck chain would look slow too, with the wrong remedy.
    if len(rows["trajectory"]) and not any(fault.kind == "stuck" for fault in faults):
        problems += filter(None, [too_short(rows, estimates, parameters)])
    problems.sort(key=lambda problem: list(KINDS).index(problem.kind))
    return Health(summarise(rows), problems, rough(estimates))


def faults_of(
    whole: Dataset,
    rows: Columns,
    observables: Watched,
    parameters: Parameters | None,
    automatic: bool | None = None,
    chains: int = 1,
    others: Sequence[Watched] = (),
) -> list[Problem]:
    """The problems of one stream that no other can make up for. They need no estimates.

    The rows and observables are those that are averaged. `chains` counts the streams that are
    judged at once. The last three arguments go to `unthermalized`.
    """
    history, charges = whole.rows, charges_in(whole.samples)
    # A trap that the chain is still in may have closed during the thermalisation.
    found = traps(rows, charges, parameters, False, chains)
    found |= traps(history, charges, parameters, True, chains)
    more = []
    if "accepted" in history:  # Stored fields do not tell how they were made.
        more = [inexact(history, rows, parameters), _violations(rows)]
    if not len(rows["trajectory"]):
        more.append(_not_begun(history))
    elif "stuck" not in found:  # It would look drifting too.
        more.append(unthermalized(rows, observables, automatic, chains, others))
    return [*found.values(), *filter(None, more)]


def traps(
    rows: Columns, charges: Columns, parameters: Parameters | None, now: bool, chains: int = 1
) -> dict[str, Problem]:
    """The problems of `ergodicity.py` and `sectors.py`, by their kinds."""
    tests = [partial(frozen_topology, rows, charges)]
    if "accepted" in rows:
        tests.insert(0, partial(stuck, rows))
    if parameters:
        tests.append(partial(wrong_sector, rows, parameters))
    found = [test(now, chains) for test in tests] if len(rows["trajectory"]) else []
    return {problem.kind: problem for problem in found if problem}


def inexact(history: Columns, rows: Columns, parameters: Parameters | None) -> Problem | None:
    uncorrected = rows["trajectory"][(rows["exact"] == 0) & (rows["violation"] == 0)]
    if len(uncorrected):
        first = int(uncorrected[0])
        facts = f"{len(uncorrected)} trajectories from {first} to {uncorrected[-1]:.0f} had"
    elif parameters and parameters.accept.method == "none":
        first = _next_averaged(history, parameters)
        facts = f"From trajectory {first} on there is"
    else:
        return None
    return Problem(
        "inexact",
        first,
        f"{facts} no acceptance step, so the averages are inexact: they depend on the step size. "
        'Extrapolate to a step size of zero, or set accept.method = "noisy" and leave those '
        "trajectories out with `prhmc analyze --skip`.",
    )


def _next_averaged(history: Columns, parameters: Parameters) -> int:
    return max(len(history["trajectory"]), parameters.run.warm_up) + 1


def _violations(rows: Columns) -> Problem | None:
    violations = rows["trajectory"][rows["violation"] != 0]
    if not len(violations):
        return None
    return Problem(
        "violations",
        int(violations[0]),
        f"Violations bias the ensemble. There are {len(violations)}, from trajectory "
        f"{violations[0]:.0f} to {violations[-1]:.0f}. Raise the degree or md.steps, or lower "
        "accept.lambda_plus and accept.lambda_minus.",
    )


def _not_begun(history: Columns) -> Problem:
    done = int(history["trajectory"][-1]) if len(history["trajectory"]) else 0
    needs = f"{LEAST_TRAJECTORIES} trajectories after thermalization. Run on."
    if are_stored(history):
        needs = f"{LEAST_SAMPLES} fields after thermalization. Measure more fields."
    return Problem(
        "too-short",
        done + 1,
        f"The chain is too short: up to trajectory {done} there is nothing to average. It needs "
        f"at least {needs}",
    )
