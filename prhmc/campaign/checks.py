"""Tests of the algorithm at the user's own parameters. All of them are collective."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from prhmc.actions.plan import ACCURATE
from prhmc.actions.quarks import Pseudofermion, QuarkAction
from prhmc.actions.spectrum import spectrum_bounds, within
from prhmc.actions.term import Term
from prhmc.approx import relative_error
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.fields.momenta import gaussian_momenta
from prhmc.solvers.solver import Solver
from prhmc.tuning.force_solver import largest_eigenvalue
from prhmc.tuning.tuner import TunedChain
from prhmc.update.correction import Correction
from prhmc.update.heatbath import Heatbath
from prhmc.update.reversal import LINK_LIMIT, energy_limit, round_trip
from prhmc.update.rhmc import Rhmc

_TIGHT = 1e-13


@dataclass(frozen=True)
class Finding:
    name: str
    value: float
    limit: float
    remedy: str

    @property
    def passed(self) -> bool:
        return self.value <= self.limit


def examine(chain: TunedChain) -> Iterator[Finding]:
    """Test the chain's update on its present links, which stay as they are."""
    links, rng = chain.links, Rng(chain.parameters.run.seed, 0, "check")
    yield _force("gauge", chain.gauge, links, rng)
    if chain.quarks:
        yield from _approximations(chain, chain.quarks, rng)
        if ceiling := chain.parameters.solver.force_ceiling:
            largest = largest_eigenvalue(chain.quarks, links, rng)
            remedy = f"CG repeats the forces. Raise solver.force_ceiling to {1.1 * largest:.2g}."
            yield Finding("force_ceiling: largest eigenvalue of K", largest, ceiling, remedy)
        # The force is the gradient of the low-degree action, whichever action decides.
        guides = [
            Pseudofermion(field.plan, replace(field.factor, action=None, sampler=None))
            for field in chain.quarks.fields
        ]
        precise = Solver(_TIGHT, 10 * chain.quarks.precise.max_iterations)
        guide = replace(chain.quarks, fields=guides, precise=precise)
        yield _force("quark", guide, links, rng)
    if isinstance(chain.update, Heatbath):
        yield _overrelaxation(chain.update, links, rng)
    if isinstance(chain.update, Rhmc):
        yield from _trajectory(chain, chain.update, rng)


def _approximations(chain: TunedChain, quarks: QuarkAction, rng: Rng) -> Iterator[Finding]:
    """Each function against its power, over its range and wherever else the spectrum reaches."""
    operators = quarks.fermions.on(chain.links)
    for index, plan in enumerate(chain.plans):
        low, high = spectrum_bounds(operators.dirac(plan.variant), plan.safe_range, plan.range, rng)
        lower, upper = plan.range
        remedy = "Raise the degree, or the mass."
        if not within((low, high), plan.range):
            lower, upper = min(low, lower), max(high, upper)
            remedy = f"Widen spectrum to beyond [{lower:.4g}, {upper:.4g}], or leave it out."
        numbers = iter(chain.parameters.factor_numbers(index))
        for factor in plan.factors:
            first, last = (factor.variable(end - plan.mass**2) for end in (lower, upper))
            x = np.geomspace(first, last, 20000)
            which = f" {factor.describe()}" if len(plan.factors) > 1 else ""
            place = f"factors[{next(numbers)}]" if plan.stated else f"quarks[{index}]{which}"
            for role, r in factor.functions.items():
                error = float(np.max(np.abs(relative_error(r, x))))
                name = f"{place} {role}: error" + ("" if r.shifted else f" of x^({r.power})")
                yield Finding(name, error, 1.1 * r.error + ACCURATE, remedy)


def _force(name: str, term: Term, links: GaugeField, rng: Rng) -> Finding:
    """The force along a random direction, against a finite difference of the action."""
    lattice, direction = links.lattice, gaussian_momenta(links.lattice, rng.sub("direction"))
    term.refresh(links, rng)
    force = np.zeros_like(direction)
    term.push(force, 1.0, links)

    def difference(step: float) -> float:
        ahead, behind = links.copy(), links.copy()
        ahead.drift(step, direction)
        behind.drift(-step, direction)
        return term.value(ahead) - term.value(behind)

    slope = (8 * difference(1e-4) - difference(2e-4)) / 12e-4
    expected = -lattice.sum(force * direction)
    size = max(1.0, math.sqrt(lattice.sum(force**2)))
    error = abs(slope - expected) / size
    return Finding(f"{name} force: relative error", error, 1e-2, "Lower solver.force_tolerance.")


def _overrelaxation(update: Heatbath, links: GaugeField, rng: Rng) -> Finding:
    """Its energy is only kept if the staples are the action's, and were up to date."""
    error = abs(update.energy_error(links, rng)) / (links.lattice.volume * (1 + update.action.beta))
    remedy = 'Please report this, and use update.method = "hmc" meanwhile.'
    return Finding("overrelaxation: relative error of the energy", error, 1e-12, remedy)


def _trajectory(chain: TunedChain, rhmc: Rhmc, rng: Rng) -> Iterator[Finding]:
    trip = round_trip(rhmc, chain.links, rng)
    remedy = (
        "Lower solver.force_tolerance. If that is 1e-6 or less, raise md.steps, shorten md.length "
        'or set solver.force_precision = "double".'
    )
    if chain.parameters.solver.force_ceiling:  # The tolerance does not matter then.
        remedy = 'Raise md.steps, shorten md.length or set solver.force_precision = "double".'
    yield Finding("reversibility: largest change of a link", trip.link_error, LINK_LIMIT, remedy)
    limit = energy_limit(chain.links.lattice.volume)
    yield Finding("reversibility: change of H", trip.energy_error, limit, remedy)
    accept, quarks = chain.parameters.accept, chain.quarks
    if accept.method == "none":
        return
    # Past this δH most trajectories are rejected, or the linear rule leaves [0, 1].
    limit = 3.0
    if accept.method == "noisy" and accept.lambda_minus > 0:
        limit = min(limit, math.log((1 - accept.lambda_plus) / accept.lambda_minus))
    yield Finding("|δH| of one trajectory", abs(trip.delta_h), limit, "Raise md.steps.")
    if not quarks:
        return
    usual = quarks.precise
    quarks.precise = Solver(min(_TIGHT, usual.tolerance), 10 * usual.max_iterations)
    change = abs(rhmc.hamiltonian.energy(trip.turn) - trip.last)
    quarks.precise = usual
    yield Finding("error of H from the solver", change, 1e-5, "Lower solver.action_tolerance.")
    if accept.method == "noisy" and any(field.factor.needs_correction for field in quarks.fields):
        noise = Correction(quarks, accept.correction_rate).scatter(
            chain.links, trip.turn.links, rng
        )
        remedy = "Violations are likely. Raise the degree, or lower accept.lambda_plus."
        yield Finding("scatter of the noisy correction", noise, accept.room / 4, remedy)
