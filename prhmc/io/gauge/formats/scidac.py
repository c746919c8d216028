"""Reading the LIME records of SciDAC and ILDG files. Nothing here is collective.

The two formats share their records, and writers leave out or add records freely. So only the links
are required. Whatever else is there must agree with them.
"""

import math
import re
from decimal import Decimal
from typing import BinaryIO

from prhmc.domain.grid import spell
from prhmc.errors import InputError
from prhmc.io.gauge import checksums
from prhmc.io.gauge.formats import lime, other_fields, text
from prhmc.io.gauge.formats.encoding import Encoding
from prhmc.io.gauge.formats.header import (
    MAX_TEXT_BYTES,
    Block,
    Header,
    Size,
    check_length,
    check_size,
)

_FORMATS = {"ildg-binary-data": "ildg", "scidac-binary-data": "scidac"}
_BITS = {"32": 32, "64": 64, "F": 32, "D": 64}

_ILDG, _CHECKSUM = "ildg-format", "scidac-checksum"
_FILE, _FIELD = "scidac-private-file-xml", "scidac-private-record-xml"
_FILE_NOTES, _FIELD_NOTES, _TMLQCD_NOTES = "scidac-file-xml", "scidac-record-xml", "xlf-info"

Texts = dict[str, str]  # by the record's name


def read_header(file: BinaryIO, length: int, given_size: Size | None) -> Header:
    """`given_size` serves if the file states none."""
    records = lime.list_records(file, length)
    for record in [record for record in records if record.name == _FIELD][:1]:
        other_fields.refuse_by_type(_text(file, record))
    links, texts = _links_record(records), _texts(file, records)
    _check_field(texts)
    stated_size = _size(texts)
    size = stated_size or _size_from_user(given_size, links.length)
    check_size(size)
    encoding = _encoding(texts, size, links.length)
    if stated_size and links.name != "ildg-binary-data":
        other_fields.refuse_by_length(links.length / math.prod(size), encoding.bits)
    check_length(size, encoding, links.length)
    unfinished = links is records[-1] and not links.flags & lime.ENDS_MESSAGE
    if unfinished and _FIELD in texts and _CHECKSUM not in texts:
        raise InputError("the file is truncated: it ends where its SciDAC checksum should begin.")
    on_trust = f"the file does not state its size, so {spell(size)} is taken on trust."
    return Header(
        _FORMATS[links.name],
        size,
        Block(links.offset, encoding, checksums.SCIDAC, _sums(texts)),
        trajectory=_trajectory(texts),
        plaquettes=_usqcd_value(texts, "plaq") + _tmlqcd_plaquette(texts),
        link_traces=_usqcd_value(texts, "linktr"),
        warnings=() if stated_size else (on_trust,),
    )


def _links_record(records: list[lime.LimeRecord]) -> lime.LimeRecord:
    found = [record for record in records if record.name in _FORMATS]
    if not found:
        raise InputError(
            f"there is no record {' or '.join(_FORMATS)}. The file is truncated, or is not a "
            "gauge field."
        )
    if len(found) > 1:
        raise InputError(f"there are {len(found)} binary records, and a gauge file has one.")
    return found[0]


def _texts(file: BinaryIO, records: list[lime.LimeRecord]) -> Texts:
    """The records that describe the links, and the beginning of the writer's free notes."""
    texts: Texts = {}
    for record in records:
        name = record.name
        if name in (_ILDG, _FILE, _FIELD, _CHECKSUM):
            if name in texts:
                raise InputError(f"there is more than one record {name}.")
            if record.length > MAX_TEXT_BYTES:
                raise InputError(f"the record {name} is above the limit of {MAX_TEXT_BYTES} bytes.")
        elif name in texts or name not in (_FILE_NOTES, _FIELD_NOTES, _TMLQCD_NOTES):
            continue
        texts[name] = _text(file, record)
    return texts


def _text(file: BinaryIO, record: lime.LimeRecord) -> str:
    file.seek(record.offset)
    return file.read(min(record.length, MAX_TEXT_BYTES)).decode("latin-1")


