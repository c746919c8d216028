"""The results of `prhmc measure` for one gauge field."""

import math
from collections.abc import Sequence
from statistics import fmean, stdev
from typing import Any

from prhmc.analysis.scales import effective_masses, flow_scales
from prhmc.domain.rng import Rng
from prhmc.fields.gauge import GaugeField
from prhmc.io.gauge.formats import link_trace
from prhmc.measure.agenda import Agenda, requested
from prhmc.measure.density import ORDERS
from prhmc.measure.measurement import Reading
from prhmc.operators.staggered import Fermions
from prhmc.parameters import Parameters


def measure_field(links: GaugeField, parameters: Parameters) -> dict[str, Any]:
    """What the parameters ask for, with at most one quark, by its JSON keys. Collective."""
    lattice = links.lattice
    fermions = Fermions(parameters.fermions.staggered, lattice) if parameters.quarks else None
    schedule = Agenda(requested(parameters, pion_source=(0, 0, 0, 0)), fermions)
    reading = schedule.take(links, Rng(0, 0, "measure"))
    result: dict[str, Any] = {
        "size": lattice.size,
        "plaquette": reading.values["plaquette"],
        "link_trace": link_trace(links),
        "polyakov": [reading.values["polyakov_re"], reading.values["polyakov_im"]],
    }
    if parameters.quarks:
        result |= _quark_results(reading, parameters)
    if rows := reading.tables.get("density"):
        result["mu_derivatives"] = [_mean([row[f"d{n}"] for row in rows]) for n in ORDERS]
    if flow := reading.tables.get("flow"):
        result |= {
            "flow_energy": flow[-1]["energy"],
            "topological_charge": flow[-1]["topological_charge"],
            **flow_scales([point["time"] for point in flow], [point["energy"] for point in flow]),
            "flow": flow,
        }
    return result


def _quark_results(reading: Reading, parameters: Parameters) -> dict[str, Any]:
    (quark,), pion = parameters.quarks, [row["correlator"] for row in reading.tables["pion"]]
    background = {
        "imaginary_mu": quark.imaginary_mu,
        "magnetic_flux": parameters.fermions.magnetic_flux,
        "charge": quark.charge,
    }
    return {
        "action": parameters.fermions.action,
        "mass": quark.mass,
        **{name: value for name, value in background.items() if value},
        "lambda_min": reading.values["lambda_min"],
        "lambda_max": reading.values["lambda_max"],
        "condensate": _mean(reading.samples["condensate_0"]),
        "connected_susceptibility": _mean(reading.samples["connected_0"]),
        "sources": parameters.measure.condensate_sources,
        "pion": pion,
        "pion_mass": effective_masses(pion),
    }


def _mean(samples: Sequence[float]) -> dict[str, float]:
    return {"mean": fmean(samples), "error": stdev(samples) / math.sqrt(len(samples))}
