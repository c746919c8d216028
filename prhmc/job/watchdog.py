"""Ending all ranks when one of them dies.

mpirun does that itself. By default srun does not, and the others would wait for the dead rank until
the job's time is up. MPI cannot tell them, so each rank holds an idle TCP connection to the next.
When a process dies, the system closes its connections, and its two neighbours notice.
"""

import atexit
import os
import secrets
import select
import socket
import sys
import threading
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from prhmc.job.output import emit

if TYPE_CHECKING:
    from mpi4py import MPI

_GOODBYE, _ALARM = b".", b"!"
_PATIENCE_SECONDS = 10.0
_KILLED = 128 + 9  # the exit status of a process that got SIGKILL


def start_watchdog(comm: "MPI.Intracomm") -> None:
    """From now on this process ends if another rank dies. Collective."""
    password = comm.bcast(secrets.token_bytes(16))
    before, after = (comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size
    door = _listen()
    mine = socket.gethostname(), door and door.getsockname()[:2]
    host, address = comm.sendrecv(mine, dest=before, source=after)
    ahead = _call(address, password) if address else None
    comm.Barrier()
    behind = _answer(door, password) if door else None
    if comm.allreduce(0 if ahead and behind else 1):
        if comm.rank == 0:
            emit(
                "Warning: The ranks cannot reach each other over TCP, so they will not notice if "
                "one of them dies. Give srun the option --kill-on-bad-exit.",
                sys.stderr,
            )
        return
    assert ahead
    assert behind
    atexit.register(_tell, [ahead, behind], _GOODBYE)
    news = f"prhmc: rank {after} on {host} has died, so the job ends."
    threading.Thread(target=_watch, args=(ahead, behind, news), daemon=True).start()


def _listen() -> socket.socket | None:
    """Listen on this host's address in the network through which srun started it."""
    srun = os.environ.get("SLURM_LAUNCH_NODE_IPADDR", "")
    family = socket.AF_INET6 if ":" in srun else socket.AF_INET
    with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect((srun, 1))  # This only looks up the route. Nothing is sent.
        return socket.create_server((probe.getsockname()[0], 0), family=family)
    return None


def _call(address: tuple[str, int], password: bytes) -> socket.socket | None:
    with suppress(OSError):
        line = socket.create_connection(address, _PATIENCE_SECONDS)
        line.sendall(password)
        return line
    return None


def _answer(door: socket.socket, password: bytes) -> socket.socket | None:
    """The first caller who knows the password. Nobody can connect afterwards."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    with door:
        door.settimeout(1)
        while time.monotonic() < deadline:
            with suppress(OSError):
                line, _ = door.accept()
                line.settimeout(2)
                if line.recv(len(password)) == password:
                    return line
    return None


def _watch(ahead: socket.socket, behind: socket.socket, news: str) -> None:
    lines, waiting = {line.fileno(): line for line in (ahead, behind)}, select.poll()
    for number in lines:
        waiting.register(number, select.POLLIN)
    while lines:
        number, _ = waiting.poll()[0]
        line, word = lines.pop(number), b""
        waiting.unregister(number)
        with suppress(OSError):
            word = line.recv(1)
        if word == _GOODBYE:
            continue
        if not word and line is ahead:
            emit(news, sys.stderr)
        elif not word:
            time.sleep(1)  # Let the dead rank's other neighbour speak first.
        _tell([ahead, behind], _ALARM)
        os._exit(_KILLED)


def _tell(lines: list[socket.socket], word: bytes) -> None:
    for line in lines:
        with suppress(OSError):
            line.sendall(word)
