"""The results of `prhmc measure` for one gauge field."""

from collections.abc import Callable
from functools import partial
from typing import Any

from prhmc.analysis.reducer import of_one_field
from prhmc.campaign.memory import bytes_to_measure, require_room
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.io.gauge.formats import link_trace
from prhmc.measure.agenda import agenda_on
from prhmc.parameters.survey import SurveyParameters


def measure_field(
    links: GaugeField, survey: SurveyParameters, warn: Callable[[str], None]
) -> dict[str, Any]:
    """What the survey asks for, with at most one quark, by its JSON keys. Collective."""
    lattice = links.lattice
    need = partial(bytes_to_measure, survey, lattice.size, lattice.grid)
    agenda = agenda_on(lattice, survey, (0, 0, 0, 0), require_room(lattice.comm, need, warn))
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
