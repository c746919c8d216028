"""The quark determinant, as an integral over pseudofermions. Its operations are collective."""

import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from prhmc.actions.factor import Factor
from prhmc.actions.plan import QuarkPlan
from prhmc.actions.polynomial import PolynomialOfK
from prhmc.actions.rational import RationalOfK
from prhmc.approx import Approximation, Rational
from prhmc.domain.streams import Streams
from prhmc.fields.gauge import GaugeField
from prhmc.kernels.jit import Field
from prhmc.operators.dirac import Dirac
from prhmc.operators.staggered import OneLink
from prhmc.solvers.cg import Solver


def _of_k(r: Approximation, factor: Factor, plan: QuarkPlan) -> RationalOfK | PolynomialOfK:
    if isinstance(r, Rational):
        return RationalOfK(r, factor.mass, factor.heavier)
    return PolynomialOfK(r, factor.mass, plan.largest_k)


class Pseudofermion:
    """An even field φ with the action φ† r(x) φ, which stands for det r(x)⁻¹ ≈ det x^α."""

    phi: Field

    def __init__(self, plan: QuarkPlan, factor: Factor, level: int = 0) -> None:
        self.plan, self.factor, self.level = plan, factor, level
        self.force = _of_k(factor.force, factor, plan)
        self.action = _of_k(factor.action, factor, plan) if factor.action else self.force
        self.root = _of_k(factor.heatbath, factor, plan) if factor.heatbath else None
        self._drawn: tuple[weakref.ref[GaugeField], float] | None = None

    def refresh(self, links: GaugeField, dirac: Dirac, rng: Streams, solver: Solver) -> None:
        """Draw φ with the covariance that belongs to the action."""
        self._drawn = None
        if self.root:
            eta = dirac.space.gaussian(rng)
            self.phi = self.root.apply(dirac, eta, solver)
            # The solve's error changes the action by about tolerance² × volume.
            if solver.tolerance * links.lattice.volume < 0.1:
                self._drawn = weakref.ref(links), dirac.space.dot(eta, eta)
        else:
            # x^(α/2) η would be wrong here: it belongs to x^(−α), and the action is only near that.
            self.phi = self.action.heatbath(dirac, rng, solver)

    def known_action(self, links: GaugeField) -> float | None:
        """On the links where φ = x^(α/2) η was drawn, the action is η†η."""
        return self._drawn[1] if self._drawn and self._drawn[0]() is links else None


@dataclass
class QuarkAction:
    """S = Σ φ† r(x) φ over pseudofermions that share one smearing. A `Term`."""

    fermions: OneLink
    fields: Sequence[Pseudofermion]
    precise: Solver
    rough: Solver  # for the force
    force_precision: Any = np.float64

    def on_level(self, level: int) -> Self:
        """The part whose force belongs to one time scale."""
        return replace(self, fields=[field for field in self.fields if field.level == level])

    def refresh(self, links: GaugeField, rng: Streams) -> None:
        with links.lattice.clock("heatbath"):
            operators = self.fermions.on(links)
            for index, field in enumerate(self.fields):
                field.refresh(links, operators.dirac(field.plan.naik), rng.sub(index), self.precise)

    def value(self, links: GaugeField) -> float:
        total, operators = 0.0, self.fermions.on(links)
        with links.lattice.clock("quark action"):
            for field in self.fields:
                if (action := field.known_action(links)) is None:
                    dirac = operators.dirac(field.plan.naik)
                    action = field.action.expectation(dirac, field.phi, self.precise)
                total += action
        return total

    def push(self, momenta: Field, step: float, links: GaugeField) -> None:
        clock, operators = links.lattice.clock, self.fermions.on(links, for_force=True)
        with clock("quark force"):
            for field in self.fields:
                dirac = operators.dirac(field.plan.naik, self.force_precision)
                with clock("force solves"):
                    term = field.force.derivative(dirac, field.phi, self.rough)
                operators.add_to_action(term)
            operators.push(momenta, step)
