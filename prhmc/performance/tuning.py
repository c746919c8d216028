"""The search for the cheapest settings. Everything here is collective."""

import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from prhmc.actions.plan import plan_quarks, resolve
from prhmc.domain.ranks import on_root
from prhmc.domain.streams import Streams
from prhmc.errors import InputError, RunError
from prhmc.parameters import Parameters
from prhmc.performance.trials import SHIFT_COST, Estimate, Prices, Trial
from prhmc.update.chain import MarkovChain
from prhmc.update.correction import Correction
from prhmc.update.integrator import SCHEMES

_LAMBDAS = 0.85, 0.9, 0.95, 0.97, 0.98, 0.99
_SAFETY = 8  # standard deviations of the noisy correction between 1 and a violation
_ALLOWANCE = 0.05  # is spent on more steps, as rare fields make too few far worse than they look
_GAIN = 0.97  # A more elaborate choice must cost less than this much of the best so far.


class Tuner:
    """Changes one thing at a time, and keeps what pays. All trials share their random numbers."""

    def __init__(self, chain: MarkovChain, samples: int, say: Callable[[str], None]) -> None:
        self._chain, self._samples, self._say = chain, samples, say
        self._fields = [chain.links]
        for _ in range(min(samples, 3) - 1):
            chain.step()
            self._fields.append(chain.links)
        self._prices = Prices(chain)

    def tune(self) -> Estimate:
        given = self._chain.parameters
        plain = given.without_factors().with_quarks(degree=None, preconditioning=(), levels=(0,))
        plain = self._with_lambda(
            plain.with_md(integrator="omelyan", inner_steps=(), gauge_steps=1)
        )
        best = self._try(Trial(plain, self._chain, self._prices), plain.with_md(steps=None).steps)
        if not math.isfinite(best.best().spread):
            raise RunError("Every trial was unstable or failed to converge. Try `prhmc check`.")
        for variations in _users(given), _splits, _rescaled_splits, _more_fields, _schemes, _inner:
            for parameters in variations(best.parameters):
                best = self._challenge(best, parameters)
        return self._made_safe(best, self._confirm(best))

    def _confirm(self, trial: Trial) -> Estimate:
        """The winner was chosen partly for its luck on a few fields, so let it run a chain."""
        steps, links = trial.best().parameters.steps, self._fields[-1]
        trial.squares.clear()
        for attempt in range(5):
            for n in range(4 * self._samples):
                rng = Streams(trial.parameters.run.seed, n, f"confirm {attempt}")
                links = trial.measure(steps, links, rng)
            if trial.estimate(steps).spread < 1:
                break
            steps = math.ceil(1.2 * steps)
        return trial.best(_ALLOWANCE)

    def _challenge(self, best: Trial, parameters: Parameters) -> Trial:
        try:
            trial = Trial(parameters, self._chain, self._prices)
        except InputError:  # It has no approximation.
            return best
        guess = best.best().parameters
        order = SCHEMES[parameters.md.integrator].order / SCHEMES[guess.md.integrator].order
        self._try(trial, math.ceil(guess.steps * (0.75 if order > 1 else 1)), best.best().cost)
        return trial if trial.best().cost < _GAIN * best.best().cost else best

    def _try(self, trial: Trial, steps: int, to_beat: float = math.inf) -> Trial:
        """Find the step size where δH is about right, and measure there if it looks promising."""
        for _ in range(8):
            self._sample(trial, steps, 1)
            found, order = trial.estimate(steps), SCHEMES[trial.parameters.md.integrator].order
            wanted = steps * (found.spread / (0.4 if order == 2 else 0.25)) ** (1 / order)
            wanted = round(min(max(wanted, 0.7 * steps, 1), 1.5 * steps + 0.5))
            hopeless = wanted > steps and found.seconds > to_beat
            if hopeless or wanted in trial.squares or abs(wanted - steps) < 0.1 * steps:
                break
            steps = wanted
        for count in range(2, self._samples + 1):
            for _ in range(2):  # More samples may move the best number of steps.
                if trial.best().cost < 1.25 * to_beat:
                    self._sample(trial, trial.best().parameters.steps, count)
        self._say(describe(trial.best()))
        return trial

    def _sample(self, trial: Trial, steps: int, count: int) -> None:
        for n in range(len(trial.squares.get(steps, ())), count):
            rng = Streams(trial.parameters.run.seed, n, "tune")
            trial.measure(steps, self._fields[n % len(self._fields)], rng)

    def _with_lambda(self, parameters: Parameters) -> Parameters:
        """A higher λ₊ accepts more, but needs higher degrees, which follow from it."""
        if parameters.accept.method != "noisy":
            return parameters

        def cost(choice: Parameters) -> float:
            try:
                factors = [factor for plan in plan_quarks(choice) for factor in plan.factors]
            except InputError:
                return math.inf
            degree = statistics.fmean([max(factor.force.degree) for factor in factors] or [0])
            return (1 + SHIFT_COST * degree) / choice.accept.lambda_plus

        choices = [parameters.with_accept(lambda_plus=x, lambda_minus=0.0) for x in _LAMBDAS]
        return on_root(self._chain.links.lattice.comm, lambda: min(choices, key=cost))

    def _made_safe(self, trial: Trial, best: Estimate) -> Estimate:
        """Write out the degrees, and lower λ₊ if the correction scatters more than they promise."""
        full = resolve(best.parameters, trial.plans)
        parameters = best.parameters.with_each_quark([{"degree": q.degree} for q in full.quarks])
        parameters = parameters.with_each_factor([{"degree": f.degree} for f in full.factors])
        if parameters.accept.method == "noisy" and trial.quarks:
            rhmc, rng = trial.update(parameters.steps), Streams(parameters.run.seed, 0, "tune")
            end = rhmc.integrator.evolve(rhmc.hamiltonian.refresh(self._fields[-1], rng))
            scatter = Correction(trial.quarks).scatter(self._fields[-1], end.links, rng)
            self._say(f"The noisy correction scatters by {scatter:.2g}.")
            safe = max(0.01, math.floor(100 / (1 + _SAFETY * scatter)) / 100)
            parameters = parameters.with_accept(
                lambda_plus=min(safe, parameters.accept.lambda_plus)
            )
        return Estimate(parameters, best.spread, best.seconds)


