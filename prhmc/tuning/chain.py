"""A chain that tunes itself while it thermalises."""

import math
import statistics
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from prhmc.actions.plan import QuarkPlan, plan_quarks
from prhmc.domain.ranks import on_root
from prhmc.domain.rng import Rng
from prhmc.errors import InputError, RunError
from prhmc.fields.gauge import GaugeField
from prhmc.measure.polyakov import polyakov_loop
from prhmc.parameters import Parameters
from prhmc.parameters.keys import given
from prhmc.tuning.probes import Probe, force_tolerance
from prhmc.tuning.settings import Settings
from prhmc.tuning.trials import Trial
from prhmc.tuning.warm_up import WarmUp
from prhmc.update.acceptance import AlwaysAccept, Metropolis
from prhmc.update.chain import MarkovChain, Row
from prhmc.update.observer import Observers
from prhmc.update.rhmc import Rhmc


class Promise(NamedTuple):
    """The acceptance that the warm-up expects of its settings."""

    acceptance: float
    error: float


class TuningChain(MarkovChain):
    """Its state is the links, the trajectory's number and the settings. All of it is collective."""

    def __init__(
        self,
        settings: Settings,
        plans: Sequence[QuarkPlan],
        links: GaugeField,
        trajectory: int = 0,
        warn: Callable[[str], None] = warnings.warn,
    ) -> None:
        super().__init__(settings.parameters, plans, links, trajectory, warn)
        self.settings = settings
        self.promise: Promise | None = None  # if the warm-up has ended in this process
        self._frozen_at: int | None = None

    @property
    def has_just_frozen(self) -> bool:
        """Whether the last trajectory ended the warm-up."""
        return self.trajectory == self._frozen_at

    def pace(self, samples: int, settling: int | None) -> None:
        """Set the trajectories for each trial, and the fewest that come before the first."""
        if warm_up := self.settings.warm_up:
            settling = warm_up.settling if settling is None else settling
            warm_up = replace(warm_up, samples=samples, settling=settling)
            self.settings = replace(self.settings, warm_up=warm_up)

    def step(self) -> Row:
        if not self.settings.warm_up:
            return super().step()
        warm_up, request = self._prepared(self.settings.warm_up), self.settings.request
        unchecked = warm_up.stage == "settling" or request.accept.method == "none"
        probes = []
        if warm_up.trial and isinstance(self.update, Rhmc):
            probes.append(Probe(self, self.update, 4 if warm_up.stage == "searching" else 1))
        before = self.links, self.trajectory, self.reading
        row = self._step(AlwaysAccept() if unchecked else Metropolis(), *probes)
        observables = self.links.plaquette(), abs(polyakov_loop(self.links))
        sample = probes[0].sample() if probes else None
        try:
            warm_up = warm_up.after(request, self.trajectory, sample, observables)
            (self._finish if warm_up.stage == "done" else self._follow)(warm_up)
        except (InputError, RunError):
            self.links, self.trajectory, self.reading = before
            raise
        return row

    def _prepared(self, warm_up: WarmUp) -> WarmUp:
        """Find the force's tolerance, if a trial is about to begin."""
        trial, request = warm_up.trial, self.settings.request
        if not (trial and self.quarks) or trial.tolerance or warm_up.stage == "settling":
            return warm_up
        if "solver.force_tolerance" in given(request):
            return warm_up
        rng = Rng(request.run.seed, self.trajectory + 1, "tolerance")
        with self.links.lattice.clock("tuning"):
            found = force_tolerance(
                self.quarks, self.links, rng, request.md.length, Observers(self.observers)
            )
        return self._follow(replace(warm_up, trial=replace(trial, tolerance=found)))

    def _follow(self, warm_up: WarmUp) -> WarmUp:
        """Adopt the settings for the warm-up's next trajectory."""
        request, comm = self.settings.request, self.links.lattice.comm
        while True:
            try:
                settings, plans = on_root(comm, partial(_planned, request, warm_up))
                break
            except (InputError, RunError):
                if not (warm_up.stage == "searching" and warm_up.best):
                    raise
                warm_up = warm_up.without_trial(request, self.trajectory)
        self.settings = settings
        self.adopt(settings.parameters, plans)
        return warm_up

    def _finish(self, warm_up: WarmUp) -> None:
        request, trial = self.settings.request, warm_up.trial
        automatic = request.run.thermalization == "auto"
        if trial and automatic and warm_up.is_hopeless(request):
            cause = "" if request.md.steps else " More steps do not lower δH, so a force is wrong."
            raise RunError(
                f"The warm-up found no settings that accept trajectories with md.steps = "
                f"{trial.steps}.{cause} Leave more keys of [md] and [solver] out of the run file, "
                "and check any term of your own. The same command then goes on from here."
            )
        self._follow(warm_up)
        self.settings = self.settings.frozen(self.trajectory)
        self.adopt(self.settings.parameters, self.plans)
        self._frozen_at = self.trajectory
        self.promise = _promise(trial, self.parameters) if trial and trial.samples else None
        if automatic and self.trajectory >= request.run.max_thermalization:
            doubt = "" if warm_up.in_equilibrium() else ", and the field is still drifting"
            self._warn(
                f"The warm-up has reached run.max_thermalization = {self.trajectory}{doubt}. Look "
                "at `prhmc analyze --plot FILE`, and leave out more with --skip if needed."
            )


def _planned(request: Parameters, warm_up: WarmUp) -> tuple[Settings, list[QuarkPlan]]:
    settings = Settings.during(request, warm_up)
    return settings, plan_quarks(settings.parameters)


def _promise(trial: Trial, parameters: Parameters) -> Promise:
    accept, chances = parameters.accept, trial.chances(trial.steps)
    acceptance, spread = statistics.fmean(chances), statistics.pstdev(chances)
    # Allow for one rare rejection that so few trajectories may not have met.
    error = math.sqrt(spread**2 / len(chances) + 1 / len(chances) ** 2)
    if accept.method == "noisy":
        plus, minus = accept.lambda_plus, accept.lambda_minus
        return Promise(minus * (2 - acceptance) + plus * acceptance, abs(plus - minus) * error)
    return Promise(acceptance, error)
