"""A Markov chain with its measurements. It touches no files."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from prhmc.actions.plan import QuarkPlan
from prhmc.actions.term import Term
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.measure.agenda import Agenda, requested
from prhmc.measure.measurement import Reading
from prhmc.operators.staggered import Fermions
from prhmc.parameters import Parameters
from prhmc.update.acceptance import Rule
from prhmc.update.assembly import build_gauge, build_quarks, build_update, rule_for
from prhmc.update.guard import SpectrumGuard
from prhmc.update.observer import Observer, Observers
from prhmc.update.thermalization import careful_trajectory

Row = dict[str, float | None]

_UPDATE_COLUMNS = "trajectory thermalizing accepted exact violation delta_h correction p_accept"


class MarkovChain:
    """With fixed settings the links and the trajectory number are its whole state."""

    def __init__(
        self,
        parameters: Parameters,
        plans: Sequence[QuarkPlan],
        links: GaugeField,
        trajectory: int = 0,
        warn: Callable[[str], None] = warnings.warn,
    ) -> None:
        self.links, self.trajectory = links, trajectory
        self.reading = Reading()  # what was measured after the last trajectory
        self.observers: list[Observer] = []
        self._warn, self._terms = warn, list[Term]()
        self._fermions = Fermions(parameters.fermions.staggered, links.lattice) if plans else None
        self.plans: Sequence[QuarkPlan] = ()
        self._guard: SpectrumGuard | None = None
        self.adopt(parameters, plans)

    def adopt(self, parameters: Parameters, plans: Sequence[QuarkPlan]) -> None:
        """Go on with other settings for the same physics."""
        fermions, method = self._fermions, parameters.accept.method
        if fermions and plans != self.plans:
            self._guard = SpectrumGuard(fermions, plans, method, self._warn)
        self.parameters, self.plans = parameters, plans
        self.gauge = build_gauge(parameters)
        self.quarks = build_quarks(parameters, plans, fermions) if fermions else None
        self.update = build_update(parameters, self.gauge, self.quarks)
        for term in self._terms:
            self.update = self.update.with_term(term)
        self._guarded: GaugeField | None = None
        self._measurements = Agenda(requested(parameters), fermions)

    @property
    def columns(self) -> list[str]:
        """The keys of a row."""
        measured = [*self._measurements.columns, "gauge_action"]
        return [*_UPDATE_COLUMNS.split(), *measured, "cg_iterations", "seconds"]

    def add_term(self, term: Term) -> None:
        """Add a term to the action, on the coarsest time scale."""
        self._terms.append(term)
        self.update = self.update.with_term(term)

    def step(self) -> Row:
        """Run one trajectory and measure. After an error the chain is as it was. Collective."""
        return self._step(rule_for(self.trajectory + 1, self.parameters, self.quarks))

    def _step(self, rule: Rule, *observers: Observer) -> Row:
        clock, iterations = time.perf_counter(), self._iterations()
        number = self.trajectory + 1
        rng = Rng(self.parameters.run.seed, number)
        thermalizing = number <= self.parameters.run.warm_up
        update = (
            partial(careful_trajectory, self.update) if thermalizing else self.update.trajectory
        )
        exact = rule.exact and not thermalizing

        if self._guard and self._guarded is not self.links:
            self._guard.check(self.links, rng.sub("guard"), exact)
        outcome = update(
            self.links, rule, rng.sub("update"), Observers([*self.observers, *observers])
        )
        if self._guard:
            self._guard.check(outcome.proposal, rng.sub("guard"), exact)
        verdict = outcome.verdict
        links = outcome.proposal if verdict.accepted else self.links
        with links.lattice.clock("measurements"):
            measured = self._measurements.take(links, rng.sub("measure"))

        row: Row = {
            "trajectory": number,
            "thermalizing": int(thermalizing),
            "accepted": int(verdict.accepted),
            "exact": int(exact and not verdict.violation),
            "violation": verdict.violation,
            "delta_h": verdict.delta_h,
            "correction": verdict.correction,
            "p_accept": verdict.probability,
            **measured.values,
            "gauge_action": self._gauge_action(links),
            "cg_iterations": self._iterations() - iterations,
            "seconds": time.perf_counter() - clock,
        }
        self.links, self.trajectory, self.reading = links, number, measured
        # The last field of the thermalisation was only warned about, so it is checked once more.
        self._guarded = None if number == self.parameters.run.warm_up else links
        return row

    def _gauge_action(self, links: GaugeField) -> float:
        """S / 6Vβ, which is all that reweighting in β needs to know of a field. Collective."""
        with links.lattice.clock("measurements"):
            return replace(self.gauge, beta=1.0).value(links) / (6 * links.lattice.volume)

    def _iterations(self) -> int:
        return self.quarks.precise.iterations + self.quarks.rough.iterations if self.quarks else 0
