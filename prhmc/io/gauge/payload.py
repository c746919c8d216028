"""Moving a lattice's worth of site records between the ranks and a file, by collective MPI-IO.

In the file the sites follow each other with x running fastest. In memory each rank has its own box
in the same order. It moves that slab by slab, as arrays of bytes with one row a site.
"""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from prhmc.domain.lattice import Lattice
from prhmc.domain.ranks import on_all
from prhmc.domain.sharing import require_shared_file
from prhmc.errors import RunError
from prhmc.io.gauge.slabs import Slab, slabs

Records = NDArray[np.uint8]
Result = TypeVar("Result")

CHUNK_BYTES = 2**28  # MPI libraries count in 32 bits, so no call may move 2 GiB.


def chunks(count: int, bytes_each: int) -> list[slice]:
    """Cut a list of records into pieces that are safe to move in one call."""
    length = max(1, CHUNK_BYTES // bytes_each)
    return [slice(first, min(first + length, count)) for first in range(0, count, length)]


def write_records(
    lattice: Lattice, path: Path, offset: int, site_bytes: int, make: Callable[[Slab], Records]
) -> None:
    """Write what `make` gives for each slab into a file that exists, and flush it. Collective."""
    with _view(lattice, path, MPI.MODE_WRONLY, offset, site_bytes) as file:
        for records in map(make, slabs(lattice)):
            for part in chunks(*records.shape):
                _agree(lattice, path, partial(file.Write_all, records[part]))
        _agree(lattice, path, file.Sync)


def read_records(
    lattice: Lattice,
    path: Path,
    offset: int,
    site_bytes: int,
    use: Callable[[Slab, Records], Result],
) -> list[Result]:
    """What `use` makes of each slab, in a file that is known to be long enough. Collective."""
    results = []
    with _view(lattice, path, MPI.MODE_RDONLY, offset, site_bytes) as file:
        for slab in slabs(lattice):
            records = np.zeros((math.prod(slab.extents), site_bytes), dtype=np.uint8)
            for part in chunks(*records.shape):
                _agree(lattice, path, partial(file.Read_all, records[part]))
            results.append(use(slab, records))
    return results


@contextmanager
def name_for_mpi(comm: MPI.Comm, path: Path) -> Iterator[str]:
    """A name under which all ranks can open a file with MPI-IO. Collective.

    To ROMIO, a colon ends a driver's name.
    """
    require_shared_file(comm, path)
    if ":" not in str(path) or not os.path.isdir("/proc/self/fd"):
        yield str(path)
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}"
    finally:
        os.close(descriptor)


@contextmanager
def closing_together(close: Callable[[], object]) -> Iterator[None]:
    """Make a collective call at the end, unless an exception may have struck this rank alone."""
    try:
        yield
    except RunError:
        with suppress(RunError):
            close()
        raise
    close()


@contextmanager
def _view(lattice: Lattice, path: Path, mode: int, offset: int, size: int) -> Iterator[MPI.File]:
    """The open file, in which each rank sees only its own box of `size`-byte records."""
    site = MPI.BYTE.Create_contiguous(size)
    mine = site.Create_subarray(
        lattice.size[::-1], lattice.extents[::-1], lattice.origin[::-1].tolist()
    ).Commit()
    # Data sieving rewrites other ranks' bytes, for which it needs file locks.
    hints = MPI.Info.Create({"romio_ds_write": "disable", "romio_cb_write": "enable"})
    try:
        with name_for_mpi(lattice.comm, path) as name:
            file = _agree(lattice, path, partial(MPI.File.Open, lattice.comm, name, mode, hints))
            with closing_together(partial(_agree, lattice, path, file.Close)):
                file.Set_view(offset, MPI.BYTE, mine, info=hints)
                yield file
    finally:
        for thing in hints, mine, site:
            thing.Free()


def _agree(lattice: Lattice, path: Path, call: Callable[[], Result]) -> Result:
    """Make an MPI-IO call. If it fails on one rank, raise on all."""

    def attempt() -> Result:
        try:
            return call()
        except MPI.Exception as error:
            raise RunError(f"{path}: {error.Get_error_string().splitlines()[-1]}") from None

    return on_all(lattice.comm, attempt)
