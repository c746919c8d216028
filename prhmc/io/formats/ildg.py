"""Writing ILDG files, with the SciDAC records around them that QIO and Grid look for."""

from prhmc.fields.gauge import GaugeField
from prhmc.io.formats import checksums
from prhmc.io.formats.encoding import Encoding
from prhmc.io.formats.lime import BEGINS_MESSAGE, ENDS_MESSAGE, record_header, text_record
from prhmc.io.formats.text import as_line, as_xml
from prhmc.io.formats.verification import link_trace
from prhmc.io.payload import Records

WRITTEN_AS = Encoding(64, ">")

_NO_DATE = "Thu Jan  1 00:00:00 1970 UTC"  # The real time would make equal files differ.
_NAMESPACE = ' xmlns="http://www.lqcd.org/ildg"'


def frame(links: GaugeField, records: Records, trajectory: int, label: str) -> tuple[bytes, bytes]:
    """The bytes before and after the links, which need no padding. Collective."""
    lattice = links.lattice
    lx, ly, lz, lt = lattice.size
    file = _xml("scidacFile", version="1.1", spacetime=4, dims=f"{lx} {ly} {lz} {lt}", volfmt=0)
    field = _xml(
        "scidacRecord",
        version="1.1",
        date=_NO_DATE,
        recordtype=0,
        datatype="QDP_D3_ColorMatrix",
        precision="D",
        colors=3,
        spins=1,
        typesize=WRITTEN_AS.site_bytes // 4,
        datacount=4,
    )
    notes = _xml(
        "usqcdInfo",
        version="1.0",
        plaq=f"{links.plaquette():.12f}",
        linktr=f"{link_trace(links):.12f}",
        info="prhmc",
    )
    extents = {"lx": lx, "ly": ly, "lz": lz, "lt": lt}
    ildg = _xml("ildgFormat", _NAMESPACE, version="1.0", field="su3gauge", precision=64, **extents)
    suma, sumb = checksums.scidac(lattice, records, WRITTEN_AS.order)
    checksum = _xml("scidacChecksum", version="1.0", suma=f"{suma:08x}", sumb=f"{sumb:08x}")
    before = [
        text_record("scidac-private-file-xml", file, BEGINS_MESSAGE),
        text_record(
            "scidac-file-xml", _xml("prhmc", trajectory=trajectory, label=label), ENDS_MESSAGE
        ),
        text_record("scidac-private-record-xml", field, BEGINS_MESSAGE),
        text_record("scidac-record-xml", notes),
        text_record("ildg-format", ildg),
        text_record("ildg-data-lfn", f"{as_line(label) or 'prhmc'}.{trajectory}"),
        record_header("ildg-binary-data", lattice.volume * WRITTEN_AS.site_bytes),
    ]
    return b"".join(before), text_record("scidac-checksum", checksum, ENDS_MESSAGE)


def _xml(root: str, attributes: str = "", /, **children: object) -> str:
    body = "".join(f"<{tag}>{as_xml(str(value))}</{tag}>" for tag, value in children.items())
    return f'<?xml version="1.0" encoding="UTF-8"?><{root}{attributes}>{body}</{root}>'
