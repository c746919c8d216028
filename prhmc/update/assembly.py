"""Putting the parts of an update together as the parameters ask."""

from collections.abc import Sequence
from dataclasses import replace

from prhmc.actions.plan import QuarkPlan
from prhmc.actions.quarks import QuarkAction
from prhmc.actions.term import Term
from prhmc.actions.wilson import WilsonAction
from prhmc.parameters import Parameters
from prhmc.update.acceptance import AlwaysAccept, KennedyKuti, Metropolis, Rule
from prhmc.update.correction import Correction
from prhmc.update.hamiltonian import Hamiltonian
from prhmc.update.hybrid import HybridMd, NoisyForce
from prhmc.update.integrator import SCHEMES, Integrator, TimeScale
from prhmc.update.rhmc import Rhmc


def build_update(
    parameters: Parameters, plans: Sequence[QuarkPlan], quarks: QuarkAction | None
) -> Rhmc | HybridMd:
    md, gauge = parameters.md, WilsonAction(parameters.gauge.beta)
    if md.noisy_force:
        noisy = _noisy_forces(parameters, plans, quarks) if quarks else []
        return HybridMd([gauge], noisy, parameters.steps, md.length)
    coarse: dict[str, Term] = {"quarks": quarks} if quarks else {}
    scales = TimeScale([*coarse.values()], parameters.steps), TimeScale([gauge], md.gauge_steps)
    integrator = Integrator(SCHEMES[md.integrator], scales, md.length)
    return Rhmc(Hamiltonian({"gauge": gauge, **coarse}), integrator)


def rule_for(trajectory: int, parameters: Parameters, quarks: QuarkAction | None) -> Rule:
    accept, thermalization = parameters.accept, parameters.run.thermalization
    # Far from equilibrium δH grows with the volume, and an exact rule would reject for ever.
    # Metropolis then removes the step-size error, and has no violations to fear.
    if accept.method == "none" or trajectory <= (thermalization + 1) // 2:
        return AlwaysAccept()
    if accept.method == "metropolis" or trajectory <= thermalization:
        return Metropolis()
    estimate = Correction(quarks).estimate if quarks else lambda *_: 1.0
    return KennedyKuti(accept.lambda_plus, accept.lambda_minus, estimate)


def _noisy_forces(
    parameters: Parameters, plans: Sequence[QuarkPlan], quarks: QuarkAction
) -> list[NoisyForce]:
    forces = []
    for quark, plan in zip(parameters.quarks, plans, strict=True):
        alpha = float(quark.alpha)
        lead = alpha / 2 if parameters.md.integrator == "r" else 0.0
        single = [replace(plan, pseudofermions=1)]
        for _ in range(plan.pseudofermions):
            term = QuarkAction(quarks.fermions, single, quarks.precise, quarks.rough)
            forces.append(NoisyForce(term, alpha, lead))
    return forces
