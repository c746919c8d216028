"""The run that a gauge file came from. Nothing here is collective."""

from contextlib import suppress
from pathlib import Path

import h5py

from prhmc.errors import InputError
from prhmc.io.folders.run import RunFolder
from prhmc.io.gauge.checkpoint_file import read_header
from prhmc.io.runfile import validate
from prhmc.parameters import Parameters


def stored_parameters(path: Path) -> Parameters | None:
    """The settings that a checkpoint holds, or those of the run folder that an export lies in."""
    with suppress(InputError):  # Whoever reads the links says what is wrong with the file.
        if h5py.is_hdf5(path) and (stored := read_header(path).records.get("parameters")):
            return validate(stored)
        path = path.resolve()
        folder = RunFolder(path.parent.parent)
        if path.stem.isdecimal() and path.parent == folder.export(0, "hdf5").parent:
            for entry in reversed(folder.settings()):
                if entry["first_trajectory"] <= int(path.stem):
                    return validate(entry["parameters"])
    return None
