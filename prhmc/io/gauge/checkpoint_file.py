"""What one process can read of a checkpoint. Nothing here is collective, and it needs no MPI."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from prhmc.domain.grid import spell
from prhmc.errors import DamagedFile, InputError, RunError
from prhmc.io.gauge.checksums import SCIDAC, Sums, scidac_sums, spell_sums
from prhmc.io.hdf5 import open_hdf5
from prhmc.io.versions import FORMAT_VERSION, require_known_version

LINK = np.dtype("<c16")
SITE_BYTES = 36 * LINK.itemsize
_RECORDS = (
    "algorithm",
    "parameters",
    "requested",
    "approximations",
    "row",
    "software",
    "given",
    "chosen",
    "warm_up",
)


@dataclass(frozen=True)
class CheckpointHeader:
    size: tuple[int, ...]  # x, y, z, t
    trajectory: int
    checksum: str
    records: dict[str, Any]  # Those of `_RECORDS` that the file has.
    offset: int | None  # of the links, if they lie in one plain block


def read_header(path: Path) -> CheckpointHeader:
    """Everything but the links."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    with reading(path), open_hdf5(path) as file:
        require_known_version(path, file.attrs["format_version"], FORMAT_VERSION)
        attributes, links = file.attrs, file["links"]
        if links.shape[4:] != (4, 3, 3) or links.dtype != LINK:
            raise DamagedFile(f"{path}: links is not complex128 of shape (T, Z, Y, X, 4, 3, 3).")
        return CheckpointHeader(
            size=links.shape[3::-1],
            trajectory=int(attributes["trajectory"]),
            checksum=attributes["checksum"].decode(),
            records={name: json.loads(attributes[name]) for name in _RECORDS if name in attributes},
            offset=links.id.get_offset(),
        )


def read_all_links(path: Path, size: tuple[int, ...]) -> NDArray[np.complex128]:
    """The whole field, checked against the checksum, for a program that runs alone."""
    header = read_header(path)
    require_size(path, header, size)
    with reading(path), open_hdf5(path) as file:
        links = file["links"][...]
    records = links.view(np.uint8).reshape(-1, SITE_BYTES)
    require_checksum(path, header, scidac_sums(records, np.arange(len(records))))
    return links


def is_sound(path: Path) -> bool:
    """Whether the links have their checksum. It holds one plane of them at a time."""
    try:
        header, shares = read_header(path), list[Sums]()
        with reading(path), open_hdf5(path) as file:
            links = file["links"]
            for number, plane in enumerate(np.ndindex(links.shape[:2])):
                records = links[plane].view(np.uint8).reshape(-1, SITE_BYTES)
                shares.append(scidac_sums(records, number * len(records) + np.arange(len(records))))
        require_checksum(path, header, SCIDAC.joined(shares))
    except DamagedFile:
        return False
    return True


def require_size(path: Path, header: CheckpointHeader, size: tuple[int, ...]) -> None:
    if header.size != size:
        raise InputError(f"{path} holds a {spell(header.size)} lattice, not {spell(size)}.")


def require_checksum(path: Path, header: CheckpointHeader, sums: Sums) -> None:
    if (checksum := spell_sums(sums)) != header.checksum:
        raise DamagedFile(
            f"{path} is damaged: its links have the checksum {checksum}, not {header.checksum}."
        )


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (
        OSError,
        RuntimeError,
        KeyError,
        ValueError,
        TypeError,
        AttributeError,
        OverflowError,
    ) as error:
        if code := getattr(error, "errno", None):  # The fault is the system's, not the file's.
            raise RunError(f"{path}: cannot read the file: {os.strerror(code)}.") from None
        raise DamagedFile(f"{path} is damaged, or is not a prhmc file: {error}") from None
