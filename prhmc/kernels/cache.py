"""Where the machine code is kept between runs.

Numba's own cache misses a change in a function that a kernel calls from another file, and it is
not safe when several processes fill it at once. So the cache folder is named by a hash of all the
compiled source, and each kernel's entry is built aside and moved into place whole.
"""

import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba

Signatures = list[tuple[Any, ...]]
_PACKAGE = Path(__file__).resolve().parent.parent
_DECLARATION = re.compile(rb"\n@(kernel|inner_kernel|inline|subroutine)")


def cache_folder() -> Path:
    """The one for this source on this processor. It may be missing, or read-only."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("PRHMC_CACHE_DIR") or Path(home, "prhmc")) / _fingerprint()


def is_cached(dispatcher: Any, folder: Path) -> bool:
    return os.path.isdir(_entry(dispatcher, folder))


def can_write(folder: Path) -> bool:
    """Found by trying, as permissions say nothing of quotas. It makes a missing folder."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def load(dispatcher: Any, signatures: Signatures, folder: Path) -> None:
    """Read a kernel from the cache. If it is not there, compile it and try to keep it."""
    entry = _entry(dispatcher, folder)
    if is_cached(dispatcher, folder):
        try:
            with _writable(entry) as place:
                _compile(dispatcher, signatures, place)
            return
        except Exception:  # Unpickling a damaged entry can raise anything. A real fault will recur.
            shutil.rmtree(entry, ignore_errors=True)
    # A full disk, or another process that finished first, is no reason to stop.
    with suppress(OSError), _scratch(folder if can_write(folder) else None) as draft:
        _compile(dispatcher, signatures, draft)
        for path in draft.glob("*/*"):
            with path.open("rb") as file:
                os.fsync(file.fileno())
        draft.rename(entry)
    for signature in signatures:
        with suppress(OSError):
            dispatcher.compile(signature)  # Does nothing if the above got that far.


def _entry(dispatcher: Any, folder: Path) -> Path:
    return folder / f"{dispatcher.__module__}.{dispatcher.__name__}"


@contextmanager
def _scratch(parent: Path | None) -> Iterator[Path]:
    """A free name for a folder, which lasts as long as the context."""
    with tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as scratch:
        yield Path(scratch, "entry")


@contextmanager
def _writable(entry: Path) -> Iterator[Path]:
    """The entry, or else a copy. Numba does not read a folder to which it cannot write."""
    if all(map(can_write, entry.iterdir())):
        yield entry
        return
    with _scratch(None) as copy:
        for path in entry.glob("*/*"):
            (copy / path.parent.name).mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy / path.relative_to(entry))
        yield copy


def _compile(dispatcher: Any, signatures: Signatures, entry: Path) -> None:
    entry.mkdir(exist_ok=True)
    users_choice, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(entry)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_choice
    for signature in signatures:
        dispatcher.compile(signature)


def _fingerprint() -> str:
    """A hash of everything that the machine code, or Numba's own check of it, depends on."""
    processor = numba.config.CPU_NAME, numba.config.CPU_FEATURES, llvm.get_host_cpu_name()
    features = llvm.get_host_cpu_features().flatten()
    digest = hashlib.sha256(repr((sys.version, numba.__version__, processor, features)).encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        source = path.read_bytes()
        if path.parent.name == "kernels" or _DECLARATION.search(source):
            digest.update(f"{path} {path.stat().st_mtime_ns}".encode() + source)
    return digest.hexdigest()[:16]
