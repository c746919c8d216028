"""Writing ILDG files, with the SciDAC records around them that QIO and Grid look for."""

from prhmc.io.gauge.formats.averages import link_trace, plaquette
from prhmc.io.gauge.formats.header import Contents, Frame
from prhmc.io.gauge.formats.lime import BEGINS_MESSAGE, ENDS_MESSAGE, record_header, text_record
from prhmc.io.gauge.formats.text import as_line, as_xml

_NO_DATE = "Thu Jan  1 00:00:00 1970 UTC"  # The real time would make equal files differ.
_NAMESPACE = ' xmlns="http://www.lqcd.org/ildg"'


def frame(contents: Contents) -> Frame:
    """The links need no padding. Collective."""
    links, encoding = contents.links, contents.encoding
    lattice, trajectory, label = links.lattice, contents.trajectory, contents.label
    precision = "D" if encoding.bits == 64 else "F"
    lx, ly, lz, lt = lattice.size
    file = _xml("scidacFile", version="1.1", spacetime=4, dims=f"{lx} {ly} {lz} {lt}", volfmt=0)
    field = _xml(
        "scidacRecord",
        version="1.1",
        date=_NO_DATE,
        recordtype=0,
        datatype=f"QDP_{precision}3_ColorMatrix",
        precision=precision,
        colors=3,
        spins=1,
        typesize=encoding.site_bytes // 4,
        datacount=4,
    )
    notes = _xml(
        "usqcdInfo",
        version="1.0",
        plaq=f"{plaquette(links):.12f}",
        linktr=f"{link_trace(links):.12f}",
        info="prhmc",
    )
    ildg = _xml(
        "ildgFormat",
        _NAMESPACE,
        version="1.0" if encoding.rows == 3 else "1.2",  # <rows> came with version 1.2.
        field="su3gauge",
        **({} if encoding.rows == 3 else {"rows": encoding.rows}),
        precision=encoding.bits,
        lx=lx,
        ly=ly,
        lz=lz,
        lt=lt,
    )
    # Without leading zeros, because SIMULATeQCD compares the sums as text.
    suma, sumb = (f"{number:x}" for number in contents.sums)
    checksum = _xml("scidacChecksum", version="1.0", suma=suma, sumb=sumb)
    before = [
        text_record("scidac-private-file-xml", file, BEGINS_MESSAGE),
        text_record(
            "scidac-file-xml", _xml("prhmc", trajectory=trajectory, label=label), ENDS_MESSAGE
        ),
        text_record("scidac-private-record-xml", field, BEGINS_MESSAGE),
        text_record("scidac-record-xml", notes),
        text_record("ildg-format", ildg),
        text_record("ildg-data-lfn", f"{as_line(label) or 'prhmc'}.{trajectory}"),
        record_header("ildg-binary-data", lattice.volume * encoding.site_bytes),
    ]
    return Frame(b"".join(before), text_record("scidac-checksum", checksum, ENDS_MESSAGE))


def _xml(root: str, attributes: str = "", /, **children: object) -> str:
    body = "".join(f"<{tag}>{as_xml(str(value))}</{tag}>" for tag, value in children.items())
    return f'<?xml version="1.0" encoding="UTF-8"?><{root}{attributes}>{body}</{root}>'
