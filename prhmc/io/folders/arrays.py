"""Measurements as arrays in HDF5. docs/files.md describes the format. Only rank 0 touches them.

Each measurement has a folder of numbered files, and each file the samples of some fields. A file
that is added to is written anew and put in place whole, so a kill cannot tear it. It stays small
enough for that.
"""

import io
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from prhmc.errors import DamagedFile, NewerFormat
from prhmc.io.durable import naming, write_whole
from prhmc.io.hdf5 import open_hdf5
from prhmc.io.versions import require_known_version
from prhmc.observables.measurement import Context, Samples, concatenate
from prhmc.observables.registry import KINDS

_FORMAT_VERSION = 1
FULL_BYTES = 2**17
_PLAQUETTE = "field_plaquette"
_DISCARDED = ".discarded"


@dataclass(frozen=True)
class ArrayFolder:
    path: Path

    def append(self, samples: Samples) -> None:
        _append(self.path / samples.measurement.title, samples)

    def read(self, context: Context) -> Iterator[Samples]:
        """Those of each file, in the order in which they were written."""
        for folder in self._folders():
            yield from (_read(path, context) for path in _files(folder))

    def later_than(self, trajectory: float) -> list[tuple[Path, Samples]]:
        """The files of a run that have such samples, from the last on."""
        found = []
        for folder in self._folders():
            for path in reversed(_files(folder)):
                if (samples := _read(path, Context())).trajectories[-1] <= trajectory:
                    break
                found.append((path, samples))
        return found

    def rewind(self, trajectory: int) -> None:
        """Move the samples after this trajectory, which will be made again, to another folder."""
        for path, samples in self.later_than(trajectory):
            kept = samples.trajectories <= trajectory
            _append(Path(f"{path.parent}{_DISCARDED}"), samples.select(~kept))
            if kept.any():
                _write(path, samples.select(kept))
            else:
                path.unlink()

    def _folders(self) -> list[Path]:
        folders = sorted(path for path in self.path.glob("[!.]*") if path.is_dir())
        return [path for path in folders if path.suffix != _DISCARDED]


def _files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*.h5") if re.fullmatch("[0-9]{6}", path.stem))


def _append(folder: Path, samples: Samples) -> None:
    with naming(folder):
        folder.mkdir(parents=True, exist_ok=True)
    files = _files(folder)
    if files:
        last = _read(files[-1], samples.context)
        room = sum(array.nbytes for array in last.arrays.values()) < FULL_BYTES
        alike = (last.measurement, last.axes) == (samples.measurement, samples.axes)
        if room and alike:
            _write(files[-1], concatenate([last, samples]))
            return
    _write(folder / f"{int(files[-1].stem) + 1 if files else 0:06d}.h5", samples)


def _write(path: Path, samples: Samples) -> None:
    own, content = samples.measurement, io.BytesIO()
    datasets: dict[str, Any] = {"trajectory": samples.trajectories.astype(np.int64)}
    datasets[_PLAQUETTE] = samples.plaquettes
    datasets |= dict(zip(own.labels, map(np.array, samples.axes), strict=True)) | samples.arrays
    # From format 1.8 on, HDF5 checksums its own metadata, and with it strings of fixed length.
    with open_hdf5(content, "w", libver=("v108", "v108")) as file:
        file.attrs["format_version"] = _FORMAT_VERSION
        file.attrs["kind"] = np.bytes_(own.kind)
        file.attrs["keys"] = np.bytes_(own.model_dump_json())
        file.attrs["labels"] = np.bytes_(json.dumps(["trajectory", *own.labels]))
        for name, data in datasets.items():
            file.create_dataset(name, data=data, chunks=data.shape, fletcher32=True)
    write_whole(path, content.getvalue())


def _read(path: Path, context: Context) -> Samples:
    content = io.BytesIO(path.read_bytes())
    try:
        with open_hdf5(content) as file:
            require_known_version(path, file.attrs["format_version"], _FORMAT_VERSION)
            if (kind := file.attrs["kind"].decode()) not in KINDS:
                raise NewerFormat(
                    f"{path} is from a newer prhmc: this one has no measurement {kind!r}. "
                    "Upgrade prhmc."
                )
            own = KINDS[kind].model_validate_json(file.attrs["keys"].decode())
            axes = tuple(tuple(file[label][...].tolist()) for label in own.labels)
            arrays = {name: file[name][...] for name in own.arrays}
            numbers = file["trajectory"][...].astype(float)
            return Samples(own, context, numbers, axes, arrays, file[_PLAQUETTE][...])
    except NewerFormat:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, AttributeError, OverflowError):
        raise DamagedFile(
            f"{path} is damaged. Restore it, or move it away to go on without its measurements."
        ) from None
