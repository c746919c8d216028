"""Writing a gauge file so that it is whole or absent, with the same bytes on any layout."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from prhmc.domain.ranks import on_all, on_root
from prhmc.errors import InputError, RunError
from prhmc.fields.gauge import GaugeField
from prhmc.io.durable import draft_of, naming, publish
from prhmc.io.gauge import checksums, payload
from prhmc.io.gauge.checkpoint import write_checkpoint
from prhmc.io.gauge.formats import ildg, milc, nersc
from prhmc.io.gauge.formats.encoding import Encoding
from prhmc.io.gauge.formats.header import Contents
from prhmc.io.gauge.slabs import Slab, blank_links, slabs
from prhmc.variants import FileVariant, choose_variant

MAX_LABEL = 255

_WRITERS = {
    "nersc": (nersc.frame, checksums.NERSC),
    "ildg": (ildg.frame, checksums.SCIDAC),
    "milc": (milc.frame, checksums.MILC),
}


def files_written(path: Path, format: str) -> list[Path]:
    """The gauge file, and any that its format puts beside it. Not collective."""
    return [path, milc.info_path(path)] if format == "milc" else [path]


def write_gauge_file(
    path: Path,
    links: GaugeField,
    format: str,
    trajectory: int = 0,
    label: str = "",
    *,
    rows: int | None = None,
    precision: str | None = None,
) -> None:
    """Write the file under another name, and put it in place once it is whole. Collective.

    The label may be any text. Its first `MAX_LABEL` characters are kept. Without `rows` and
    `precision`, the file keeps as much of the links as its format can.
    """
    variant = choose_variant(format, rows, precision)
    comm, label = links.lattice.comm, label[:MAX_LABEL]
    on_root(comm, lambda: _clear_the_way(path, format))
    try:
        if format == "hdf5":
            write_checkpoint(path, links, trajectory, {"label": label} if label else {})
        else:
            _write_drafts(path, links, variant, trajectory, label)
            on_root(comm, lambda: _publish_all(path, format))
    except BaseException:
        if comm.rank == 0:  # Without waiting for the others, which may not have failed.
            for each in files_written(path, format):
                with suppress(OSError):
                    draft_of(each).unlink()
        raise


def _clear_the_way(path: Path, format: str) -> None:
    _require_plain(path)
    for each in files_written(path, format):
        _require_plain(each)
        draft_of(each).unlink(missing_ok=True)  # If it were a link, we would write through it.


def _publish_all(path: Path, format: str) -> None:
    for each in files_written(path, format):
        publish(each)


def _require_plain(path: Path) -> None:
    if path.exists() and not path.is_file():  # Renaming would replace even a device.
        raise InputError(f"{path} is not a plain file. Give the name of a file to write.")


def _write_drafts(
    path: Path, links: GaugeField, variant: FileVariant, trajectory: int, label: str
) -> None:
    """Rank 0 writes around a gap, and all ranks fill it and read it back. Collective."""
    lattice, draft = links.lattice, draft_of(path)
    make_frame, checksum = _WRITERS[variant.format]
    bits = 32 if variant.precision == "single" else 64
    encoding = Encoding(bits, "<" if variant.format == "milc" else ">", variant.rows)

    def records_of(slab: Slab) -> payload.Records:
        return encoding.encode(slab.take(links))

    shares = (checksum.share(slab, records_of(slab), encoding.order) for slab in slabs(lattice))
    sums = checksum.total(lattice.comm, shares)
    frame = make_frame(Contents(_as_stored(links, encoding), encoding, sums, trajectory, label))

    def write_frame() -> None:
        with naming(path), draft.open("wb") as file:
            file.write(frame.before)
            file.seek(len(frame.before) + lattice.volume * encoding.site_bytes)
            file.write(frame.after)
            if frame.info:
                draft_of(milc.info_path(path)).write_bytes(frame.info)

    def arrived(slab: Slab, records: payload.Records) -> bool:
        return np.array_equal(records, records_of(slab))

    def compare() -> None:
        if not all(verdicts):
            raise RunError(f"{draft} does not hold what was written to it. The disk may be full.")

    on_root(lattice.comm, write_frame)
    payload.write_records(lattice, draft, len(frame.before), encoding.site_bytes, records_of)
    verdicts = payload.read_records(lattice, draft, len(frame.before), encoding.site_bytes, arrived)
    on_all(lattice.comm, compare)


def _as_stored(links: GaugeField, encoding: Encoding) -> GaugeField:
    """The links as a reader will get them. The header must describe these."""
    if encoding.keeps_every_bit:
        return links
    stored = blank_links(links.lattice)
    for slab in slabs(links.lattice):
        slab.put(stored, encoding.decode(encoding.encode(slab.take(links))))
    return stored
