"""One job at a time in a run folder, on any file system. Only rank 0 comes here.

The lock file names its owner, who touches it every few seconds and empties it at the end. File
locks are used where they exist, but not relied on: on a cluster they may be missing, or hold only
within one node. An owner is known to be dead by its process on the same machine, and by its
silence on another. A file lock may outlive its host on NFS, so it only counts while the file is
touched.
"""

import fcntl
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from prhmc.errors import InputError, RunError

HEARTBEAT_SECONDS = 2.0
SILENCE_SECONDS = 15.0
GRACE_SECONDS = 2.0  # The ranks of a killed job may take a moment to go.
LARGEST_LAG_SECONDS = 600.0  # of another clock behind ours. An older lock is surely dead.

Owners = dict[Path, dict[str, Any]]  # the record in each lock file


class FolderLock:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor: int | None = None
        self._released, self._in_use = threading.Event(), threading.RLock()  # of the descriptor
        me = {"host": socket.gethostname(), "machine": _machine(), "pid": os.getpid()}
        self._record = me | {"born": _birth(os.getpid()), "token": uuid.uuid4().hex}

    def acquire(self) -> None:
        """Take the folder, or raise InputError if a living job has it."""
        descriptor = self._open()
        try:
            if not self._wait_until_free(descriptor):
                self.path.unlink(missing_ok=True)  # The dead host's file lock goes with the file.
                descriptor, stale = self._open(), descriptor
                os.close(stale)
                self._wait_until_free(descriptor)
            self._record["file"] = os.fstat(descriptor).st_ino
            os.ftruncate(descriptor, 0)
            os.write(descriptor, json.dumps(self._record).encode())
            os.fsync(descriptor)
        except BaseException:
            os.close(descriptor)
            raise
        self._descriptor = descriptor
        threading.Thread(target=self._beat, daemon=True).start()

    @property
    def held(self) -> bool:
        return self._descriptor is not None

    def confirm(self) -> None:
        """Call before writing: a job that was frozen for long may have been taken for dead."""
        owner, folder = _owner(self.path), self.path.parent
        if owner == self._record:
            return
        if self._has_moved():
            raise RunError(
                f"{folder} was renamed or moved while this job was using it. Give it its name "
                "back, or go on under the new name from its last checkpoint."
            )
        if not self.path.exists():
            lost = self.path if folder.exists() else folder
            raise RunError(f"{lost} was removed while this job was using it, so the job stops.")
        raise RunError(f"Another job has taken over {folder}, so this one stops.")

    def release(self) -> None:
        with self._in_use:
            if self._descriptor is not None:
                self._released.set()
                with suppress(OSError):
                    if _owner(self.path) == self._record or self._has_moved():
                        os.ftruncate(self._descriptor, 0)
                os.close(self._descriptor)
                self._descriptor = None

    def _has_moved(self) -> bool:
        """Whether the file is still ours, but lies elsewhere than at its path."""
        with suppress(OSError, ValueError):
            if self._descriptor is not None and os.fstat(self._descriptor).st_nlink:
                is_there = self.path.exists() and self.path.stat().st_ino == self._record["file"]
                return (
                    not is_there
                    and json.loads(os.pread(self._descriptor, 2**12, 0)) == self._record
                )
        return False

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with self._in_use, suppress(OSError):
                if self._descriptor is not None:
                    os.utime(self._descriptor)

    def _open(self) -> int:
        try:
            return os.open(self.path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"{self.path.parent}: cannot write here: {error.strerror}.") from None

    def _wait_until_free(self, descriptor: int) -> bool:
        """Returns whether the file lock is free too."""
        start, first_beat = time.monotonic(), _last_beat(self.path)
        while True:
            locked_out, owner = not _try_lock(descriptor), _owner(self.path)
            waited = time.monotonic() - start
            if owner and _is_local(owner) and _is_alive(owner, self.path):
                alive = waited > GRACE_SECONDS
            elif waited > SILENCE_SECONDS or not (locked_out or (owner and not _is_local(owner))):
                return not locked_out
            else:
                alive = bool(owner) and _last_beat(self.path) != first_beat
            if alive:
                assert owner
                who = f" (process {owner['pid']} on {owner['host']})"
                raise InputError(
                    f"Another job{who} is running in {self.path.parent}. Wait for it, or end it "
                    "with a file named STOP in that folder."
                )
            time.sleep(0.1)


def living_owner(path: Path) -> dict[str, Any] | None:
    """The job that seems to hold the lock."""
    return living_owners([path]).get(path)


def living_owners(paths: Iterable[Path]) -> Owners:
    """Those of the locks that are held.

    Another host's is judged by its date. If that may come from a clock that differs from ours, it
    is watched for the time of a heartbeat.
    """
    owners = {path: owner for path in paths if (owner := _owner(path))}
    living, doubtful = set[Path](), dict[Path, float]()
    for path, owner in owners.items():
        age = time.time() - (beat := _last_beat(path))
        if _is_local(owner):
            if _is_alive(owner, path):
                living.add(path)
        elif -HEARTBEAT_SECONDS < age < SILENCE_SECONDS:
            living.add(path)
        elif age < LARGEST_LAG_SECONDS:
            doubtful[path] = beat
    end = time.monotonic() + 1.25 * HEARTBEAT_SECONDS
    while doubtful.keys() - living and time.monotonic() < end:
        time.sleep(HEARTBEAT_SECONDS / 10)
        living.update(path for path, beat in doubtful.items() if _last_beat(path) != beat)
    return {path: owners[path] for path in living}


def _try_lock(descriptor: int) -> bool:
    """False only if someone else has the file lock. Any other error means that there are none."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True


def _owner(path: Path) -> dict[str, Any] | None:
    with suppress(FileNotFoundError, ValueError):
        record = json.loads(path.read_bytes())
        if isinstance(record, dict) and {"host", "machine", "pid", "born"} <= record.keys():
            return record
    return None


def _last_beat(path: Path) -> float:
    with path.open("rb") as file:  # Opening makes NFS fetch the time afresh.
        return os.fstat(file.fileno()).st_mtime


def _machine() -> str | None:
    """Names the set of processes that this one can see, or None where there is no telling."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return None


def _birth(pid: int) -> str | None:
    """When a living process began, which tells it from a later one with the same number."""
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None
    return None if state in "ZX" else fields[18]


def _is_local(owner: dict[str, Any]) -> bool:
    return owner["machine"] is not None and owner["machine"] == _machine()


def _is_alive(owner: dict[str, Any], path: Path) -> bool:
    """A copy of a running job's folder names that job, but is not in its hands."""
    return _birth(owner["pid"]) == owner["born"] and owner.get("file") == path.stat().st_ino
