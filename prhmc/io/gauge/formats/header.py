"""What a file says about its links, and the limits on that. Nothing here is collective.

The messages of the formats' parsers leave out the file's name, which the reader puts in front.
"""

import math
from dataclasses import dataclass
from decimal import Decimal

from prhmc.domain.grid import spell
from prhmc.errors import InputError
from prhmc.fields.gauge import GaugeField
from prhmc.io.gauge import checkpoint_file
from prhmc.io.gauge.checksums import Checksum, Sums
from prhmc.io.gauge.formats.encoding import Encoding

Size = tuple[int, ...]  # x, y, z, t

MAX_EXTENT = 4096
MAX_TEXT_BYTES = 2**20  # of a NERSC header or an XML record


@dataclass(frozen=True)
class Block:
    """Where and how the links are stored."""

    offset: int
    encoding: Encoding
    checksum: Checksum
    sums: Sums | None


@dataclass(frozen=True)
class Header:
    format: str
    size: Size
    block: Block | None  # None for HDF5, which the checkpoint reader takes care of.
    trajectory: int = 0
    plaquettes: tuple[Decimal, ...] = ()  # As printed, so that the number of digits is known.
    link_traces: tuple[Decimal, ...] = ()
    warnings: tuple[str, ...] = ()
    checkpoint: checkpoint_file.CheckpointHeader | None = None  # for HDF5

    @property
    def checksum_fixes_order(self) -> bool:
        """Whether there is a checksum that ties each link to its site."""
        return self.block is None or (
            self.block.sums is not None and self.block.checksum.sees_order
        )


@dataclass(frozen=True)
class Contents:
    """What a header is written about."""

    links: GaugeField  # as a reader will get them
    encoding: Encoding
    sums: Sums
    trajectory: int
    label: str


@dataclass(frozen=True)
class Frame:
    """The bytes that are written around the links."""

    before: bytes
    after: bytes = b""
    info: bytes = b""  # for MILC's second file


def check_size(size: Size) -> None:
    if len(size) != 4 or not all(2 <= n <= MAX_EXTENT and n % 2 == 0 for n in size):
        raise InputError(
            f"a {spell(size)} lattice cannot be used: there must be four extents, all even and "
            f"from 2 to {MAX_EXTENT}."
        )


def check_length(size: Size, encoding: Encoding, length: int) -> None:
    """Refuse a block of links that is not exactly as long as the header implies."""
    volume = math.prod(size)
    needed = volume * encoding.site_bytes
    if length == needed:
        return
    cause = "truncated" if length < needed else "too long"
    message = (
        f"a {spell(size)} lattice of {encoding.describe()} takes {needed} bytes, and there are "
        f"{length}. The file is {cause}, or its header is wrong."
    )
    for other in (Encoding(bits, rows=rows) for bits in (32, 64) for rows in (2, 3)):
        if length == volume * other.site_bytes:
            message += f" The length would fit {other.describe()}."
    raise InputError(message)
