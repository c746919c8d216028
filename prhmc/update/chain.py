"""A Markov chain with its measurements. It touches no files."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Generic, Protocol, TypeVar

from prhmc.actions.plan import QuarkPlan
from prhmc.actions.term import Term
from prhmc.domain.ranks import prepare_kernels
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.measure.agenda import Agenda, Reading, requested
from prhmc.operators.chebyshev import ChebyshevSolver
from prhmc.operators.staggered import Fermions
from prhmc.parameters import Parameters
from prhmc.update.assembly import build_gauge, build_quarks, build_update
from prhmc.update.guard import SpectrumGuard
from prhmc.update.observer import Observer, Observers
from prhmc.update.protocol import Row, Update

__all__ = ["MarkovChain", "Row", "Tuning"]

_FIRST_COLUMNS = "trajectory", "thermalizing", "accepted", "exact", "violation"


class Tuning(Protocol):
    """What a chain asks of its tuner. Both methods may make the chain `adopt` other settings."""

    @property
    def parameters(self) -> Parameters:
        """Those in force."""

    @property
    def is_cheap(self) -> bool:
        """Whether the update that was last prepared is only a cheap stand-in for the chain's."""

    def prepare(self, chain: "MarkovChain[Any]") -> tuple[Update, Observer]:
        """The update for the next trajectory of the thermalisation, and who watches it."""

    def learn(self, chain: "MarkovChain[Any]", observer: Observer) -> None:
        """Draw conclusions from that trajectory."""


_Tuner = TypeVar("_Tuner", bound=Tuning)


class MarkovChain(Generic[_Tuner]):
    """Its whole state is the links, the trajectory's number and the settings of its tuner."""

    def __init__(
        self,
        tuner: _Tuner,
        plans: Sequence[QuarkPlan],
        links: GaugeField,
        trajectory: int = 0,
        warn: Callable[[str], None] = warnings.warn,
        has_room: bool = True,
    ) -> None:
        """Collective. Only if it `has_room` may its measurements find low modes unasked."""
        self._has_room = has_room
        self.tuner, self.links, self.trajectory, self.warn = tuner, links, trajectory, warn
        self.reading = Reading()  # what was measured after the last trajectory
        self.observers: list[Observer] = []
        self.own_terms: list[Term] = []
        staggered = tuner.parameters.fermions.staggered
        self._fermions = Fermions(staggered, links.lattice) if plans else None
        self.plans: Sequence[QuarkPlan] = ()
        self._guard: SpectrumGuard | None = None
        self._has_warned = False  # of a low ceiling
        self.adopt(tuner.parameters, plans)
        prepare_kernels(links.lattice.comm)  # The update may have brought its own.

    def adopt(self, parameters: Parameters, plans: Sequence[QuarkPlan]) -> None:
        """Go on with other settings for the same physics."""
        fermions, method = self._fermions, parameters.accept.method
        if fermions and plans != self.plans:
            self._guard = SpectrumGuard(fermions, plans, method, self.warn)
        self.parameters, self.plans = parameters, plans
        self.gauge = build_gauge(parameters)
        self.quarks = build_quarks(parameters, plans, fermions) if fermions else None
        self.update = build_update(parameters, self.gauge, self.quarks, self.own_terms)
        self._guarded: GaugeField | None = None
        self._measurements = Agenda(requested(parameters, self._has_room), fermions)

    @property
    def columns(self) -> list[str]:
        """The keys of a row."""
        measured = [*self._measurements.columns, "gauge_action"]
        return [*_FIRST_COLUMNS, *self.update.columns, *measured, *self.update.work(), "seconds"]

    def add_term(self, term: Term) -> None:
        """Add a term to the action, on the coarsest time scale."""
        self.update = build_update(
            self.parameters, self.gauge, self.quarks, [*self.own_terms, term]
        )
        self.own_terms.append(term)

    def step(self) -> Row:
        """Run one trajectory and measure. After an error the chain is as it was. Collective."""
        if self.trajectory >= self.parameters.run.warm_up:
            return self._step(self.update, thermalizing=False)
        before = self.links, self.trajectory, self.reading
        update, observer = self.tuner.prepare(self)
        row = self._step(update, observer, thermalizing=True)
        try:
            self.tuner.learn(self, observer)
        except Exception:
            self.links, self.trajectory, self.reading = before
            raise
        return row

    def _step(self, update: Update, *observers: Observer, thermalizing: bool) -> Row:
        clock, work = time.perf_counter(), dict(update.work())
        number = self.trajectory + 1
        rng = Rng(self.parameters.run.seed, number)
        exact = update.exact and not thermalizing

        if self._guard and self._guarded is not self.links:
            self._guard.check(self.links, rng.sub("guard"), exact)
        observer = Observers([*self.observers, *observers])
        outcome = update.step(self.links, rng.sub("update"), observer)
        links = outcome.links
        if self._guard:
            self._guard.check(outcome.rejected or links, rng.sub("guard"), exact)
        if not thermalizing:
            self._watch_the_ceiling()
        with links.lattice.clock("measurements"):
            measured = self._measure(links, rng.sub("measure"))

        row: Row = {
            "trajectory": number,
            "thermalizing": int(thermalizing),
            "accepted": int(outcome.rejected is None),
            "exact": int(exact and not outcome.violation),
            "violation": outcome.violation,
            **{name: outcome.diagnostics[name] for name in update.columns},
            **measured.values,
            "gauge_action": self._gauge_action(links, measured.values.get("plaquette")),
            **{name: total - work[name] for name, total in update.work().items()},
            "seconds": time.perf_counter() - clock,
        }
        self.links, self.trajectory, self.reading = links, number, measured
        # The last field of the thermalisation was only warned about, so it is checked once more.
        self._guarded = None if number == self.parameters.run.warm_up else links
        return row

    def _watch_the_ceiling(self) -> None:
        """Warn once if about all forces of a trajectory had to be solved again."""
        solver = self.quarks and self.quarks.rough
        if not isinstance(solver, ChebyshevSolver) or self._has_warned:
            return
        if solver.misses > self.parameters.steps:
            self._has_warned = True
            self.warn(
                f"K has eigenvalues above solver.force_ceiling = {solver.ceiling:g}, so CG repeats "
                "the forces' solves. The chain is still exact, but slow. Raise that key by a tenth."
            )

    def _measure(self, links: GaugeField, rng: Rng) -> Reading:
        """After a cheap update it leaves out the quarks, which would cost far more. Collective."""
        if not self.tuner.is_cheap:
            return self._measurements.take(links, rng)
        request = self._measurements.request
        kept = [each for each in request.measurements if not each.needs_quarks]
        reading = Agenda(replace(request, measurements=kept)).take(links, rng)
        return replace(reading, values=dict.fromkeys(self._measurements.columns) | reading.values)

    def _gauge_action(self, links: GaugeField, plaquette: float | None) -> float:
        """S / 6Vβ, which is all that reweighting in β needs to know of a field. Collective."""
        if plaquette is not None and self.gauge.is_wilsons:
            return 1 - plaquette
        with links.lattice.clock("measurements"):
            return replace(self.gauge, beta=1.0).value(links) / (6 * links.lattice.volume)
