"""MPI calls from compiled code, so that a solver's loop need not return to the interpreter."""

import ctypes
from typing import Any

import numpy as np
from llvmlite import ir
from mpi4py import MPI
from numba import types
from numba.extending import intrinsic

from prhmc.kernels.blocks import address_of
from prhmc.kernels.copying import copy_items
from prhmc.kernels.jit import Record, RecordType, entry_point, inline

_FUNCTIONS = "Isend", "Irecv", "Wait", "Allreduce", "Wtime", "Iprobe"
COUNTERS = "in_halos", "in_sums", "sums", "sums_with_halos"  # for `clock.py`
# The addresses of the functions that mpi4py uses, the handles that they need, and room to answer.
WIRE = RecordType(
    **dict.fromkeys([*_FUNCTIONS, "sched_yield", "comm", "double", "int64", "sum"], np.int64),
    **dict.fromkeys(["rank", *COUNTERS], np.int64),
    copy_items=np.int64,  # that kernel's address, so that its callers compile no copy of it
    trailer=np.int64,  # the address of what follows each message of a halo
    trailer_bytes=np.int64,
    flag=(np.int64, 1),
    status=(np.int64, 16),
)


def make_wire(comm: MPI.Comm) -> Record:
    """The wire of a communicator, which must treat errors as fatal. The kernels must be loaded."""
    functions = {name: _address(f"MPI_{name}") for name in _FUNCTIONS}
    things = {"comm": comm, "double": MPI.DOUBLE, "int64": MPI.INT64_T, "sum": MPI.SUM}
    handles = {name: _handle(thing) for name, thing in things.items()}
    assert MPI._sizeof(MPI.Status) <= WIRE.dtype["status"].itemsize
    others = {"sched_yield": _address("sched_yield"), "rank": comm.rank}
    return WIRE.new(1, **functions, **handles, **others, copy_items=entry_point(copy_items))[0]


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
def nanoseconds(wire: Record) -> int:
    return int(1e9 * _call_for_real(wire.Wtime))


@inline
def start_send(wire: Record, data: int, size: int, rank: int, request: int) -> None:
    """Sizes are in bytes, and multiples of 8."""
    _call(wire.Isend, (data, size // 8, wire.double, rank, 0, wire.comm, request))


@inline
def start_receive(wire: Record, data: int, size: int, rank: int, request: int) -> None:
    _call(wire.Irecv, (data, size // 8, wire.double, rank, 0, wire.comm, request))


@inline
def wait(wire: Record, request: int) -> None:
    _call(wire.Wait, (request, address_of(wire.status)))


@inline
def give_way(wire: Record) -> None:
    """During a long wait, let MPI move its messages and let other processes run."""
    _call(wire.Iprobe, (wire.rank, 0, wire.comm, address_of(wire.flag), address_of(wire.status)))
    _call(wire.sched_yield, (0,))


@inline
def add_integers(wire: Record, mine: int, everyone: int, count: int) -> None:
    _call(wire.Allreduce, (mine, everyone, count, wire.int64, wire.sum, wire.comm))
