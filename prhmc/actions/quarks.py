"""The quark determinant, as an integral over pseudofermions. Its operations are collective."""

import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from prhmc.actions.factor import Factor
from prhmc.actions.polynomial import PolynomialOfK
from prhmc.actions.rational import RationalOfK
from prhmc.approx import Approximation, Rational
from prhmc.domain.streams import Streams
from prhmc.fields.gauge import GaugeField
from prhmc.kernels.jit import Field
from prhmc.operators.staggered import Bilinear, Dirac, OneLink
from prhmc.solvers.cg import Solver


def _of_k(r: Approximation, factor: Factor) -> RationalOfK | PolynomialOfK:
    if isinstance(r, Rational):
        return RationalOfK(r, factor.mass, factor.heavier)
    return PolynomialOfK(r, factor.mass)


class Pseudofermion:
    """An even field φ with the action φ† r(x) φ, which stands for det r(x)⁻¹ ≈ det x^α."""

    phi: Field

    def __init__(self, factor: Factor, level: int = 0) -> None:
        self.factor, self.level = factor, level
        self.force = _of_k(factor.force, factor)
        self.action = _of_k(factor.action, factor) if factor.action else self.force
        self.root = _of_k(factor.heatbath, factor) if factor.heatbath else None
        self._drawn: tuple[weakref.ref[GaugeField], float] | None = None

    def refresh(self, links: GaugeField, dirac: Dirac, rng: Streams, solver: Solver) -> None:
        """Draw φ with the covariance that belongs to the action."""
        if self.root:
            eta = dirac.space.gaussian(rng)
            self.phi = self.root.apply(dirac, eta, solver)
            self._drawn = weakref.ref(links), dirac.space.dot(eta, eta)
        else:
            # x^(α/2) η would be wrong here: it belongs to x^(−α), and the action is only near that.
            self.phi = self.action.heatbath(dirac, rng, solver)

    def known_action(self, links: GaugeField) -> float | None:
        """On the links where φ = x^(α/2) η was drawn, the action is η†η."""
        return self._drawn[1] if self._drawn and self._drawn[0]() is links else None


@dataclass
class QuarkAction:
    """S = Σ φ† r(x) φ over pseudofermions that share one operator. A `Term`."""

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
            dirac = self.fermions.operator(links)
            for index, field in enumerate(self.fields):
                field.refresh(links, dirac, rng.sub(index), self.precise)

    def value(self, links: GaugeField) -> float:
        total, dirac = 0.0, None
        with links.lattice.clock("quark action"):
            for field in self.fields:
                if (action := field.known_action(links)) is None:
                    dirac = dirac or self.fermions.operator(links)
                    action = field.action.expectation(dirac, field.phi, self.precise)
                total += action
        return total

    def push(self, momenta: Field, step: float, links: GaugeField) -> None:
        clock = links.lattice.clock
        with clock("quark force"):
            dirac = self.fermions.operator(links, self.force_precision)

            def derivative(field: Pseudofermion) -> Bilinear:
                with clock("force solves"):
                    return field.force.derivative(dirac, field.phi, self.rough)

            self.fermions.push(momenta, step, links, map(derivative, self.fields))
