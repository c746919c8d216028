"""Gauge files built and taken apart with struct and NumPy. Nothing here uses prhmc."""

import struct
import zlib
from xml.etree import ElementTree

import numpy as np

from tests import oracles

SIZE = (4, 2, 6, 4)
LINKS = oracles.random_links(SIZE, 11)


def link_trace(links):
    return np.einsum("...ii", links).real.mean() / 3


def stored(links, bits=64, order=">", rows=3):
    return np.ascontiguousarray(links[..., :rows, :]).astype(f"{order}c{bits // 4}").tobytes()


def rounded(links):
    return links.astype(np.complex64).astype(np.complex128)


def as_read(links, bits, rows):
    """What a reader makes of links that were stored in this way."""
    links = rounded(links) if bits == 32 else links.copy()
    if rows == 2:
        links[..., 2, :] = np.cross(links[..., 0, :], links[..., 1, :]).conj()
    return links


def words(data, order):
    return struct.unpack(f"{order}{len(data) // 4}I", data)


def rotated_sums(numbers):
    sums = [0, 0]
    for index, number in enumerate(numbers):
        for k, turn in enumerate([index % 29, index % 31]):
            sums[k] ^= (number << turn | number >> (32 - turn)) & 0xFFFFFFFF
    return sums


def scidac_sums(data, sites):
    step = len(data) // sites
    return rotated_sums(zlib.crc32(data[at : at + step]) for at in range(0, len(data), step))


def nersc(links=LINKS, bits=64, order=">", rows=3, **changes):
    """A key that is changed to None is left out."""
    data = stored(links, bits, order, rows)
    keys = {
        "DATATYPE": "4D_SU3_GAUGE_3x3" if rows == 3 else "4D_SU3_GAUGE",
        **{f"DIMENSION_{k + 1}": n for k, n in enumerate(links.shape[3::-1])},
        "CHECKSUM": f"{sum(words(data, order)) % 2**32:x}",
        "FLOATING_POINT": f"IEEE{bits}{'BIG' if order == '>' else 'LITTLE'}",
        "PLAQUETTE": f"{oracles.plaquette(links):.10f}",
        "LINK_TRACE": f"{link_trace(links):.10f}",
    } | changes
    lines = "".join(f"{key} = {value}\n" for key, value in keys.items() if value is not None)
    return f"BEGIN_HEADER\n{lines}END_HEADER\n".encode() + data


def milc(links=LINKS, order="<", magic=20103, size=None, site_order=0):
    data, size = stored(links, 32, order), size or links.shape[3::-1]
    sums = rotated_sums(words(data, order))
    return struct.pack(f"{order}5i64si2I", magic, *size, b"today", site_order, *sums) + data


def record(name, data, flags=0xC000):
    data = data.encode() if isinstance(data, str) else data
    header = struct.pack(">IHHQ", 0x456789AB, 1, flags, len(data)) + name.encode().ljust(128, b"\0")
    return header + data + bytes(-len(data) % 8)


def lime(records):
    return b"".join(record(name, data) for name, data in records.items() if data is not None)


def ildg_format(size=SIZE, bits=64, field="su3gauge", rows=3):
    extents = "".join(f"<l{axis}> {n} </l{axis}>\n" for axis, n in zip("xyzt", size, strict=True))
    kind = f"<field>{field}</field>" + ("" if rows == 3 else f"<rows>{rows}</rows>")
    return f"<ildgFormat>{kind}<precision>{bits}</precision>{extents}</ildgFormat>"


def checksum_xml(data, links):
    a, b = scidac_sums(data, links.size // 36)
    return f"<scidacChecksum><suma>{a:x}</suma><sumb>{b:x}</sumb></scidacChecksum>\0"


def ildg(links=LINKS, bits=64, changes=None, rows=3):
    """A record that is changed to None is left out."""
    data = stored(links, bits, rows=rows)
    records = {
        "ildg-format": ildg_format(links.shape[3::-1], bits, rows=rows),
        "ildg-binary-data": data,
        "scidac-checksum": checksum_xml(data, links),
    }
    return lime(records | (changes or {}))


def scidac(links=LINKS, bits=64, changes=None):
    data, dims = stored(links, bits), " ".join(map(str, links.shape[3::-1]))
    records = {
        "scidac-private-file-xml": f"<scidacFile><dims>{dims} </dims></scidacFile>\0",
        "scidac-private-record-xml": f"<r><precision>{'FD'[bits // 64]}</precision></r>\0",
        "scidac-binary-data": data,
        "scidac-checksum": checksum_xml(data, links),
    }
    return lime(records | (changes or {}))


def split_nersc(content):
    """The keys and the data. As in Grid, any mention of END_HEADER ends the header."""
    end = content.index(b"\n", content.index(b"END_HEADER")) + 1
    first, *lines, last = content[:end].decode("ascii").splitlines()
    assert (first, last) == ("BEGIN_HEADER", "END_HEADER")
    keys = dict(line.split(" = ") for line in lines)
    assert len(keys) == len(lines)
    return keys, content[end:]


def split_lime(content):
    """Each record's data, parsed if it is XML, and the list of flags."""
    records, flags, at = {}, [], 0
    while at < len(content):
        magic, version, flag, length, name = struct.unpack_from(">IHHQ128s", content, at)
        assert (magic, version) == (0x456789AB, 1)
        name, data = name.rstrip(b"\0").decode(), content[at + 144 : at + 144 + length]
        is_xml = name not in ("ildg-binary-data", "ildg-data-lfn")
        records[name] = ElementTree.fromstring(data) if is_xml else data
        flags.append(flag)
        at += 144 + (length + 7) // 8 * 8
    assert at == len(content)
    return records, flags
