"""prhmc's own checkpoints, seen as one more kind of gauge file."""

import math
from pathlib import Path

from prhmc.domain.grid import spell
from prhmc.errors import InputError
from prhmc.io.gauge import checkpoint_file
from prhmc.io.gauge.formats.encoding import Encoding
from prhmc.io.gauge.formats.header import Header, check_size

MAGIC = b"\x89HDF\r\n\x1a\n"

_MAX_COMPRESSION = 2000  # gzip cannot do better than about 1000.


def read_header(path: Path, length: int) -> Header:
    """Not collective."""
    header = checkpoint_file.read_header(path)
    check_size(header.size)
    # HDF5 lets a small file declare any amount of data that was never written.
    room = length * _MAX_COMPRESSION if header.offset is None else length - header.offset
    if math.prod(header.size) * Encoding(64).site_bytes > room:
        raise InputError(f"{length} bytes are too few to hold a {spell(header.size)} lattice.")
    return Header("hdf5", header.size, None, max(0, header.trajectory), checkpoint=header)
