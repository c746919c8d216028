"""Reading and verifying a gauge file of any format. Everything here is collective."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

from prhmc.domain.lattice import Lattice
from prhmc.domain.memory import require_memory
from prhmc.domain.ranks import on_root
from prhmc.errors import InputError
from prhmc.fields.gauge import GaugeField
from prhmc.io import payload
from prhmc.io.formats import hdf5
from prhmc.io.formats.checksums import spell_sums
from prhmc.io.formats.header import Block, Header
from prhmc.io.formats.recognition import about, read_header
from prhmc.io.formats.verification import SINGLE_PRECISION, verify

Warn = Callable[[str], None]

_MEMORY_A_SITE = 2500  # bytes: four copies of the links in double precision, and the tables


def read_gauge_file(path: Path, lattice: Lattice, warn: Warn) -> GaugeField:
    """The verified links as they are stored, on a lattice that the file must fit.

    `warn` is called on every rank, once for each thing that the file gives no means to verify.
    """
    header = on_root(lattice.comm, lambda: read_header(path, lattice.size))
    return _verified_links(path, header, lattice, warn)


@contextmanager
def open_gauge_file(
    path: Path,
    comm: MPI.Intracomm,
    grid: Sequence[int] | None,
    size: Sequence[int] | None,
    warn: Warn,
) -> Iterator[tuple[GaugeField, Header]]:
    """As `read_gauge_file`, on a lattice of the file's own size that lasts as long as the block.

    `size` is needed for a file that does not state it, and is checked against any other.
    """
    header = on_root(comm, lambda: read_header(path, None if size is None else tuple(size)))
    with about(path):
        require_memory(comm, math.prod(header.size) * _MEMORY_A_SITE / comm.size)
    with Lattice(header.size, comm, grid) as lattice:
        yield _verified_links(path, header, lattice, warn), header


def _verified_links(path: Path, header: Header, lattice: Lattice, warn: Warn) -> GaugeField:
    block = header.block
    with about(path):
        links = _read_block(path, block, lattice) if block else hdf5.read_links(path, lattice)
        verify(links, header)
    if block and block.sums is None:
        warn(f"{path}: there is no checksum, so slight damage would go unnoticed.")
    for warning in header.warnings:
        warn(f"{path}: {warning}")
    return links


def _read_block(path: Path, block: Block, lattice: Lattice) -> GaugeField:
    """The links in the byte order that fits the checksum, or failing that, SU(3)."""
    first = block.encodings[0]
    records = payload.read_records(lattice, path, block.offset, first.site_bytes)
    fitting = list(block.encodings)
    if block.sums is not None:
        sums = {each: block.checksum(lattice, records, each.order) for each in fitting}
        fitting = [each for each in fitting if sums[each] == block.sums]
        if not fitting:
            swapped = block.checksum(lattice, records, first.swapped().order) == block.sums
            cause = "states the wrong byte order" if swapped else "is damaged"
            raise InputError(
                f"the file {cause}: its links have the checksum {spell_sums(sums[first])}, not "
                f"{spell_sums(block.sums)}."
            )
    for encoding in fitting[:-1]:
        if encoding.decode(lattice, records).distance_from_su3() <= SINGLE_PRECISION:
            return encoding.decode(lattice, records)
    return fitting[-1].decode(lattice, records)
