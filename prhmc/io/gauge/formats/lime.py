"""LIME, the container of ILDG and SciDAC files: a chain of named records. Not collective."""

import struct
from dataclasses import dataclass
from typing import BinaryIO

from prhmc.errors import InputError
from prhmc.io.gauge.formats.text import quoted

MAGIC = bytes.fromhex("456789ab")
BEGINS_MESSAGE, ENDS_MESSAGE = 0x8000, 0x4000
MAX_RECORDS = 1000

_HEADER = struct.Struct(">4sHHQ128s")  # magic number, version, flags, length, name


@dataclass(frozen=True)
class LimeRecord:
    name: str
    flags: int
    offset: int  # of the data
    length: int  # without the padding to a multiple of 8 bytes


def list_records(file: BinaryIO, length: int) -> list[LimeRecord]:
    """The records, which must fill the file exactly. None of their data is read."""
    records: list[LimeRecord] = []
    position = 0
    while position < length:
        if len(records) == MAX_RECORDS:
            raise InputError(f"there are more LIME records than the limit of {MAX_RECORDS}.")
        record = _record_at(file, position)
        position = record.offset + record.length + -record.length % 8
        if position > length:
            raise InputError(
                f"the file is truncated: its record {quoted(record.name)} ends at byte "
                f"{position}, and the file at {length}."
            )
        records.append(record)
    return records


def _record_at(file: BinaryIO, position: int) -> LimeRecord:
    file.seek(position)
    header = file.read(_HEADER.size)
    if not MAGIC.startswith(header[:4]):
        raise InputError(
            f"what follows byte {position} is not a LIME record. The file is damaged or too long."
        )
    if len(header) < _HEADER.size:
        raise InputError(f"the file is truncated within the LIME header at byte {position}.")
    _, version, flags, length, name = _HEADER.unpack(header)
    if version != 1:
        raise InputError(f"the record at byte {position} has the LIME version {version}, not 1.")
    return LimeRecord(
        name.split(b"\0")[0].decode("latin-1"), flags, position + _HEADER.size, length
    )


def record_header(name: str, length: int, flags: int = 0) -> bytes:
    return _HEADER.pack(MAGIC, 1, flags, length, name.encode())


def text_record(name: str, text: str, flags: int = 0) -> bytes:
    data = text.encode()
    return record_header(name, len(data), flags) + data + bytes(-len(data) % 8)
