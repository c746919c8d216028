"""Gauge fields in HDF5, written and read by all ranks. docs/files.md describes the format.

Rank 0 lays the file out, with the links in one contiguous block. The ranks then fill that block:
through HDF5's `mpio` driver where h5py has it, and through MPI-IO directly where it does not.
"""

import errno
import json
import os
import platform
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI

from prhmc._version import __version__
from prhmc.domain.lattice import Lattice
from prhmc.domain.ranks import on_all, on_root
from prhmc.errors import DamagedFile, RunError
from prhmc.fields.gauge import GaugeField
from prhmc.io.durable import draft_of, naming, publish
from prhmc.io.gauge import payload
from prhmc.io.gauge.checkpoint_file import (
    LINK,
    SITE_BYTES,
    CheckpointHeader,
    read_header,
    reading,
    require_checksum,
    require_size,
)
from prhmc.io.gauge.checksums import SCIDAC, Sums, spell_sums
from prhmc.io.gauge.slabs import Slab, blank_links, slabs
from prhmc.io.hdf5 import open_hdf5
from prhmc.io.versions import version_for
from prhmc.kernels.jit import Complexes


@cache
def software_versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "numba", "mpi4py", "h5py")}
    return {
        "prhmc": __version__,
        "python": platform.python_version(),
        **libraries,
        "hdf5": h5py.version.hdf5_version,
        "mpi": " ".join(MPI.Get_library_version().rstrip("\0").splitlines()[0].split()),
    }


def write_checkpoint(
    path: Path, links: GaugeField, trajectory: int, records: Mapping[str, Any]
) -> None:
    """Write the file under another name, read it back, and then put it in place. Collective."""
    lattice, draft = links.lattice, draft_of(path)
    shares = (_share(slab, slab.take(links)) for slab in slabs(lattice))
    checksum = spell_sums(SCIDAC.total(lattice.comm, shares))

    def lay_out() -> int:
        with naming(path):
            _require_room(draft, lattice.volume * SITE_BYTES)
            return _lay_out(draft, lattice.size, trajectory, checksum, records)

    try:
        _write_links(draft, on_root(lattice.comm, lay_out), links)
        _read_verified(draft, on_root(lattice.comm, lambda: read_header(draft)), lattice, None)
        on_root(lattice.comm, lambda: publish(path))
    except (RunError, DamagedFile) as error:
        on_root(lattice.comm, lambda: draft.unlink(missing_ok=True))
        if isinstance(error, DamagedFile):
            raise RunError(f"{path} was not written properly. Is the disk full? {error}") from None
        raise


def read_links(path: Path, header: CheckpointHeader, lattice: Lattice) -> GaugeField:
    """The links, checked against the checksum. Collective."""
    require_size(path, header, lattice.size)
    links = blank_links(lattice)
    _read_verified(path, header, lattice, links)
    return links


def _write_links(path: Path, offset: int, links: GaugeField) -> None:
    lattice = links.lattice
    if h5py.get_config().mpi:
        with _through_mpio(lattice, path, "r+") as move:
            for slab in slabs(lattice):
                move(slab, slab.take(links))
    else:
        payload.write_records(
            lattice, path, offset, SITE_BYTES, lambda slab: _as_records(slab.take(links))
        )


def _read_verified(
    path: Path, header: CheckpointHeader, lattice: Lattice, links: GaugeField | None
) -> None:
    """Check the file against its checksum, and fill the links if any are given."""

    def use(slab: Slab, array: Complexes) -> Sums:
        if links is not None:
            slab.put(links, array)
        return _share(slab, array)

    def read_alone() -> list[Sums]:
        with reading(path), open_hdf5(path) as file:
            return [use(slab, file["links"][_box(slab)]) for slab in slabs(lattice)]

    if header.offset is None:  # Someone has compressed the file.
        shares = on_all(lattice.comm, read_alone)
    elif h5py.get_config().mpi:
        with _through_mpio(lattice, path, "r") as move:
            shares = [use(slab, move(slab, np.empty(slab.shape, LINK))) for slab in slabs(lattice)]
    else:
        shares = payload.read_records(
            lattice, path, header.offset, SITE_BYTES, lambda slab, raw: use(slab, raw.view(LINK))
        )
    require_checksum(path, header, SCIDAC.total(lattice.comm, shares))


def _require_room(path: Path, size: int) -> None:
    """HDF5 copes badly with a write that fails, so find a full disk or quota before it does."""
    metadata = 2**16
    with path.open("wb") as file:
        file.write(bytes(metadata))
        file.truncate(size + metadata)
        os.fsync(file.fileno())
    if shutil.disk_usage(path).free < size and shutil.disk_usage(path).total > 0:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _as_records(array: Complexes) -> payload.Records:
    return array.astype(LINK, copy=False).view(np.uint8).reshape(-1, SITE_BYTES)


def _share(slab: Slab, array: Complexes) -> Sums:
    return SCIDAC.share(slab, _as_records(array), "<")


def _box(slab: Slab) -> tuple[slice, ...]:
    """Its part of the dataset."""
    spans = zip(slab.origin, slab.extents, strict=True)
    return tuple(slice(first, first + extent) for first, extent in spans)[::-1]


def _lay_out(
    path: Path, size: tuple[int, ...], trajectory: int, checksum: str, records: Mapping[str, Any]
) -> int:
    """Create the file with room for the links, and return where that room begins."""
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    # From format 1.8 on, HDF5 checksums its own metadata, and with it strings of fixed length.
    with open_hdf5(path, "w", libver=("v108", "v108")) as file:
        file.attrs.update(format_version=version_for(records), trajectory=trajectory)
        file.attrs["checksum"] = np.bytes_(checksum)
        for name, record in {**records, "software": software_versions()}.items():
            file.attrs[name] = np.bytes_(json.dumps(record))
        links = file.create_dataset("links", (*size[::-1], 4, 3, 3), LINK, dcpl=layout)
        return links.id.get_offset()


@contextmanager
def _through_mpio(
    lattice: Lattice, path: Path, mode: str
) -> Iterator[Callable[[Slab, Complexes], Complexes]]:
    """A function that writes ("r+") or fills ("r") a slab's array by parallel HDF5. Collective."""

    def move(slab: Slab, array: Complexes) -> Complexes:
        for time in range(len(array)):
            for part in payload.chunks(array.shape[1], array[0, 0].nbytes):
                agree(partial(move_part, slab, array, time, part))
        return array

    def move_part(slab: Slab, array: Complexes, time: int, part: slice) -> None:
        (t, z, *plane), links = _box(slab), file["links"]
        there = t.start + time, slice(z.start + part.start, z.start + part.stop), *plane
        with links.collective:
            if mode == "r":
                array[time, part] = links[there]
            else:
                links[there] = array[time, part]

    def agree(call: Callable[[], Any]) -> Any:
        def attempt() -> Any:
            try:
                return call()
            except (OSError, RuntimeError) as error:
                raise RunError(f"{path}: parallel HDF5 failed: {error}") from None

        return on_all(lattice.comm, attempt)

    with payload.name_for_mpi(lattice.comm, path) as name:
        file = agree(lambda: open_hdf5(name, mode, driver="mpio", comm=lattice.comm))
        with payload.closing_together(lambda: agree(file.close)):
            yield move
