"""SciDAC files that hold a field other than links. Nothing here is collective."""

import re

from prhmc.errors import InputError
from prhmc.io.gauge.formats import text
from prhmc.io.gauge.formats.encoding import Encoding

# A pattern for the record's <datatype>, and the complex numbers on a site.
_FIELDS = {
    "a quark propagator": ("propagator", 144),
    "a Dirac spinor": ("dirac_?fermion|spin_?colou?r_?vector", 12),
    "a colour vector": ("colou?r_?vector", 3),
    "one colour matrix": (None, 9),  # Links have the same type, four times.
    "a complex number": ("complex$", 1),
    "a real number": ("real$", 0.5),
}


def refuse_by_type(record: str) -> None:
    """`record` is the XML that describes the file's first field."""
    datatype = text.xml_value(record, "datatype") or ""
    for field, (pattern, _) in _FIELDS.items():
        if pattern and re.search(pattern, datatype, re.IGNORECASE):
            raise _refusal(field, f"its <datatype> is {text.quoted(datatype)}")


def refuse_by_length(site_bytes: float, bits: int) -> None:
    """For a record that is whole, and whose type says nothing."""
    if site_bytes in {Encoding(b, rows=rows).site_bytes for b in (32, 64) for rows in (2, 3)}:
        return
    for field, (_, numbers) in _FIELDS.items():
        if site_bytes == numbers * bits / 4:
            raise _refusal(field, f"it has {site_bytes:.0f} bytes a site in {bits}-bit precision")


def _refusal(field: str, evidence: str) -> InputError:
    return InputError(
        f"this is not a gauge field, but holds {field} on each site: {evidence}. Give the file of "
        "the links instead."
    )
