"""MILC's binary format, version 5: a header of 96 bytes, and then links in single precision."""

import struct
from typing import BinaryIO

from prhmc.errors import InputError
from prhmc.fields.gauge import GaugeField
from prhmc.io.formats import checksums
from prhmc.io.formats.encoding import ByteOrder, Encoding
from prhmc.io.formats.header import Block, Header, check_length, check_size
from prhmc.io.payload import Records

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
WRITTEN_AS = Encoding(32, "<")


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
    return Header("milc", size, Block(_LENGTH, (encoding,), checksums.milc, (sum29, sum31)))


def frame(links: GaugeField, records: Records, trajectory: int, label: str) -> tuple[bytes, bytes]:
    """The bytes before and after the links. There is no room for the label. Collective."""
    lattice, order = links.lattice, WRITTEN_AS.order
    stamp = f"prhmc trajectory {trajectory}".encode()  # The time would make equal files differ.
    sums = checksums.milc(lattice, records, order)
    return struct.pack(order + _FIELDS, _VERSION_5, *lattice.size, stamp, 0, *sums), b""
