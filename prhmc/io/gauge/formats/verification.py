"""Whether links are in SU(3), and are what their header says. Everything here is collective."""

import math
from collections.abc import Sequence
from decimal import Decimal

from prhmc.errors import InputError
from prhmc.fields.gauge import GaugeField
from prhmc.io.gauge.formats.averages import distance_from_su3, link_trace, plaquette
from prhmc.io.gauge.formats.header import Header
from prhmc.io.gauge.formats.signs import Signs, signs_by_determinant, signs_by_smoothness

# Distances from SU(3) that rounding can explain. A code that never reunitarises drifts to 1e-11.
SINGLE_PRECISION, DOUBLE_PRECISION = 1e-5, 1e-10


def verify(links: GaugeField, header: Header) -> list[str]:
    """Take any quark signs out of the links, and refuse them if they are not as they should be.

    Returns the warnings.
    """
    signs = _bring_into_su3(links)
    doubts = _disagreements(links, header, signs)
    has_two_rows = header.block is not None and header.block.encoding.rows == 2
    if has_two_rows and (doubts or not header.plaquettes) and (signs := signs_by_smoothness(links)):
        signs.multiply(links, rows=2)
        doubts = _disagreements(links, header, signs)
    warnings = [f"the links held {signs.describe()}. These signs were taken out."] if signs else []
    if signs and has_two_rows and not header.plaquettes:
        warnings[0] += (
            " In two rows they can only be inferred, so check that the plaquette should be "
            f"{plaquette(links):.10f}."
        )
    for stated, doubt in doubts:
        # No mean is above 1, and a writer that has measured nothing may put 0.
        is_a_mean = 0 < abs(stated) <= 1
        if is_a_mean or not header.checksum_fixes_order:
            raise InputError(
                f"{doubt}. The sites may be in another order, or the header may belong to other "
                "links."
            )
        warnings.append(f"{doubt}, in no normalisation that is known. The checksum holds.")
    return warnings


def restore_unitarity(links: GaugeField) -> None:
    """Project links that have been through single precision to SU(3). Others keep their bits."""
    if distance_from_su3(links) > DOUBLE_PRECISION:
        links.reunitarise()


def _bring_into_su3(links: GaugeField) -> Signs:
    """Remove the signs that keep the links out of SU(3), and return them."""
    signs, distance = Signs(), distance_from_su3(links)
    if SINGLE_PRECISION < distance < math.inf and (signs := signs_by_determinant(links)):
        signs.multiply(links)
        distance = distance_from_su3(links)
    if distance == math.inf:
        raise InputError("the links are not in SU(3): some are singular, or hold NaN or infinity.")
    if distance > SINGLE_PRECISION:
        raise InputError(
            f"the links are not in SU(3): some are {distance:.2g} away from it, and rounding "
            f"explains {SINGLE_PRECISION:g} at most. Staggered phases or boundary signs are not "
            "the whole cause."
        )
    return signs


def _disagreements(links: GaugeField, header: Header, signs: Signs) -> list[tuple[Decimal, str]]:
    """The header's values that the plain links do not have, each with a sentence that says so.

    A writer may have measured before or after it put the signs in.
    """
    plaquettes = [plaquette(links)] if header.plaquettes else []
    traces = [link_trace(links)] if header.link_traces else []
    if plaquettes and signs.staggered:
        plaquettes.append(-plaquettes[0])
    if traces and signs:
        signs.multiply(links)
        traces.append(link_trace(links))
        signs.multiply(links)
    return [
        (stated, f"the links have the {name} {found[0]:.10f}, but the header states {stated}")
        for name, found, statements, per_site in (
            ("plaquette", plaquettes, header.plaquettes, 6),
            ("link trace", traces, header.link_traces, 4),
        )
        for stated in statements
        if not _agrees(stated, found, per_site, links.lattice.volume)
    ]


def _agrees(stated: Decimal, means: Sequence[float], per_site: int, volume: int) -> bool:
    """Whether a number is one of these means, or the same without some of its divisions."""
    last_digit = 10.0 ** min(int(stated.as_tuple().exponent), 100)
    # Any mean, divided by the volume, would fit the plaquette 0 of sites in a wrong order.
    sites = (1, volume) if abs(stated) > 1 else (1,)
    for factor in (a * b * c for a in (1, 3) for b in (1, per_site) for c in sites):
        # The writer may have measured before rounding its links, hence the floor. The ceiling
        # keeps a round number like 0.6 from fitting every field.
        tolerance = min(max(last_digit / factor, 1e-6), 1e-4)
        if any(abs(float(stated) / factor - mean) <= tolerance for mean in means):
            return True
    return False
