"""MILC's binary format, version 5: a header of 96 bytes, and then links in single precision."""

import struct
from pathlib import Path
from typing import BinaryIO

from prhmc.errors import InputError
from prhmc.io.gauge import checksums
from prhmc.io.gauge.checksums import ByteOrder
from prhmc.io.gauge.formats import text
from prhmc.io.gauge.formats.averages import link_trace, plaquette_traces
from prhmc.io.gauge.formats.encoding import Encoding
from prhmc.io.gauge.formats.header import Block, Contents, Frame, Header, check_length, check_size

_VERSION_5 = 20103
_OLDER = 59354, 53546
_ORDERS: tuple[ByteOrder, ...] = "<", ">"
_FIELDS = "i4i64si2I"  # magic number, extents, time stamp, order of the sites, checksums
_LENGTH = struct.calcsize(f"<{_FIELDS}")

# The magic number is in the byte order of the whole file.
MAGICS = {
    struct.pack(f"{order}i", number): (number, order)
    for number in (_VERSION_5, *_OLDER)
    for order in _ORDERS
}


def read_header(file: BinaryIO, length: int) -> Header:
    """Not collective."""
    start = file.read(_LENGTH)
    magic, order = MAGICS[start[:4]]
    if magic != _VERSION_5:
        raise InputError(
            f"this is an old MILC format, with the magic number {magic}. Save it again with MILC "
            f"as version 5, which has {_VERSION_5}."
        )
    if len(start) < _LENGTH:
        raise InputError(f"the file is truncated within its MILC header of {_LENGTH} bytes.")
    _, *extents, _, site_order, sum29, sum31 = struct.unpack(order + _FIELDS, start)
    size, encoding = tuple(extents), Encoding(32, order)
    check_size(size)
    if site_order != 0:
        raise InputError(
            f"the sites are in MILC's node-dump order (order = {site_order}). Save the file again "
            "in natural order, with save_serial."
        )
    check_length(size, encoding, length - _LENGTH)
    return Header("milc", size, Block(_LENGTH, encoding, checksums.MILC, (sum29, sum31)))


def frame(contents: Contents) -> Frame:
    """Collective."""
    stamp = f"prhmc trajectory {contents.trajectory}"  # The time would make equal files differ.
    fields = _VERSION_5, *contents.links.lattice.size, stamp.encode(), 0, *contents.sums
    header = struct.pack(contents.encoding.order + _FIELDS, *fields)
    return Frame(header, info=_info(contents, stamp))


def info_path(path: Path) -> Path:
    """Where MILC's tools look for the description of a gauge file. Not collective."""
    return path.with_name(f"{path.name}.info")


def _info(contents: Contents, stamp: str) -> bytes:
    links = contents.links
    spatial, temporal = plaquette_traces(links)
    # MILC copies these lines into XML as they are.
    label = text.as_line(contents.label, also='"<>&')[: text.MAX_VALUE] or "prhmc"
    keys = {
        "magic_number": _VERSION_5,
        "time_stamp": f'"{stamp}"',
        "checksums": '"{:x} {:x}"'.format(*contents.sums),
        **{f"n{axis}": extent for axis, extent in zip("xyzt", links.lattice.size, strict=True)},
        "action.description": f'"{label}"',
        "gauge.ssplaq": f"{spatial:.12f}",
        "gauge.stplaq": f"{temporal:.12f}",
        "gauge.nersc_linktr": f"{link_trace(links):.12f}",
    }
    return text.as_keys(keys).encode()
