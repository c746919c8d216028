"""The results of `prhmc measure` for one gauge field."""

from typing import Any

from prhmc.analysis.reducer import of_one_field
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.io.gauge.formats import link_trace
from prhmc.measure.agenda import agenda_on
from prhmc.parameters.survey import SurveyParameters


def measure_field(links: GaugeField, survey: SurveyParameters) -> dict[str, Any]:
    """What the survey asks for, with at most one quark, by its JSON keys. Collective."""
    agenda = agenda_on(links.lattice, survey, source=(0, 0, 0, 0))
    result: dict[str, Any] = {"size": links.lattice.size, "link_trace": link_trace(links)}
    for quark in survey.quarks:
        background = {
            "imaginary_mu": quark.imaginary_mu,
            "magnetic_flux": survey.fermions.magnetic_flux,
            "charge": quark.charge,
        }
        result |= {"action": survey.fermions.action, "mass": quark.mass}
        result |= {name: value for name, value in background.items() if value}
    return result | of_one_field(agenda.take(links, Rng(0, 0, "measure")).samples)
