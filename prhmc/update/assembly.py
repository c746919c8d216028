"""Putting the parts of an update together as the parameters ask."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from prhmc.actions.defect import Defect
from prhmc.actions.gauge import RECTANGLES, GaugeAction
from prhmc.actions.plan import QuarkPlan
from prhmc.actions.quarks import Pseudofermion, QuarkAction
from prhmc.actions.term import Term
from prhmc.errors import InputError
from prhmc.operators.chebyshev import ChebyshevSolver
from prhmc.operators.staggered import Fermions
from prhmc.parameters import Parameters
from prhmc.solvers.solver import Solver
from prhmc.update.acceptance import AlwaysAccept, KennedyKuti, Metropolis, Rule
from prhmc.update.correction import Correction
from prhmc.update.hamiltonian import Hamiltonian
from prhmc.update.hybrid import HybridMd, NoisyForce
from prhmc.update.integrator import PROCESSED, SCHEMES, Integrator, TimeScale
from prhmc.update.processed import ProcessedLeapfrog
from prhmc.update.protocol import Update
from prhmc.update.rhmc import Rhmc


def build_gauge(parameters: Parameters) -> GaugeAction:
    gauge, flavors = parameters.gauge, sum(quark.flavors for quark in parameters.quarks)
    if gauge.action in RECTANGLES:
        action = GaugeAction(gauge.beta, RECTANGLES[gauge.action])
    elif gauge.coefficients == "tree":
        action = GaugeAction.tree_level(gauge.beta, gauge.u0)
    else:
        action = GaugeAction.one_loop(gauge.beta, gauge.u0, flavors)
    defect = Defect(gauge.defect_size, gauge.defect_coupling) if gauge.has_defect else None
    return replace(action, force_precision=_links_in_forces(parameters), defect=defect)


def _links_in_forces(parameters: Parameters) -> type:
    return np.float64 if parameters.force_precision == "double" else np.float32


def build_quarks(
    parameters: Parameters, plans: Sequence[QuarkPlan], fermions: Fermions
) -> QuarkAction:
    fields = [
        Pseudofermion(plan, factor, table.level)
        for index, plan in enumerate(plans)
        for factor, table in zip(plan.factors, parameters.factors_of(index), strict=True)
        for _ in range(factor.pseudofermions)
    ]
    solver = parameters.solver
    precise = Solver(solver.action_tolerance, solver.max_iterations)
    limits = solver.force_tolerance, solver.max_iterations, parameters.force_precision
    ceiling = solver.force_ceiling
    rough = ChebyshevSolver(*limits, ceiling=ceiling) if ceiling else Solver(*limits)
    return QuarkAction(fermions, fields, precise, rough, _links_in_forces(parameters))


def build_update(
    parameters: Parameters, gauge: GaugeAction, quarks: QuarkAction | None, own: Sequence[Term] = ()
) -> Update:
    """The user's `own` terms of the action go on the coarsest time scale."""
    if parameters.uses_heatbath:
        return _heatbath(parameters, gauge, own)
    md = parameters.md
    if md.noisy_force:
        noisy = _noisy_forces(parameters, quarks) if quarks else []
        return HybridMd([gauge, *own], noisy, parameters.steps, md.time, quarks)
    parts = [quarks and quarks.on_level(n) for n in range(parameters.deepest_level + 1)]
    levels: list[list[Term]] = [[part] if part and part.fields else [] for part in parts]
    levels[0] += own
    levels.append([gauge])
    scales = [TimeScale(*s) for s in zip(levels, parameters.level_steps, strict=True)]
    terms: dict[str, Term] = {"gauge": gauge, "quarks": quarks} if quarks else {"gauge": gauge}
    terms |= {f"term {number}": term for number, term in enumerate(own, start=len(terms))}
    integrator = Integrator(SCHEMES[md.integrator], scales, md.time)
    if md.integrator == PROCESSED:
        integrator = ProcessedLeapfrog(SCHEMES["force-gradient"], scales, md.time)
    return Rhmc(Hamiltonian(terms), integrator, _rule(parameters, quarks), quarks)


def _heatbath(parameters: Parameters, gauge: GaugeAction, own: Sequence[Term]) -> Update:
    from prhmc.update.heatbath import Heatbath  # Only a job that uses its kernels compiles them.

    if own:
        raise InputError(
            "The heatbath knows only the gauge action's loops, so it cannot include a term of "
            'your own. Create the chain with update.method = "hmc".'
        )
    return Heatbath(gauge, parameters.update.overrelaxation)


def _rule(parameters: Parameters, quarks: QuarkAction | None) -> Rule:
    accept = parameters.accept
    if accept.method == "none":
        return AlwaysAccept()
    if accept.method == "metropolis":
        return Metropolis()
    estimate = Correction(quarks, accept.correction_rate).estimate if quarks else lambda *_: 1.0
    return KennedyKuti(accept.lambda_plus, accept.lambda_minus, estimate)


def _noisy_forces(parameters: Parameters, quarks: QuarkAction) -> list[NoisyForce]:
    alphas = [float(quark.alpha) for quark in parameters.quarks for _ in range(quark.fields)]
    lead = 0.5 if parameters.md.integrator == "r" else 0.0
    return [
        NoisyForce(replace(quarks, fields=[field]), alpha, lead * alpha)
        for field, alpha in zip(quarks.fields, alphas, strict=True)
    ]
