"""Choosing a chain's settings while it thermalises."""

import math
import statistics
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

from prhmc.actions.plan import QuarkPlan, plan_quarks
from prhmc.domain.ranks import on_root
from prhmc.domain.rng import Rng
from prhmc.errors import InputError, RunError
from prhmc.measure.polyakov import polyakov_loop
from prhmc.parameters import Parameters
from prhmc.parameters.keys import given
from prhmc.tuning.force_solver import cheaper_than_cg, force_tolerance
from prhmc.tuning.probes import Probe
from prhmc.tuning.reversibility import reversible_tolerance, rounding_is_harmless
from prhmc.tuning.settings import Settings
from prhmc.tuning.slow_quantities import PathProbe, rough_condensate
from prhmc.tuning.stand_in import StandIn, approaching, small_chain
from prhmc.tuning.trials import Trial
from prhmc.tuning.warm_up import WarmUp
from prhmc.update.chain import MarkovChain
from prhmc.update.observer import NOBODY, Observer, Observers
from prhmc.update.protocol import Update
from prhmc.update.rhmc import Rhmc


class Promise(NamedTuple):
    """The acceptance that the warm-up expects of its settings."""

    acceptance: float
    error: float


TunedChain: TypeAlias = MarkovChain["Tuner"]


class Tuner:
    """It holds a chain's settings. Whatever is given the chain is collective."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.promise: Promise | None = None  # if the warm-up has ended in this process
        self.frozen_at: int | None = None  # the trajectory with which it did

    @property
    def parameters(self) -> Parameters:
        return self.settings.parameters

    @property
    def is_cheap(self) -> bool:
        return bool(self.settings.warm_up and self.settings.warm_up.cheap)

    def pace(self, samples: int, settling: int | None) -> None:
        """Set the trajectories for each trial, and the fewest that come before the first."""
        if warm_up := self.settings.warm_up:
            settling = warm_up.settling if settling is None else settling
            warm_up = replace(warm_up, samples=samples, settling=settling)
            self.settings = replace(self.settings, warm_up=warm_up)

    def prepare(self, chain: TunedChain) -> tuple[Update, Observer]:
        if not (warm_up := self.settings.warm_up):
            settled = 2 * chain.trajectory >= self.parameters.run.warm_up
            return chain.update.thermalizing(settled), NOBODY
        if warm_up.trial and not isinstance(chain.update, Rhmc):  # It has no steps to choose.
            warm_up = self._follow(chain, replace(warm_up, trial=None))
        if warm_up.cheap:
            request = self.settings.request
            if request.run.thermalization == "auto" and (small := small_chain(chain, request)):
                if rehearsal := warm_up.stage == "searching":
                    update, observer = self._probed(small, warm_up)
                else:
                    update, observer = approaching(small, request), NOBODY
                return StandIn(update, small.links.lattice, rehearsal), observer
            warm_up = self._follow(chain, warm_up.in_earnest(chain.trajectory))
        return self._probed(chain, warm_up)

    def learn(self, chain: TunedChain, observer: Observer) -> None:
        if warm_up := self.settings.warm_up:
            observables = chain.links.plaquette(), abs(polyakov_loop(chain.links))
            sample = observer.sample() if isinstance(observer, Probe) else None
            request = self.settings.request
            condensate = None if warm_up.cheap else rough_condensate(chain)
            warm_up = warm_up.after(request, chain.trajectory, sample, observables, condensate)
            (self._finish if warm_up.stage == "done" else self._follow)(chain, warm_up)

    def _probed(self, chain: TunedChain, warm_up: WarmUp) -> tuple[Update, Observer]:
        """The chain's own update, with what measures it."""
        warm_up, observer = self._with_tolerance(chain, warm_up), NOBODY
        if warm_up.trial and isinstance(chain.update, Rhmc):
            probe = PathProbe if warm_up.stage == "ranging" else Probe
            scarce = warm_up.is_hurried(self.settings.request)
            parts = 4 if scarce or warm_up.stage in ("ranging", "searching") else 1
            observer = probe(chain, chain.update, parts)
        return chain.update.thermalizing(warm_up.stage != "settling"), observer

    def _with_tolerance(self, chain: TunedChain, warm_up: WarmUp) -> WarmUp:
        """Find the force's tolerance, if a trial is about to begin."""
        trial, request = warm_up.trial, self.settings.request
        if not (trial and chain.quarks) or trial.tolerance or warm_up.stage == "settling":
            return warm_up
        if "solver.force_tolerance" in given(request):
            return warm_up
        rng = Rng(request.run.seed, chain.trajectory + 1, "tolerance")
        # The errors of all copies of a small lattice add up, as those of a longer path would.
        length = self.parameters.md.time * request.volume / chain.links.lattice.volume
        with chain.links.lattice.clock("tuning"):
            found = force_tolerance(
                chain.quarks, chain.links, rng, length, Observers(chain.observers)
            )
        return self._follow(chain, replace(warm_up, trial=replace(trial, tolerance=found)))

    def _follow(self, chain: TunedChain, warm_up: WarmUp) -> WarmUp:
        """Adopt the settings for the warm-up's next trajectory."""
        request, comm = self.settings.request, chain.links.lattice.comm
        while True:
            try:
                settings, plans = on_root(comm, partial(_planned, request, warm_up))
                break
            except (InputError, RunError):
                if not (warm_up.stage == "searching" and warm_up.best):
                    raise
                warm_up = warm_up.without_trial(request, chain.trajectory)
        self.settings = settings
        chain.adopt(settings.parameters, plans)
        return warm_up

    def _finish(self, chain: TunedChain, warm_up: WarmUp) -> None:
        request, trial = self.settings.request, warm_up.trial
        automatic = request.run.thermalization == "auto"
        if trial and automatic and warm_up.is_hopeless(request):
            cause = "" if request.md.steps else " More steps do not lower δH, so a force is wrong."
            raise RunError(
                f"The warm-up found no settings that accept trajectories with md.steps = "
                f"{trial.steps}.{cause} Leave more keys of [md] and [solver] out of the run file, "
                "and check any term of your own. The same command then goes on from here."
            )
        before = self.settings, chain.plans
        try:
            self._make_reversible(chain, self._follow(chain, warm_up))
        except Exception:  # The trajectory is given up, as by a signal.
            self.settings = before[0]
            chain.adopt(self.parameters, before[1])
            raise
        self.settings = self.settings.frozen(chain.trajectory)
        chain.adopt(self.settings.parameters, chain.plans)
        self.frozen_at = chain.trajectory
        self.promise = _promise(trial, self.parameters) if trial and trial.samples else None
        if automatic and chain.trajectory >= request.run.max_thermalization:
            doubt = "" if warm_up.in_equilibrium() else ", and the field is still drifting"
            chain.warn(
                f"The warm-up has reached run.max_thermalization = {chain.trajectory}{doubt}. Look "
                "at `prhmc analyze --plot FILE`, and leave out more with --skip if needed."
            )

    def _make_reversible(self, chain: TunedChain, warm_up: WarmUp) -> None:
        """A thermalisation need not be, so it has run with the tolerance that δH allows."""
        trial, request = warm_up.trial, self.settings.request
        if not (trial and chain.quarks and isinstance(chain.update, Rhmc)):
            return
        if "solver.force_tolerance" in given(request):
            return
        rng = Rng(request.run.seed, chain.trajectory, "reversibility")
        links, observer = chain.links, Observers(chain.observers)
        with links.lattice.clock("tuning"):
            if "solver.force_ceiling" not in given(request):
                length = self.parameters.md.time
                if found := cheaper_than_cg(chain.quarks, links, rng, length, observer):
                    smooth = replace(trial, tolerance=found.tolerance, ceiling=found.ceiling)
                    self._follow(chain, replace(warm_up, trial=smooth))
            if self.parameters.solver.force_ceiling:
                if rounding_is_harmless(chain.update, links, rng, observer):
                    return
                self._follow(chain, warm_up)
            tolerance = reversible_tolerance(chain.update, chain.quarks.rough, links, rng, observer)
        self._follow(chain, replace(warm_up, trial=replace(trial, tolerance=tolerance)))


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
