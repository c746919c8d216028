"""The NERSC archive format: lines of `KEY = value`, and then the links."""

import re
from collections import defaultdict
from typing import BinaryIO

from prhmc.errors import InputError
from prhmc.fields.gauge import GaugeField
from prhmc.io.formats import checksums, text
from prhmc.io.formats.encoding import Encoding
from prhmc.io.formats.header import MAX_TEXT_BYTES, Block, Header, check_length, check_size
from prhmc.io.formats.verification import link_trace
from prhmc.io.payload import Records

MAGIC = b"BEGIN_HEADER"
WRITTEN_AS = Encoding(64, ">")

_ROWS = {"4D_SU3_GAUGE_3X3": 3, "4D_SU3_GAUGE": 2}


class _Keys:
    """The lines of a header. Only the keys that are asked for have to make sense."""

    def __init__(self, header: str) -> None:
        self._values: dict[str, list[str]] = defaultdict(list)
        for line in header.split("\n"):
            key, _, value = line.partition("=")
            if value.strip():
                self._values[key.strip()].append(value.strip())

    def get(self, key: str) -> str | None:
        return text.only_value(key, self._values[key])

    def require(self, key: str) -> str:
        value = self.get(key)
        if value is None:
            raise InputError(f"the NERSC header has no {key}.")
        return value


def read_header(file: BinaryIO, length: int) -> Header:
    """Not collective."""
    start = file.read(MAX_TEXT_BYTES).decode("latin-1")
    end = re.search(r"\n[ \t]*END_HEADER[ \t\r]*\n", start)
    if end is None and length > MAX_TEXT_BYTES:
        raise InputError(f"there is no END_HEADER within the limit of {MAX_TEXT_BYTES} bytes.")
    if end is None:
        raise InputError("there is no END_HEADER line. The file is truncated or damaged.")
    keys = _Keys(start[: end.start()])
    names = [f"DIMENSION_{axis}" for axis in (1, 2, 3, 4)]
    size = tuple(text.whole_number(name, keys.require(name)) for name in names)
    check_size(size)
    encodings = _encodings(keys)
    check_length(size, encodings[0], length - end.end())
    checksum, plaquette, trace = map(keys.get, ("CHECKSUM", "PLAQUETTE", "LINK_TRACE"))
    sums = (text.hexadecimal("CHECKSUM", checksum),) if checksum else None
    unordered = "there is no PLAQUETTE, so sites in the wrong order would go unnoticed."
    return Header(
        "nersc",
        size,
        Block(end.end(), encodings, checksums.nersc, sums),
        trajectory=text.trajectory_number(keys.get("SEQUENCE_NUMBER")),
        plaquettes=(text.decimal("PLAQUETTE", plaquette),) if plaquette else (),
        link_traces=(text.decimal("LINK_TRACE", trace),) if trace else (),
        warnings=() if plaquette else (unordered,),
    )


def _encodings(keys: _Keys) -> tuple[Encoding, ...]:
    datatype = keys.require("DATATYPE")
    if datatype.upper() not in _ROWS:
        raise InputError(
            f"DATATYPE is {text.quoted(datatype)}, not 4D_SU3_GAUGE or 4D_SU3_GAUGE_3x3."
        )
    name = keys.get("FLOATING_POINT") or "IEEE32BIG"  # MILC leaves the key out.
    match = re.fullmatch(r"IEEE(32|64)(BIG|LITTLE|)", name.upper())
    if match is None:
        raise InputError(
            f"FLOATING_POINT is {text.quoted(name)}, not IEEE32 or IEEE64 with BIG, LITTLE or "
            "nothing after it."
        )
    big = Encoding(int(match[1]), ">", _ROWS[datatype.upper()])
    # A bare name means big-endian to some codes and little-endian to others.
    return {"BIG": (big,), "LITTLE": (big.swapped(),), "": (big, big.swapped())}[match[2]]


def frame(links: GaugeField, records: Records, trajectory: int, label: str) -> tuple[bytes, bytes]:
    """The bytes before and after the links. Collective."""
    lattice = links.lattice
    keys = {
        "HDR_VERSION": "1.0",
        "DATATYPE": "4D_SU3_GAUGE_3x3",
        "STORAGE_FORMAT": "1.0",
        **{f"DIMENSION_{axis}": extent for axis, extent in enumerate(lattice.size, 1)},
        **{f"BOUNDARY_{axis}": "PERIODIC" for axis in (1, 2, 3, 4)},
        "CHECKSUM": checksums.spell_sums(checksums.nersc(lattice, records, WRITTEN_AS.order)),
        "LINK_TRACE": f"{link_trace(links):.12f}",
        "PLAQUETTE": f"{links.plaquette():.12f}",
        "ENSEMBLE_ID": "prhmc",
        "ENSEMBLE_LABEL": text.as_line(label).strip() or "prhmc",
        "SEQUENCE_NUMBER": trajectory,
        "CREATOR": "prhmc",
        "FLOATING_POINT": "IEEE64BIG",
    }
    lines = "".join(f"{key} = {value}\n" for key, value in keys.items())
    return f"BEGIN_HEADER\n{lines}END_HEADER\n".encode(), b""
