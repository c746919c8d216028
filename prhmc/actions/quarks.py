"""The quark determinant, as an integral over pseudofermions. Its operations are collective."""

from collections.abc import Sequence

from prhmc.actions.plan import QuarkPlan
from prhmc.actions.polynomial import PolynomialOfM
from prhmc.actions.rational import RationalOfM
from prhmc.approx import Approximation, Rational
from prhmc.domain.streams import Streams
from prhmc.fields.gauge import GaugeField
from prhmc.kernels.jit import Complexes
from prhmc.operators.staggered import Dirac, OneLink
from prhmc.solvers.cg import Solver


def _of_m(r: Approximation, mass: float) -> RationalOfM | PolynomialOfM:
    return RationalOfM(r, mass) if isinstance(r, Rational) else PolynomialOfM(r, mass)


class Pseudofermion:
    """An even field φ with the action φ† r(M) φ, which stands for det r(M)⁻¹ ≈ det M^α."""

    phi: Complexes

    def __init__(self, plan: QuarkPlan) -> None:
        self.plan = plan
        self.force = _of_m(plan.force, plan.mass)
        self.action = _of_m(plan.action, plan.mass) if plan.action else self.force
        self.root = _of_m(plan.heatbath, plan.mass) if plan.heatbath else None

    def refresh(self, dirac: Dirac, rng: Streams, solver: Solver) -> None:
        """Draw φ with the covariance that belongs to the action."""
        if self.root:
            self.phi = self.root.apply(dirac, dirac.space.gaussian(rng), solver)
        else:
            # M^(α/2) η would be wrong here: it belongs to M^(−α), and the action is only near that.
            self.phi = self.action.heatbath(dirac, rng, solver)


class QuarkAction:
    """S = Σ φ† r(M) φ over all pseudofermions, which share one operator. A `Term`."""

    def __init__(
        self, fermions: OneLink, plans: Sequence[QuarkPlan], precise: Solver, rough: Solver
    ) -> None:
        self.fermions = fermions
        self.fields = [Pseudofermion(plan) for plan in plans for _ in range(plan.pseudofermions)]
        self.precise, self.rough = precise, rough

    def refresh(self, links: GaugeField, rng: Streams) -> None:
        dirac = self.fermions.operator(links)
        for index, field in enumerate(self.fields):
            field.refresh(dirac, rng.sub(index), self.precise)

    def value(self, links: GaugeField) -> float:
        dirac = self.fermions.operator(links)
        return sum(
            dirac.space.dot(field.phi, field.action.apply(dirac, field.phi, self.precise))
            for field in self.fields
        )

    def push(self, momenta: Complexes, step: float, links: GaugeField) -> None:
        dirac = self.fermions.operator(links)
        for field in self.fields:
            derivative = field.force.derivative(dirac, field.phi, self.rough)
            self.fermions.push(momenta, step, links, *derivative)
