"""The measurements of a run, each at its own interval."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean

from prhmc.domain.streams import Streams
from prhmc.fields.gauge import GaugeField
from prhmc.measure.condensate import condensate_samples, unbiased_powers
from prhmc.measure.flow import wilson_flow
from prhmc.measure.pion import pion_correlator, random_even_site
from prhmc.measure.polyakov import polyakov_loop
from prhmc.operators.staggered import Fermions, Operators
from prhmc.parameters import Parameters
from prhmc.solvers.eigenvalues import extreme_eigenvalues
from prhmc.solvers.solver import Solver

Tables = dict[str, list[dict[str, float]]]  # rows, as `io/tables.py` stores them

_EIGENVALUES = "lambda_min", "lambda_max"


@dataclass(frozen=True)
class Measurements:
    parameters: Parameters
    fermions: Fermions | None

    @property
    def columns(self) -> list[str]:
        quarks = range(len(self.parameters.quarks))
        condensates = [name for index in quarks for name in _condensate_columns(index)]
        return ["plaquette", "polyakov_re", "polyakov_im", *condensates, *_EIGENVALUES]

    def take(self, links: GaugeField, rng: Streams) -> tuple[dict[str, float | None], Tables]:
        """A value for each column, or None if it is not due, and the tables' rows. Collective."""
        settings = self.parameters.measure
        values: dict[str, float | None] = dict.fromkeys(self.columns)
        tables: Tables = defaultdict(list)
        if _due(settings.plaquette_every, rng):
            values["plaquette"] = links.plaquette()
        if _due(settings.polyakov_every, rng):
            loop = polyakov_loop(links)
            values.update(polyakov_re=loop.real, polyakov_im=loop.imag)
        if _due(settings.flow_every, rng):
            tables["flow"] += wilson_flow(links, settings.flow_time, settings.flow_step)
        if self.fermions:
            values.update(self._quarks(self.fermions.on(links), rng, tables))
        return values, dict(tables)

    def _quarks(self, operators: Operators, rng: Streams, tables: Tables) -> dict[str, float]:
        settings, quarks, values = (
            self.parameters.measure,
            self.parameters.quarks,
            dict[str, float](),
        )
        cg = Solver(self.parameters.solver.action_tolerance, self.parameters.solver.max_iterations)
        # Quarks with the same operator share their solves.
        for naik in (
            sorted({q.naik for q in quarks}) if _due(settings.condensate_every, rng) else ()
        ):
            masses = {index: q.mass for index, q in enumerate(quarks) if q.naik == naik}
            sources, noise = settings.condensate_sources, rng.sub("condensate")
            found = condensate_samples(
                operators.dirac(naik), [*masses.values()], sources, cg, noise
            )
            for index, samples, slopes in zip(masses, found[0].T, found[1].T, strict=True):
                powers = unbiased_powers(samples.tolist(), highest=4)
                values.update(zip(_condensate_columns(index), powers, strict=False))
                tables["susceptibility"].append({"quark": index, "connected": fmean(slopes)})
        for index, quark in enumerate(quarks) if _due(settings.pion_every, rng) else ():
            source = random_even_site(self.parameters.lattice.size, rng.sub("pion"))
            correlator = pion_correlator(
                operators.dirac(quark.naik), quark.mass, cg.max_iterations, source
            )
            tables["pion"] += (
                {"quark": index, "t": t, "correlator": c} for t, c in enumerate(correlator)
            )
        if _due(settings.eigenvalues_every, rng):
            light, tolerance = min(quarks, key=lambda q: q.mass), settings.eigenvalue_tolerance
            dirac = operators.dirac(light.naik)
            ends = extreme_eigenvalues(dirac, light.mass**2, rng.sub("eigenvalues"), tolerance)
            values.update(zip(_EIGENVALUES, ends, strict=True))
        return values


def _due(interval: int, rng: Streams) -> bool:
    return interval > 0 and rng.trajectory % interval == 0


def _condensate_columns(index: int) -> list[str]:
    return [f"condensate_{index}", *(f"condensate_{index}_pow{k}" for k in (2, 3, 4))]
