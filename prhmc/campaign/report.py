"""What a run tells its user. Every rank may call it, and only rank 0 is heard."""

import json
import math
import sys
import textwrap
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from prhmc._version import __version__
from prhmc.actions.plan import QuarkPlan
from prhmc.analysis.health.verdict import Health
from prhmc.approx import Approximation, formula
from prhmc.campaign.memory import bytes_per_rank
from prhmc.campaign.pace import Pace, spell_seconds
from prhmc.domain.clock import Clock
from prhmc.domain.grid import spell
from prhmc.domain.memory import gigabytes
from prhmc.job.output import emit, folded, tell, terminal_width
from prhmc.parameters import Parameters
from prhmc.tuning.messages import describe_promise, news
from prhmc.tuning.settings import Settings
from prhmc.tuning.tuner import TunedChain
from prhmc.tuning.warm_up import WarmUp, is_tuned
from prhmc.update.protocol import Row

# The columns that a trajectory's line shows, where its row has them.
_FIGURES = {
    "delta_h": "dH {:+.4f}",
    "p_accept": "P {:.3f}",
    "plaquette": "plaquette {:.6f}",
    "cg_iterations": "CG {}",
    "seconds": "{:.2f} s",
}


class Report:
    """A progress bar on a terminal, and one flushed line a trajectory anywhere else."""

    def __init__(self, heard: bool, terminal: bool, quiet: bool = False, name: str = "") -> None:
        """If it is `quiet`, it only warns. A `name` comes before each line."""
        self._heard, self._terminal, self._quiet = heard, terminal and not quiet, quiet
        self._prefix = f"{name}: " if name else ""
        self._bar: Progress | None = None
        self._lambdas, self._waiting = (0.0, 0.0), 0.0
        self._speaking = threading.Lock()
        self._suggested: set[str] = set()

    def for_chain(self, name: str, heard: bool, alone: bool, waiting: float) -> "Report":
        """The report on one chain of a scan. Chains that run side by side cannot share a bar.

        The work that is `waiting` for these ranks afterwards is worth so many of its trajectories.
        """
        report = Report(heard, self._terminal and alone, self._quiet, name)
        report._waiting, report._suggested = waiting, self._suggested
        return report

    def say(self, text: str) -> None:
        text = textwrap.indent(text, self._prefix)
        if self._bar:
            text = folded(text, terminal_width(sys.stdout))
            self._bar.console.print(text, markup=False, highlight=False, soft_wrap=True)
        elif self._heard and not self._quiet:
            with self._speaking:
                tell(text)

    def json(self, content: Mapping[str, Any]) -> None:
        """Print the one object of --json."""
        if self._heard:
            emit(json.dumps(content), sys.stdout)

    def warn(self, text: str) -> None:
        if self._bar:
            self.say(f"Warning: {text}")
        elif self._heard:
            tell(f"{self._prefix}Warning: {text}", sys.stderr)

    def describe(self, settings: Settings, plans: Sequence[QuarkPlan], grid: Sequence[int]) -> None:
        parameters = settings.parameters
        local = [size // parts for size, parts in zip(parameters.lattice.size, grid, strict=True)]
        self.say(f"prhmc {__version__}: {parameters.describe()}")
        self.say(
            f"  {math.prod(grid)} rank(s) on a {spell(grid)} grid, each with {spell(local)} sites "
            f"and about {gigabytes(bytes_per_rank(settings, plans, grid))} of memory"
        )
        for caution in parameters.cautions():
            self.warn(caution)
        request = settings.request
        is_moot = request.run.settings_from or request.uses_heatbath
        if request.md.length == "auto" and not (is_tuned(request) or is_moot):
            self.warn(
                f'md.length = "auto" stands for {parameters.md.time:g} here. To choose it, a run '
                'needs run.tune, an acceptance step, and a thermalization of 60 or more, or "auto".'
            )
        if settings.warm_up and settings.warm_up.trial:
            self.say("  The warm-up chooses the keys that the run file leaves out. For now:")
        self._describe_algorithm(parameters, plans)

    def _describe_algorithm(self, parameters: Parameters, plans: Sequence[QuarkPlan]) -> None:
        if parameters.uses_heatbath:
            sweeps = parameters.update.overrelaxation
            self.say(f"  A trajectory is one heatbath sweep and {sweeps} of overrelaxation.")
            if lender := parameters.run.settings_from:
                self.say(f"  That leaves nothing to choose, so it takes no settings from {lender}.")
            return
        md, accept, solver = parameters.md, parameters.accept, parameters.solver
        self._lambdas = accept.lambda_plus, accept.lambda_minus
        for index, plan in enumerate(plans):
            for line in _describe_plan(index, plan, parameters):
                self.say(line)
        inner = "no inner gauge step" if md.noisy_force else f"gauge_steps = {md.gauge_steps}"
        if parameters.deepest_level:
            inner = f"inner_steps = {list(parameters.level_steps[1:-1])}, {inner}"
        self.say(
            f"  {parameters.steps} {md.integrator} steps to length {md.length:g}, {inner}, "
            f"acceptance: {accept.method}" + (" (inexact)" if accept.method == "none" else "")
        )
        keys = {"lambda_plus": accept.lambda_plus, "correction_rate": accept.correction_rate}
        keys = keys if accept.method == "noisy" else {}
        if plans:
            keys |= {
                "force_tolerance": solver.force_tolerance,
                **({"force_ceiling": solver.force_ceiling} if solver.force_ceiling else {}),
                "action_tolerance": solver.action_tolerance,
            }
        if keys:
            self.say("  " + ", ".join(f"{key} = {value:g}" for key, value in keys.items()))

    def open(self, chain: TunedChain, changes: list[str]) -> None:
        self.describe(chain.tuner.settings, chain.plans, chain.links.lattice.grid)
        if chain.trajectory:
            self.say(f"Continuing after trajectory {chain.trajectory}.")
        else:
            self._suggest_heatbath(chain.parameters)
        for change in changes:
            self.say(f"  changed {change}")

    def _suggest_heatbath(self, parameters: Parameters) -> None:
        """It speaks only once, even in a scan."""
        text = '  Without quarks, update.method = "heatbath" gives independent fields far sooner.'
        could = not (parameters.uses_heatbath or parameters.obstacle_to_heatbath)
        if could and text not in self._suggested:
            self._suggested.add(text)
            self.say(text)

    @contextmanager
    def progress(self, chain: TunedChain, pace: Pace) -> Iterator[None]:
        done, total = chain.trajectory, chain.parameters.run.last_trajectory
        if not (self._heard and self._terminal and done < total):
            with pace.ticking() if self._heard and not self._quiet else nullcontext():
                yield
            return
        columns = (
            BarColumn(bar_width=20),
            MofNCompleteColumn(),
            TimeRemainingColumn(),
            TextColumn("left  {task.description}", markup=False),
        )
        console = Console(force_terminal=True)
        self._bar = Progress(*columns, console=console, speed_estimate_period=86400)
        self._bar.add_task(
            "", total=None if chain.tuner.settings.is_open_ended else total, completed=done
        )
        try:
            with self._bar:
                yield
        finally:
            self._bar = None

    def trajectory(self, row: Row, chain: TunedChain, seconds_each: float) -> None:
        phase = "thermalizing" if row["thermalizing"] else "" if row["exact"] else "inexact"
        if self._bar:
            description = _figures(row, ["plaquette"]) + phase
            self._bar.update(self._bar.task_ids[0], advance=1, description=description)
        else:
            fate = "accepted" if row["accepted"] else "rejected"
            figures = _figures(row, _FIGURES)
            left = max(0, chain.parameters.run.last_trajectory - chain.trajectory) + self._waiting
            at_most = "at most " * chain.tuner.settings.is_open_ended
            figures += f"{at_most}{spell_seconds(left * seconds_each)} left  "
            self.say(f"trajectory {row['trajectory']}  {fate}  {figures}{phase}".rstrip())
        if row["violation"]:  # Only the noisy rule can give one, so the row has its columns.
            self.warn(
                f"Trajectory {row['trajectory']} is a violation: P = {row['p_accept']:.4g} is no "
                f"probability, so the chain is not exact. {self._remedy(row)}"
            )

    def warm_up(self, before: WarmUp, chain: TunedChain, run_file: Path) -> None:
        """Say what the last trajectory has changed."""
        for line in news(before, chain.tuner.settings):
            self.say(line)
        if chain.trajectory == chain.tuner.frozen_at:
            self.say(f"The warm-up has ended. These settings are final, and are in {run_file}:")
            self._describe_algorithm(chain.parameters, chain.plans)
            if chain.tuner.promise:
                self.say(f"  {describe_promise(chain.tuner.promise)}")
            if self._bar:
                self._bar.update(self._bar.task_ids[0], total=chain.parameters.run.last_trajectory)

    def _remedy(self, row: Row) -> str:
        """Blame the noise if it would break the bounds alone, at δH = 0, and else the step size."""
        (plus, minus), correction = self._lambdas, row["correction"] or 0.0
        if 0 <= minus + plus * correction <= 1 and 0 <= plus + minus * correction <= 1:
            return f"δH was {row['delta_h']:.3g}: raise md.steps, or set accept.lambda_minus = 0."
        return (
            f"The noisy correction was {correction:.3g}: raise the degree, "
            "or lower accept.lambda_plus."
        )

    def timing(self, clock: Clock) -> None:
        self.say(f"Time on rank 0:\n  {breakdown(clock.activities(), clock.messages())}")

    def close(self, health: Health) -> None:
        self.say(health.describe())
        for advice in health.advice():
            self.warn(advice)


def _figures(row: Row, names: Iterable[str]) -> str:
    return "".join(f"{_FIGURES[n].format(row[n])}  " for n in names if row.get(n) is not None)


def breakdown(activities: Mapping[str, float], messages: Mapping[str, float]) -> str:
    """Where the time went, in a few lines."""
    total = sum(activities.values())
    shares = [f"{name} {seconds / total:.1%}" for name, seconds in activities.items()]
    within = [f"{name} {seconds / total:.1%}" for name, seconds in messages.items()]
    text = f"{total:.3g} s. {', '.join(shares)}. Within those: {', '.join(within)}."
    return folded(text, 78)


def _describe_plan(index: int, plan: QuarkPlan, parameters: Parameters) -> Iterator[str]:
    if not plan.stated:
        yield f"  quarks[{index}]: {plan.factors[0].pseudofermions} pseudofermion(s)"
    numbers = iter(parameters.factor_numbers(index))
    for factor, table in zip(plan.factors, parameters.factors_of(index), strict=True):
        if plan.stated:
            count = f"{factor.pseudofermions} pseudofermion(s)"
            yield f"  factors[{next(numbers)}]: {count} for {factor.formula()}"
        if plan.stated or len(plan.factors) > 1 or table.level:
            yield f"   x = {factor.describe()}, on level {table.level}"
        for role, r in factor.functions.items():
            of_force = role == "heatbath" and not factor.action
            name = "the force's function^(-1/2)" if of_force else formula(r.power, r.shifted)
            yield f"    {role}: {name}{_describe(r)}"


def _describe(r: Approximation) -> str:
    if r.error == 0:
        return ", with no approximation"
    return f" at degree {list(r.degree)} on [{r.lower:.4g}, {r.upper:.4g}], error {r.error:.1e}"
