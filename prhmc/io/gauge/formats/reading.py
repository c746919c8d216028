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
from prhmc.io.gauge import checkpoint, payload
from prhmc.io.gauge.checksums import Sums, spell_sums
from prhmc.io.gauge.formats.encoding import Encoding
from prhmc.io.gauge.formats.header import Block, Header
from prhmc.io.gauge.formats.recognition import about, read_header
from prhmc.io.gauge.formats.verification import verify
from prhmc.io.gauge.slabs import Slab, blank_links

Warn = Callable[[str], None]

MEMORY_A_SITE = 2100  # bytes: three copies of the links, the plaquettes and the tables


def read_gauge_file(path: Path, lattice: Lattice, warn: Warn) -> GaugeField:
    """The verified links, without any quark signs, on a lattice that the file must fit.

    `warn` is called on every rank, about those signs and about what cannot be verified.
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
        require_memory(comm, math.prod(header.size) * MEMORY_A_SITE / comm.size)
    with Lattice(header.size, comm, grid) as lattice:
        yield _verified_links(path, header, lattice, warn), header


def _verified_links(path: Path, header: Header, lattice: Lattice, warn: Warn) -> GaugeField:
    block = header.block
    with about(path):
        if block:
            links = _read_block(path, block, lattice)
        else:
            assert header.checkpoint
            links = checkpoint.read_links(path, header.checkpoint, lattice)
        warnings = verify(links, header)
    if block and block.sums is None:
        warn(f"{path}: there is no checksum, so slight damage would go unnoticed.")
    for warning in *header.warnings, *warnings:
        warn(f"{path}: {warning}")
    return links


def _read_block(path: Path, block: Block, lattice: Lattice) -> GaugeField:
    """The links, checked against their checksum if they have one."""
    links = blank_links(lattice)

    def load(encoding: Encoding) -> Sums:
        def use(slab: Slab, records: payload.Records) -> Sums:
            slab.put(links, encoding.decode(records))
            return block.checksum.share(slab, records, encoding.order)

        shares = payload.read_records(lattice, path, block.offset, encoding.site_bytes, use)
        return block.checksum.total(lattice.comm, shares)

    sums = load(block.encoding)
    if block.sums is not None and sums != block.sums:
        swapped = load(block.encoding.swapped()) == block.sums
        raise InputError(
            f"the file {'states the wrong byte order' if swapped else 'is damaged'}: its links "
            f"have the checksum {spell_sums(sums)}, not {spell_sums(block.sums)}."
        )
    return links
