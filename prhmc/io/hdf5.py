"""Opening HDF5 files. It is collective only with the driver `mpio`."""

import os
from pathlib import Path
from typing import Any, BinaryIO

import h5py


def open_hdf5(path: Path | str | BinaryIO, mode: str = "r", **options: Any) -> h5py.File:
    """Without HDF5's file locks, which fail on many clusters. A folder has a lock of its own."""
    version = h5py.version.hdf5_version_tuple[:3]
    if version >= (1, 12, 1) or (1, 10, 7) <= version < (1, 11, 0):
        return h5py.File(path, mode, locking=False, **options)
    # Other versions refuse that keyword, and look at this variable for each file.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    return h5py.File(path, mode, **options)
