"""A Markov chain with its measurements. It touches no files."""

import time
import warnings
from collections.abc import Callable, Sequence

from prhmc.actions.plan import QuarkPlan
from prhmc.actions.term import Term
from prhmc.domain.streams import Streams
from prhmc.fields.gauge import GaugeField
from prhmc.measure.schedule import Measurements, Tables
from prhmc.operators.staggered import Fermions
from prhmc.parameters import Parameters
from prhmc.update.assembly import build_gauge, build_quarks, build_update, rule_for
from prhmc.update.guard import SpectrumGuard

Row = dict[str, float | None]

_UPDATE_COLUMNS = "trajectory thermalizing accepted exact violation delta_h correction p_accept"


class MarkovChain:
    """The links and the trajectory number are its whole state."""

    def __init__(
        self,
        parameters: Parameters,
        plans: Sequence[QuarkPlan],
        links: GaugeField,
        trajectory: int = 0,
        warn: Callable[[str], None] = warnings.warn,
    ) -> None:
        self.parameters, self.plans = parameters, plans
        self.links, self.trajectory = links, trajectory
        self.tables: Tables = {}  # the last trajectory's measurements that have several rows
        self.gauge = build_gauge(parameters)
        fermions = Fermions(parameters.fermions.staggered, links.lattice) if plans else None
        self.quarks = build_quarks(parameters, plans, fermions) if fermions else None
        method = parameters.accept.method
        self._guard = SpectrumGuard(fermions, plans, method, warn) if fermions else None
        self._guarded: GaugeField | None = None
        self._measurements = Measurements(parameters, fermions)

        self.update = build_update(parameters, self.gauge, self.quarks)

    @property
    def columns(self) -> list[str]:
        """The keys of a row."""
        return [*_UPDATE_COLUMNS.split(), *self._measurements.columns, "cg_iterations", "seconds"]

    def add_term(self, term: Term) -> None:
        """Add a term to the action, on the coarsest time scale."""
        self.update = self.update.with_term(term)

    def step(self) -> Row:
        """Run one trajectory and measure. After an error the chain is as it was. Collective."""
        clock, iterations = time.perf_counter(), self._iterations()
        number = self.trajectory + 1
        rng = Streams(self.parameters.run.seed, number)
        thermalizing = number <= self.parameters.run.thermalization
        rule = rule_for(number, self.parameters, self.quarks)
        exact = rule.exact and not thermalizing

        if self._guard and self._guarded is not self.links:
            self._guard.check(self.links, rng.sub("guard"), exact)
        outcome = self.update.trajectory(self.links, rule, rng.sub("update"))
        if self._guard:
            self._guard.check(outcome.proposal, rng.sub("guard"), exact)
        verdict = outcome.verdict
        links = outcome.proposal if verdict.accepted else self.links
        with links.lattice.clock("measurements"):
            measured, tables = self._measurements.take(links, rng.sub("measure"))

        row: Row = {
            "trajectory": number,
            "thermalizing": int(thermalizing),
            "accepted": int(verdict.accepted),
            "exact": int(exact and not verdict.violation),
            "violation": verdict.violation,
            "delta_h": verdict.delta_h,
            "correction": verdict.correction,
            "p_accept": verdict.probability,
            **measured,
            "cg_iterations": self._iterations() - iterations,
            "seconds": time.perf_counter() - clock,
        }
        self.links, self.trajectory, self.tables = links, number, tables
        # The last field of the thermalisation was only warned about, so it is checked once more.
        self._guarded = None if number == self.parameters.run.thermalization else links
        return row

    def _iterations(self) -> int:
        return self.quarks.precise.iterations + self.quarks.rough.iterations if self.quarks else 0
