"""Telling a gauge file's format from its first bytes. Nothing here is collective."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from prhmc.domain.grid import spell
from prhmc.errors import InputError
from prhmc.io.gauge.formats import hdf5, lime, milc, nersc, scidac, unsupported
from prhmc.io.gauge.formats.header import Header, Size


def read_header(path: Path, size: Size | None, insist: bool = True) -> Header:
    """The header of a file in any format.

    A given size serves for a file that states none. If we `insist`, any other must have it too.
    """
    with about(path):
        try:
            header = _parse(path, size)
        except OSError as error:
            raise InputError(f"the file cannot be read: {error.strerror or error}.") from None
    if insist and size is not None and header.size != size:
        raise InputError(f"{path} holds a {spell(header.size)} lattice, not {spell(size)}.")
    return header


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Put the file's name in front of a refusal that lacks it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith((f"{path}: ", f"{path} ")):  # The checkpoint reader's have it.
            raise
        raise InputError(f"{path}: {error}") from None


def _parse(path: Path, size: Size | None) -> Header:
    if not path.is_file():  # Opening a pipe could wait for ever.
        raise InputError("this is not a plain file." if path.exists() else "there is no such file.")
    length = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(unsupported.START_BYTES)
        file.seek(0)
        if start.startswith(hdf5.MAGIC):
            return hdf5.read_header(path, length)
        if start.startswith(lime.MAGIC):
            return scidac.read_header(file, length, size)
        if start.lstrip().startswith(nersc.MAGIC):
            return nersc.read_header(file, length)
        if start[:4] in milc.MAGICS:
            return milc.read_header(file, length)
    raise InputError(unsupported.explain(start))
