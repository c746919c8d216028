"""The quark determinant, as an integral over pseudofermions. Its operations are collective."""

import math
import weakref
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from prhmc.actions.factor import Factor
from prhmc.actions.plan import QuarkPlan
from prhmc.actions.polynomial import PolynomialOfK
from prhmc.actions.rational import RationalOfK
from prhmc.actions.term import Term
from prhmc.approx import Approximation, Rational
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.kernels.jit import Field
from prhmc.operators.chebyshev import ChebyshevSolver
from prhmc.operators.dirac import EvenOddDirac
from prhmc.operators.force import Force
from prhmc.operators.staggered import Fermions, Operators
from prhmc.paths.quarks import Variant
from prhmc.solvers.solver import Answer, Batch, Later, Solver

_LOOSEST = 0.05  # No force's tolerance is eased beyond this.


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
        self.root = _of_k(factor.sampler, factor, plan) if factor.sampler else None
        self._drawn: tuple[weakref.ref[GaugeField], float] | None = None

    @property
    def ease(self) -> float:
        """How much looser than the heaviest factor's its force's solve may be.

        A regulator keeps the force small, and a light mass makes each digit dear. The power
        minimises the iterations for a given error of the whole force (benchmarks/light.md).
        """
        heaviest = max(factor.mass for factor in self.plan.factors)
        return 1.0 if sum(self.factor.alphas) else max(1.0, heaviest / self.factor.mass) ** 0.75

    def refresh(self, links: GaugeField, batch: Batch[EvenOddDirac], rng: Rng) -> Later[None]:
        """Draw φ with the covariance that belongs to the action.

        If that is r, x^(α/2) η would be wrong: it belongs to x^(−α), and r is only near that.
        """
        self._drawn, space = None, batch.dirac.space
        if not self.root:
            phi = self.action.sample(batch, rng)
        else:
            eta, scale = space.gaussian(rng), self.factor.sampler_scale
            phi = self.root.apply(batch, space.combine(scale, eta, 0.0, eta))
            # The solve's error changes the action by about tolerance² × volume.
            if batch.solver.tolerance * links.lattice.volume < 0.1:
                self._drawn = weakref.ref(links), space.dot(eta, eta)
        return lambda: setattr(self, "phi", phi())

    def known_action(self, links: GaugeField) -> float | None:
        """On the links where φ was drawn as a root times η, the action is η†η."""
        return self._drawn[1] if self._drawn and self._drawn[0]() is links else None


@dataclass
class QuarkAction:
    """S = Σ φ† r(x) φ over pseudofermions that share one smearing. A `Term`."""

    fermions: Fermions
    fields: Sequence[Pseudofermion]
    precise: Solver
    rough: Solver  # for the force
    force_precision: Any = np.float64
    shares: Sequence[float] = ()  # of a push's step that each field gets, if not the whole
    ease: float = 1.0  # times the tolerance of `rough`

    def on_level(self, level: int) -> Self:
        """The part whose force belongs to one time scale."""
        return replace(self, fields=[field for field in self.fields if field.level == level])

    def uncounted(self) -> Self:
        """The same, but the forces' iterations do not count as the chain's."""
        return replace(self, rough=self.rough.to(self.rough.tolerance))

    def refresh(self, links: GaugeField, rng: Rng) -> None:
        def ask(index: int, batch: Batch[EvenOddDirac]) -> Later[None]:
            return self.fields[index].refresh(links, batch, rng.sub(index))

        with links.lattice.clock("heatbath"):
            self.for_each_field(self.fermions.on(links), self.precise, ask)

    def value(self, links: GaugeField) -> float:
        def ask(index: int, batch: Batch[EvenOddDirac]) -> Later[float]:
            return self.fields[index].action.expectation(batch, self.fields[index].phi)

        known = [field.known_action(links) for field in self.fields]
        unknown = [index for index, action in enumerate(known) if action is None]
        with links.lattice.clock("quark action"):
            found = self.for_each_field(self.fermions.on(links), self.precise, ask, unknown)
        return math.fsum([*filter(None, known), *found])

    def push(self, momenta: Field, step: float, links: GaugeField) -> None:
        def ask(index: int, batch: Batch[EvenOddDirac]) -> Later[None]:
            field = self.fields[index]
            derivative = field.force.derivative(batch, field.phi, self.tolerance_of(field))

            def add() -> None:
                with clock("force solves"):
                    term = derivative()
                if self.shares:
                    term = term._replace(weights=self.shares[index] * term.weights)
                force.add(field.plan.variant, term)

            return add

        clock, variants = links.lattice.clock, [field.plan.variant for field in self.fields]
        with clock("quark force"):
            force = Force(self.fermions, links, variants, self.force_precision)
            self.for_each_field(force, self.rough, ask)
            force.push(momenta, step)

    def tolerance_of(self, field: Pseudofermion) -> float:
        """That of its force. CG needs its digits to be reversible, so it treats all alike."""
        ease = self.ease * field.ease if isinstance(self.rough, ChebyshevSolver) else 1
        return max(self.rough.tolerance, min(_LOOSEST, ease * self.rough.tolerance))

    def for_each_field(
        self,
        operators: Operators,
        solver: Solver,
        ask: Callable[[int, Batch[EvenOddDirac]], Later[Answer]],
        indices: Sequence[int] | None = None,
    ) -> list[Answer]:
        """The answers for all fields or some, in a fixed order. Those with one K share a batch."""
        groups: dict[Variant, list[int]] = defaultdict(list)
        for index in range(len(self.fields)) if indices is None else indices:
            groups[self.fields[index].plan.variant].append(index)

        def answers(variant: Variant) -> list[Answer]:
            batch = solver.on(operators.dirac(variant))
            return [answer() for answer in [ask(index, batch) for index in groups[variant]]]

        return [answer for variant in groups for answer in answers(variant)]


def joined(pushes: Sequence[tuple[Term, float]]) -> Sequence[tuple[Term, float]]:
    """These terms and steps, with all parts of one quark action as one, which smears only once."""
    parts = [(term, step) for term, step in pushes if isinstance(term, QuarkAction)]
    if len(parts) < 2:
        return pushes
    fields = [field for part, _ in parts for field in part.fields]
    shares = [step for part, step in parts for _ in part.fields]
    others = [push for push in pushes if not isinstance(push[0], QuarkAction)]
    return [(replace(parts[0][0], fields=fields, shares=shares), 1.0), *others]
