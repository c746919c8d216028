"""Whether links are in SU(3), and are what their header says. Everything here is collective."""

import math
from decimal import Decimal

from prhmc.errors import InputError
from prhmc.fields.gauge import GaugeField
from prhmc.io.formats.header import Header

# Distances from SU(3) that rounding can explain. A code that never reunitarises drifts to 1e-11.
SINGLE_PRECISION, DOUBLE_PRECISION = 1e-5, 1e-10


def link_trace(links: GaugeField) -> float:
    """The mean of Re tr U / 3."""
    lattice = links.lattice
    return lattice.sum(links.rows().diagonal(axis1=2, axis2=3).real) / (12 * lattice.volume)


def verify(links: GaugeField, header: Header) -> None:
    """Refuse links that are not in SU(3), or lack the stated plaquette or link trace."""
    distance = links.distance_from_su3()
    if distance == math.inf:
        raise InputError("the links are not in SU(3): some are singular, or hold NaN or infinity.")
    if distance > SINGLE_PRECISION:
        raise InputError(
            f"the links are not in SU(3): some are {distance:.2g} away from it, and rounding "
            f"explains {SINGLE_PRECISION:g} at most."
        )
    for stated in header.plaquettes:
        _compare("plaquette", links.plaquette(), stated)
    for stated in header.link_traces:
        _compare("link trace", link_trace(links), stated)


def restore_unitarity(links: GaugeField) -> None:
    """Project links that have been through single precision to SU(3). Others keep their bits."""
    if links.distance_from_su3() > DOUBLE_PRECISION:
        links.reunitarise()


def _compare(name: str, found: float, stated: Decimal) -> None:
    # The writer may have measured before rounding its links, hence the floor. The ceiling keeps
    # a round number like 0.6 from fitting every field.
    last_digit = 10.0 ** min(int(stated.as_tuple().exponent), -4)
    if not abs(found - float(stated)) <= max(last_digit, 1e-6):
        raise InputError(
            f"the links have the {name} {found:.10f}, but the header states {stated}. The sites "
            "may be in another order, or the header may belong to other links."
        )
