"""The tables of a run file that say what is measured on a field, whatever made it."""

import json
from collections.abc import Sequence
from typing import Self

from pydantic import model_validator

from prhmc.keytypes import Table
from prhmc.observables.measurement import Context, Measurement
from prhmc.parameters.measure import MeasureTable
from prhmc.parameters.quarks import QuarkTable, Species
from prhmc.parameters.schema import Parameters
from prhmc.parameters.tables import FermionsTable, SolverTable, flux_cautions


class SurveyParameters(Table):
    fermions: FermionsTable = FermionsTable()
    quarks: tuple[QuarkTable, ...] = ()
    solver: SolverTable = SolverTable()
    measure: MeasureTable = MeasureTable()

    @classmethod
    def of(cls, run: Parameters) -> Self:
        return cls.model_construct(**{name: getattr(run, name) for name in cls.model_fields})

    @model_validator(mode="after")
    def _has_a_naik_term(self) -> Self:
        self.fermions.require_naik_term(quark.naik for quark in self.quarks)
        return self

    @property
    def species(self) -> list[Species]:
        """The physics of each quark."""
        return [quark.species(self.fermions.magnetic_flux) for quark in self.quarks]

    @property
    def taken(self) -> list[Measurement]:
        """The measurements that give anything."""
        each = self.measure.measurements
        return [one for one in each if one.every and (self.quarks or not one.needs_quarks)]

    @property
    def titles_in_hdf5(self) -> list[str]:
        return [one.title for one in self.taken if not one.in_csv]

    def in_effect(self) -> Self:
        """Without the keys of measurements that are not taken."""
        return self.model_copy(update={"measure": MeasureTable.of(*self.taken)})

    def cautions(self, size: Sequence[int]) -> list[str]:
        """What is allowed on such a lattice, but seldom wanted."""
        charges = [quark.charge for quark in self.quarks]
        return flux_cautions(self.fermions.magnetic_flux, charges, size) + self.measure.cautions()


def context_of(
    survey: SurveyParameters, size: Sequence[int], run: Parameters | None = None
) -> Context:
    """`run` made the fields, if that is known."""
    operators = _operators(survey)
    return Context(
        size=tuple(size),
        flavors=tuple(quark.flavors for quark in survey.quarks),
        operators=operators,
        in_the_sea=run is not None and operators == _operators(SurveyParameters.of(run)),
        quenched=run is not None and not run.quarks,
    )


def _operators(survey: SurveyParameters) -> str:
    return json.dumps([survey.fermions.model_dump(), survey.species])
