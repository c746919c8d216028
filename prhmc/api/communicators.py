"""Giving MPI back the communicators of chains that were dropped without being closed. Collective.

MPI has room for about a thousand. A garbage collector cannot free them, because all ranks must do
that together. So each new chain frees those that all ranks have dropped.
"""

import gc
import weakref
from functools import cache

import numpy as np
from mpi4py import MPI

from prhmc.domain.lattice import Lattice
from prhmc.errors import InputError

_NEEDED = 4  # by a lattice, with those that it holds only for a moment

_Lent = list[tuple[weakref.ref[Lattice], MPI.Comm]]


def make_room(comm: MPI.Intracomm) -> None:
    """Call it before a lattice is made on `comm`."""
    _free_dropped(comm)
    if _has_room(comm):
        return
    gc.collect()
    _free_dropped(comm)
    if not _has_room(comm):
        raise InputError(
            "MPI has no communicator left for another Chain. Call close() on those that are no "
            "longer needed, or use each in a `with` block."
        )


def free_when_dropped(lattice: Lattice, comm: MPI.Intracomm) -> None:
    """`comm` is the one that the lattice was made on."""
    _lent(comm).append((weakref.ref(lattice), lattice.comm))


def _free_dropped(comm: MPI.Intracomm) -> None:
    lent = _lent(comm)
    over = np.array([lattice() is None or own == MPI.COMM_NULL for lattice, own in lent], np.intc)
    comm.Allreduce(MPI.IN_PLACE, over, MPI.MIN)
    for index in np.flatnonzero(over)[::-1]:
        if (own := lent.pop(index)[1]) != MPI.COMM_NULL:
            own.Free()


def _has_room(comm: MPI.Intracomm) -> bool:
    """A lattice's own communicator would end the program at such an error."""
    trials = list[MPI.Intracomm]()
    try:
        while len(trials) < _NEEDED:
            trials.append(comm.Dup())
    except MPI.Exception:
        return False
    finally:
        for trial in trials:
            trial.Free()
    return True


def _lent(comm: MPI.Intracomm) -> _Lent:
    lent: _Lent | None = comm.Get_attr(_attribute())  # type: ignore[assignment]
    if lent is None:
        comm.Set_attr(_attribute(), lent := [])
    return lent


@cache
def _attribute() -> int:
    """Not collective."""
    return MPI.Comm.Create_keyval()