def _value(texts: Texts, record: str, tag: str) -> str | None:
    return text.xml_value(texts.get(record, ""), tag)


def _required(texts: Texts, record: str, tag: str) -> str:
    value = _value(texts, record, tag)
    if value is None:
        raise InputError(f"the record {record} has no <{tag}>.")
    return value


def _check_field(texts: Texts) -> None:
    for record, tag, expected in (_ILDG, "field", "su3gauge"), (_FIELD, "colors", "3"):
        value = _value(texts, record, tag)
        if value and value != expected:
            raise InputError(f"this is not an SU(3) gauge field: <{tag}> is {text.quoted(value)}.")


def _size(texts: Texts) -> Size | None:
    sizes = []
    if _ILDG in texts:
        tags = "lx", "ly", "lz", "lt"
        sizes.append(tuple(text.whole_number(f"<{t}>", _required(texts, _ILDG, t)) for t in tags))
    if _FILE in texts:
        extents = _required(texts, _FILE, "dims").split(maxsplit=8)
        sizes.append(tuple(text.whole_number("an extent in <dims>", n) for n in extents))
    if len(set(sizes)) > 1:
        raise InputError(
            f"the size is {spell(sizes[0])} in the ILDG record and {spell(sizes[1])} in SciDAC's."
        )
    return sizes[0] if sizes else None


def _size_from_user(size: Size | None, length: int) -> Size:
    """The size for a file that states none, if the length of its links allows it."""
    sites, rest = divmod(length, Encoding(32).site_bytes)
    if rest or not sites:
        raise InputError(
            f"this is not an SU(3) gauge field: {length} bytes are no whole number of its sites."
        )
    room = f"It has room for {sites // 2} sites in double precision, or {sites} in single."
    if size is None:
        raise InputError(
            "the file does not state its lattice size. Give it with --size, as XxYxZxT, or with "
            f"size= in Python. {room}"
        )
    if sites not in (math.prod(size), 2 * math.prod(size)):
        raise InputError(f"the file does not state its size, and {spell(size)} is wrong. {room}")
    return size


def _encoding(texts: Texts, size: Size, length: int) -> Encoding:
    stated = set()
    for record in _ILDG, _FIELD:
        if precision := _value(texts, record, "precision"):
            if precision not in _BITS:
                raise InputError(f"<precision> is {text.quoted(precision)}, not 32, 64, F or D.")
            stated.add(_BITS[precision])
    if len(stated) > 1:
        raise InputError("the ILDG and SciDAC records state different precisions.")
    rows = _value(texts, _ILDG, "rows") or "3"  # ILDG has this element from version 1.2 on.
    if rows not in ("2", "3"):
        raise InputError(f"<rows> is {text.quoted(rows)}, not 2 or 3.")
    single = Encoding(32, rows=int(rows))
    by_length = 32 if length == math.prod(size) * single.site_bytes else 64
    return Encoding(stated.pop() if stated else by_length, rows=int(rows))


def _sums(texts: Texts) -> checksums.Sums | None:
    if _CHECKSUM not in texts:
        return None
    tags = "suma", "sumb"
    return tuple(text.hexadecimal(f"<{tag}>", _required(texts, _CHECKSUM, tag)) for tag in tags)


def _trajectory(texts: Texts) -> int:
    match = re.search(r"<prhmc><trajectory>(\d+)<", texts.get(_FILE_NOTES, ""))
    return text.trajectory_number(match[1] if match else None)


def _usqcd_value(texts: Texts, tag: str) -> tuple[Decimal, ...]:
    # In notes of any other kind, the same tag may be normalised differently.
    value = "<usqcdInfo" in texts.get(_FIELD_NOTES, "") and _value(texts, _FIELD_NOTES, tag)
    return (text.decimal(f"<{tag}>", value),) if value else ()


def _tmlqcd_plaquette(texts: Texts) -> tuple[Decimal, ...]:
    match = re.search(r"\bplaquette(?: *=|>) *([^\s<,\0]+)", texts.get(_TMLQCD_NOTES, ""))
    return (text.decimal(f"the plaquette in {_TMLQCD_NOTES}", match[1]),) if match else ()
