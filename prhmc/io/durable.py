"""Putting files in place so that a crash leaves the old one or the new one. Not collective."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from prhmc.errors import RunError


def draft_of(path: Path) -> Path:
    """The name under which a file is written."""
    return path.with_name(f".{path.name}.tmp")


def publish(path: Path) -> None:
    """Flush the draft to the disk and give it its real name."""
    _sync(draft_of(path))
    draft_of(path).replace(path)
    with suppress(OSError):  # Some file systems cannot sync a folder.
        _sync(path.parent)


def write_whole(path: Path, content: bytes) -> None:
    with naming(path):
        draft_of(path).write_bytes(content)
        publish(path)


def sync_appended(path: Path) -> None:
    """Flush what has been appended to a file to the disk."""
    with naming(path), path.open("a") as file:
        os.fsync(file.fileno())


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Say which file it was, when a write fails."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise RunError(f"{path}: cannot write the file: {cause}.") from None


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
