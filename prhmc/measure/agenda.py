"""Several measurements, each at its own interval."""

from collections.abc import Sequence
from dataclasses import dataclass

from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.measure.condensate import Condensate
from prhmc.measure.density import Density
from prhmc.measure.eigenvalues import Eigenvalues
from prhmc.measure.flow import Flow
from prhmc.measure.measurement import Measurement, Reading, Subject
from prhmc.measure.pion import Pion
from prhmc.measure.plaquette import Plaquette
from prhmc.measure.polyakov import Polyakov
from prhmc.operators.staggered import Fermions
from prhmc.parameters import Parameters
from prhmc.solvers.solver import Solver


def requested(
    parameters: Parameters, pion_source: Sequence[int] | None = None
) -> list[Measurement]:
    """The measurements of the table [measure], in the order of their columns."""
    keys, quarks = parameters.measure, parameters.species
    solver = Solver(parameters.solver.action_tolerance, parameters.solver.max_iterations)
    return [
        Plaquette("plaquette", keys.plaquette_every),
        Polyakov("polyakov", keys.polyakov_every),
        Flow("flow", keys.flow_every, keys.flow_time, keys.flow_step, keys.flow_action),
        Condensate("condensate", keys.condensate_every, quarks, keys.condensate_sources, solver),
        Pion("pion", keys.pion_every, quarks, solver.max_iterations, pion_source),
        Density("density", keys.density_every, quarks, keys.density_sources, solver),
        Eigenvalues("eigenvalues", keys.eigenvalues_every, quarks, keys.eigenvalue_tolerance),
    ]


@dataclass(frozen=True)
class Agenda:
    measurements: Sequence[Measurement]
    fermions: Fermions | None = None

    @property
    def columns(self) -> list[str]:
        return [column for measurement in self.measurements for column in measurement.columns]

    def take(self, links: GaugeField, rng: Rng) -> Reading:
        """All that is due at the trajectory of `rng`. Other columns are None. Collective."""
        subject, reading = Subject(links, self.fermions), Reading(dict.fromkeys(self.columns))
        for measurement in self.measurements:
            if measurement.is_due(rng.trajectory):
                reading |= measurement.take(subject, rng.sub(measurement.name))
        tables = {name: rows for name, rows in reading.tables.items() if rows}
        return Reading(reading.values, tables, reading.samples)
