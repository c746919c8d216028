"""The NERSC archive format: lines of `KEY = value`, and then the links."""

import re
from collections import defaultdict
from typing import BinaryIO

from prhmc.errors import InputError
from prhmc.io.gauge import checksums
from prhmc.io.gauge.formats import text
from prhmc.io.gauge.formats.averages import link_trace, plaquette
from prhmc.io.gauge.formats.encoding import Encoding
from prhmc.io.gauge.formats.header import (
    MAX_TEXT_BYTES,
    Block,
    Contents,
    Frame,
    Header,
    check_length,
    check_size,
)

MAGIC = b"BEGIN_HEADER"

_ROWS = {"4D_SU3_GAUGE_3X3": 3, "4D_SU3_GAUGE": 2}
_TRAJECTORY = "PRHMC_TRAJECTORY"  # where SEQUENCE_NUMBER cannot be the trajectory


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
    file.seek(end.end())
    encoding = _encoding(keys, first_link=file.read(144))
    check_length(size, encoding, length - end.end())
    checksum, stated, trace = map(keys.get, ("CHECKSUM", "PLAQUETTE", "LINK_TRACE"))
    sums = (text.hexadecimal("CHECKSUM", checksum),) if checksum else None
    unordered = "there is no PLAQUETTE, so sites in the wrong order would go unnoticed."
    return Header(
        "nersc",
        size,
        Block(end.end(), encoding, checksums.NERSC, sums),
        trajectory=text.trajectory_number(keys.get(_TRAJECTORY) or keys.get("SEQUENCE_NUMBER")),
        plaquettes=(text.decimal("PLAQUETTE", stated),) if stated else (),
        link_traces=(text.decimal("LINK_TRACE", trace),) if trace else (),
        warnings=() if stated else (unordered,),
    )


def _encoding(keys: _Keys, first_link: bytes) -> Encoding:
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
    is_little = match[2] == "LITTLE" if match[2] else big.swapped().fits(first_link)
    return big.swapped() if is_little else big


def frame(contents: Contents) -> Frame:
    """Collective."""
    links, encoding = contents.links, contents.encoding
    keys = {
        "HDR_VERSION": "1.0",
        "DATATYPE": "4D_SU3_GAUGE_3x3" if encoding.rows == 3 else "4D_SU3_GAUGE",
        "STORAGE_FORMAT": "1.0",
        **{f"DIMENSION_{axis}": extent for axis, extent in enumerate(links.lattice.size, 1)},
        **{f"BOUNDARY_{axis}": "PERIODIC" for axis in (1, 2, 3, 4)},
        "CHECKSUM": checksums.spell_sums(contents.sums),
        "LINK_TRACE": f"{link_trace(links):.12f}",
        "PLAQUETTE": f"{plaquette(links):.12f}",
        "ENSEMBLE_ID": "prhmc",
        **_label_keys(contents.label),
        "SEQUENCE_NUMBER": contents.trajectory or 1,  # GLU refuses 0.
        **({} if contents.trajectory else {_TRAJECTORY: 0}),
        "CREATOR": "prhmc",
        "FLOATING_POINT": f"IEEE{encoding.bits}BIG",
    }
    return Frame(f"BEGIN_HEADER\n{text.as_keys(keys)}END_HEADER\n".encode())


def _label_keys(label: str) -> dict[str, str]:
    """Chroma aborts on a long line, so a long label goes on in ENSEMBLE_LABEL_2 and so on."""
    line = text.as_line(label).strip() or "prhmc"
    first, *rest = (line[at : at + text.MAX_VALUE] for at in range(0, len(line), text.MAX_VALUE))
    return {"ENSEMBLE_LABEL": first} | {f"ENSEMBLE_LABEL_{n}": x for n, x in enumerate(rest, 2)}
