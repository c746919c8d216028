"""Several measurements, each at its own interval."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module

import numpy as np

from prhmc.domain.lattice import Lattice
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.measure.subject import Subject
from prhmc.observables.measurement import Context, Measurement, Samples
from prhmc.observables.registry import KINDS
from prhmc.observables.released import TableRows, as_columns, as_rows, column_names
from prhmc.operators.staggered import Fermions
from prhmc.parameters import Parameters, Species
from prhmc.parameters.survey import SurveyParameters, context_of
from prhmc.solvers.solver import Solver

_TAKE = {kind: import_module(f"prhmc.measure.{kind}").take for kind in KINDS}


@dataclass(frozen=True)
class Reading:
    """What was found on one field. It is the same on every rank."""

    values: dict[str, float | None] = field(default_factory=dict)  # columns of the history
    samples: Sequence[Samples] = ()

    @property
    def tables(self) -> dict[str, TableRows]:
        """All that is not in the history, as rows."""
        return self.csv_tables | {s.measurement.title: as_rows(s) for s in self.for_hdf5}

    @property
    def csv_tables(self) -> dict[str, TableRows]:
        homes = ((samples, samples.measurement.in_csv) for samples in self.samples)
        return {csv.table: as_rows(samples) for samples, csv in homes if csv and csv.table}

    @property
    def for_hdf5(self) -> list[Samples]:
        return [samples for samples in self.samples if not samples.measurement.in_csv]


@dataclass(frozen=True)
class Request:
    measurements: Sequence[Measurement]
    context: Context
    quarks: Sequence[Species]
    solver: Solver
    has_room: bool = True  # as for `Subject`


def requested(parameters: Parameters, has_room: bool = True) -> Request:
    """The measurements of a run."""
    return _request(SurveyParameters.of(parameters), parameters.lattice.size, has_room)


def agenda_on(
    lattice: Lattice,
    survey: SurveyParameters,
    source: Sequence[int] | None = None,
    has_room: bool = True,
) -> "Agenda":
    """For fields that no chain in this job makes. Collective."""
    fermions = Fermions(survey.fermions.staggered, lattice) if survey.quarks else None
    return Agenda(_request(survey, lattice.size, has_room), fermions, source)


def _request(survey: SurveyParameters, size: Sequence[int], has_room: bool) -> Request:
    solver = Solver(survey.solver.action_tolerance, survey.solver.max_iterations)
    context = context_of(survey, size)
    return Request(survey.measure.measurements, context, survey.species, solver, has_room)


@dataclass(frozen=True)
class Agenda:
    request: Request
    fermions: Fermions | None = None
    source: Sequence[int] | None = None  # as for `Subject`

    @cached_property
    def columns(self) -> list[str]:
        """Those of the history."""
        each, context = self.request.measurements, self.request.context
        return [name for one in each for name in column_names(one, one.axes(context))]

    def take(self, links: GaugeField, rng: Rng) -> Reading:
        """All that is due at the trajectory of `rng`. Other columns are None. Collective."""
        request = self.request
        quarks = self.fermions, request.context, request.quarks, request.solver
        subject = Subject(links, *quarks, self.source, rng, request.has_room)
        samples = [
            self._take(measurement, subject, rng.sub(measurement.title))
            for measurement in request.measurements
            if measurement.is_due(rng.trajectory)
            and (request.quarks or not measurement.needs_quarks)
        ]
        values: dict[str, float | None] = dict.fromkeys(self.columns)
        for each in samples:
            values.update(as_columns(each))
        return Reading(values, samples)

    def _take(self, measurement: Measurement, subject: Subject, rng: Rng) -> Samples:
        context, found = self.request.context, _TAKE[measurement.kind](measurement, subject, rng)
        axes = measurement.axes(context)
        shape = 1, *map(len, axes)
        arrays = {name: np.array(found[name], float).reshape(shape) for name in measurement.arrays}
        numbers = np.array([float(rng.trajectory)])
        mark = None if measurement.in_csv else np.array([subject.links.plaquette()])
        return Samples(measurement, context, numbers, axes, arrays, mark)
