"""Writing a gauge file so that it is whole or absent, with the same bytes on any layout."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from prhmc.domain.ranks import on_all, on_root
from prhmc.errors import InputError, RunError
from prhmc.fields.gauge import GaugeField
from prhmc.io import payload
from prhmc.io.checkpoint import write_checkpoint
from prhmc.io.durable import draft_of, publish
from prhmc.io.formats import ildg, milc, nersc

WRITABLE = ("hdf5", "nersc", "ildg", "milc")
MAX_LABEL = 255

_WRITERS = {
    "nersc": (nersc.WRITTEN_AS, nersc.frame),
    "ildg": (ildg.WRITTEN_AS, ildg.frame),
    "milc": (milc.WRITTEN_AS, milc.frame),
}


def write_gauge_file(
    path: Path, links: GaugeField, format: str, trajectory: int = 0, label: str = ""
) -> None:
    """Write the file under another name, and put it in place once it is whole. Collective.

    The label may be any text. Its first `MAX_LABEL` characters are kept.
    """
    if format not in WRITABLE:
        raise InputError(f"{format!r} is not a format to write. Use {', '.join(WRITABLE)}.")
    comm, label = links.lattice.comm, label[:MAX_LABEL]
    on_root(comm, lambda: _clear_the_way(path))
    try:
        if format == "hdf5":
            write_checkpoint(path, links, trajectory, {"label": label} if label else {})
        else:
            _write_draft(draft_of(path), links, format, trajectory, label)
            on_root(comm, lambda: publish(path))
    except BaseException:
        if comm.rank == 0:  # Without waiting for the others, which may not have failed.
            with suppress(OSError):
                draft_of(path).unlink()
        raise


def _clear_the_way(path: Path) -> None:
    if path.exists() and not path.is_file():  # Renaming would replace even a device.
        raise InputError(f"{path} is not a plain file. Give the name of a file to write.")
    draft_of(path).unlink(missing_ok=True)  # If it were a link, we would write through it.


def _write_draft(draft: Path, links: GaugeField, format: str, trajectory: int, label: str) -> None:
    """Rank 0 writes around a gap, and all ranks fill it and read it back. Collective."""
    lattice = links.lattice
    encoding, frame = _WRITERS[format]
    records = encoding.encode(links)
    before, after = frame(links, records, trajectory, label)

    def write_frame() -> None:
        with draft.open("wb") as file:
            file.write(before)
            file.seek(len(before) + lattice.volume * encoding.site_bytes)
            file.write(after)

    def compare() -> None:
        if not np.array_equal(written, records):
            raise RunError(f"{draft} does not hold what was written to it. The disk may be full.")

    on_root(lattice.comm, write_frame)
    payload.write_records(lattice, draft, len(before), records)
    written = payload.read_records(lattice, draft, len(before), encoding.site_bytes)
    on_all(lattice.comm, compare)