def describe(estimate: Estimate) -> str:
    parameters, md = estimate.parameters, estimate.parameters.md
    parts = [f"{md.steps} {md.integrator} steps", f"gauge_steps {md.gauge_steps}"]
    if quark := min(parameters.quarks, key=lambda quark: quark.mass, default=None):
        parts += [f"{quark.fields} pseudofermions"] * (quark.fields > 1)
        if quark.preconditioning:
            parts += [f"split at {list(quark.preconditioning)} on levels {list(quark.levels)}"]
    if parameters.factors:
        parts += [f"factors with {[f.fields for f in parameters.factors]} pseudofermions"]
    return (
        f"{', '.join(parts)}: rms δH {estimate.spread:.2g}, {estimate.acceptance:.0%} accepted, "
        f"{estimate.cost:.3g} s for each"
    )


def _users(given: Parameters) -> Callable[[Parameters], Iterator[Parameters]]:
    """The user's own splitting, factors and time scales, if there are any."""

    def variations(best: Parameters) -> Iterator[Parameters]:
        if given.deepest_level or given.factors or any(q.preconditioning for q in given.quarks):
            automatic = given.with_each_factor([{"degree": None}] * len(given.factors))
            yield automatic.with_quarks(degree=None).model_copy(update={"accept": best.accept})

    return variations


def _split(best: Parameters, masses: Sequence[float], nested: bool) -> Parameters:
    """Split each quark at those masses that are well above its own, in place of any factors."""
    changes: list[dict[str, Any]] = []
    for quark in best.quarks:
        above = tuple(sorted({float(f"{mass:.2g}") for mass in masses if mass > 1.5 * quark.mass}))
        levels = (*[0] * len(above), 1) if nested else (0,)
        changes.append({"preconditioning": above, "levels": levels})
    return best.without_factors().with_each_quark(changes).with_md(inner_steps=())


def _splits(best: Parameters) -> Iterator[Parameters]:
    """Masses in equal ratios between the lightest and 1."""
    lightest = min((quark.mass for quark in best.quarks), default=1.0)
    for count in 1, 2, 3:
        if lightest ** (-1 / (count + 1)) > (2 if count == 1 else 3):
            masses = [lightest ** (1 - n / (count + 1)) for n in range(1, count + 1)]
            yield from (_split(best, masses, nested) for nested in (False, True))


def _rescaled_splits(best: Parameters) -> Iterator[Parameters]:
    masses = sorted({mass for quark in best.quarks for mass in quark.preconditioning})
    for factor in (0.6, 1.6) if masses else ():
        yield _split(best, [min(factor * mass, 1e3) for mass in masses], best.deepest_level > 0)


def _more_fields(best: Parameters) -> Iterator[Parameters]:
    """One more for the lightest quark, and for each of the user's factors in turn."""
    if best.quarks:
        light = min(best.quarks, key=lambda quark: quark.mass)
        more = {"pseudofermions": min(64, light.fields + 1)}
        if not best.is_factored(best.quarks.index(light)):
            yield best.with_each_quark([more if quark is light else {} for quark in best.quarks])
    for chosen in best.factors:
        more = {"pseudofermions": min(64, chosen.fields + 1)}
        yield best.with_each_factor([more if factor is chosen else {} for factor in best.factors])


def _schemes(best: Parameters) -> Iterator[Parameters]:
    for name in "omelyan", "force-gradient", "omelyan4":
        if name != best.md.integrator:
            yield best.with_md(integrator=name)


def _inner(best: Parameters) -> Iterator[Parameters]:
    if best.deepest_level:
        yield best.with_md(inner_steps=tuple(n + 1 for n in best.level_steps[1:-1]))
    if best.quarks:
        yield from (best.with_md(gauge_steps=best.md.gauge_steps + more) for more in (1, 2))
