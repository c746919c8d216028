"""The measurements of a run, each at its own interval."""

from dataclasses import dataclass

from prhmc.domain.streams import Streams
from prhmc.fields.gauge import GaugeField
from prhmc.measure.condensate import condensate_samples, unbiased_powers
from prhmc.measure.polyakov import polyakov_loop
from prhmc.operators.staggered import OneLink
from prhmc.parameters import Parameters
from prhmc.solvers.cg import Solver
from prhmc.solvers.eigenvalues import extreme_eigenvalues

_EIGENVALUES = "lambda_min", "lambda_max"


@dataclass(frozen=True)
class Measurements:
    parameters: Parameters
    fermions: OneLink | None

    @property
    def columns(self) -> list[str]:
        quarks = range(len(self.parameters.quarks))
        condensates = [name for index in quarks for name in _condensate_columns(index)]
        return ["plaquette", "polyakov_re", "polyakov_im", *condensates, *_EIGENVALUES]

    def take(self, links: GaugeField, rng: Streams) -> dict[str, float | None]:
        """A value for each column, or None if it is not due on this trajectory. Collective."""
        settings, solver = self.parameters.measure, self.parameters.solver

        def due(interval: int) -> bool:
            return interval > 0 and rng.trajectory % interval == 0

        values: dict[str, float | None] = dict.fromkeys(self.columns)
        if due(settings.plaquette_every):
            values["plaquette"] = links.plaquette()
        if due(settings.polyakov_every):
            loop = polyakov_loop(links)
            values.update(polyakov_re=loop.real, polyakov_im=loop.imag)
        if self.fermions and (due(settings.condensate_every) or due(settings.eigenvalues_every)):
            dirac = self.fermions.operator(links)
            masses = [quark.mass for quark in self.parameters.quarks]
            if due(settings.condensate_every):
                cg = Solver(solver.action_tolerance, solver.max_iterations)
                sources = settings.condensate_sources
                samples = condensate_samples(dirac, masses, sources, cg, rng.sub("condensate"))
                for index, column in enumerate(samples.T):
                    powers = unbiased_powers(column.tolist(), highest=4)
                    values.update(zip(_condensate_columns(index), powers, strict=False))
            if due(settings.eigenvalues_every):
                ends = extreme_eigenvalues(
                    dirac, min(masses) ** 2, rng.sub("eigenvalues"), settings.eigenvalue_tolerance
                )
                values.update(zip(_EIGENVALUES, ends, strict=True))
        return values


def _condensate_columns(index: int) -> list[str]:
    return [f"condensate_{index}", *(f"condensate_{index}_pow{k}" for k in (2, 3, 4))]
