"""MPI calls from compiled code, so that a solver's loop need not return to the interpreter.

A wire is an integer array that holds the addresses of the MPI functions that mpi4py uses, the
handles that they need, the counters that `clock.py` reads, and room for a status.
"""

import ctypes
from typing import Any

import numpy as np
from llvmlite import ir
from mpi4py import MPI
from numba import types
from numba.extending import intrinsic

from prhmc.kernels.jit import Integers, inline

_ISEND, _IRECV, _WAIT, _ALLREDUCE, _WTIME, _IPROBE, _YIELD, _COMM, _DOUBLE, _INT64, _SUM = range(11)
RANK, IN_HALOS, IN_SUMS, EXCHANGES, BLOCK_BYTES, SUMS, _FLAG, _STATUS = range(11, 19)


def make_wire(comm: MPI.Comm) -> Integers:
    """The wire of a communicator, which must treat errors as fatal."""
    names = "Isend", "Irecv", "Wait", "Allreduce", "Wtime", "Iprobe"
    functions = [*(_address(f"MPI_{name}") for name in names), _address("sched_yield")]
    handles = [_handle(thing) for thing in (comm, MPI.DOUBLE, MPI.INT64_T, MPI.SUM)]
    status = [0] * MPI._sizeof(MPI.Status)
    return np.array(
        functions + handles + [comm.rank] + [0] * (_STATUS - IN_HALOS) + status, dtype=np.int64
    )


def _address(name: str) -> int:
    # Look where the dynamic linker does: first in preloaded libraries, such as profilers.
    function = getattr(ctypes.CDLL(None), name, None) or getattr(ctypes.CDLL(MPI.__file__), name)
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _handle(thing: Any) -> int:
    """A handle is a C int in the MPICH family and a pointer in Open MPI."""
    c_type = ctypes.c_int32 if MPI._sizeof(thing) == 4 else ctypes.c_int64
    return c_type.from_address(MPI._addressof(thing)).value


@intrinsic
def _call(_context: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at an address with a tuple of integers and pointers.

    The 64-bit calling conventions give each of these a full register or stack slot.
    """

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        words = [builder.extract_value(values[1], k) for k in range(len(arguments))]
        shape = ir.FunctionType(ir.IntType(32), [word.type for word in words])
        return builder.call(builder.inttoptr(values[0], shape.as_pointer()), words)

    return types.int32(types.int64, types.UniTuple(types.int64, len(arguments))), generate


@intrinsic
def _call_for_real(_context: Any, address: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        shape = ir.FunctionType(ir.DoubleType(), [])
        return builder.call(builder.inttoptr(values[0], shape.as_pointer()), [])

    return types.float64(types.int64), generate


@inline
def nanoseconds(wire: Integers) -> int:
    return int(1e9 * _call_for_real(wire[_WTIME]))


@inline
def address_of(array: Any, reals: int) -> int:
    """The address that lies this many 8-byte words into an array."""
    return int(np.int64(array.ctypes.data)) + 8 * reals


@inline
def start_send(wire: Integers, data: int, reals: int, rank: int, tag: int, request: int) -> None:
    _call(wire[_ISEND], (data, reals, wire[_DOUBLE], rank, tag, wire[_COMM], request))


@inline
def start_receive(wire: Integers, data: int, reals: int, rank: int, tag: int, request: int) -> None:
    _call(wire[_IRECV], (data, reals, wire[_DOUBLE], rank, tag, wire[_COMM], request))


@inline
def wait(wire: Integers, request: int) -> None:
    _call(wire[_WAIT], (request, address_of(wire, _STATUS)))


@inline
def give_way(wire: Integers) -> None:
    """During a long wait, let MPI move its messages and let other processes run."""
    flag, status = address_of(wire, _FLAG), address_of(wire, _STATUS)
    _call(wire[_IPROBE], (wire[RANK], 0, wire[_COMM], flag, status))
    _call(wire[_YIELD], (0,))


@inline
def add_integers(wire: Integers, mine: int, everyone: int, count: int) -> None:
    _call(wire[_ALLREDUCE], (mine, everyone, count, wire[_INT64], wire[_SUM], wire[_COMM]))
