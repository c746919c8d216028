"""How functions are declared as kernels, compiled, and called by their address."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from prhmc.kernels.cache import Signatures, cache_folder, is_cached, load

Function = TypeVar("Function", bound=Callable[..., Any])


class Either(tuple[Any, ...]):
    """An argument's types. The kernel is compiled once for each: mostly double, then single."""

    def __new__(cls, *kinds: Any) -> "Either":
        return super().__new__(cls, kinds)


# For annotations.
Field = NDArray[Any]  # real, of shape (block, component, lane), in either precision
Complexes = NDArray[np.complex128]
Reals = NDArray[np.float64]
Integers = NDArray[np.int64]
Indices = NDArray[np.int32]
Records: TypeAlias = NDArray[Any]  # with named fields
Record: TypeAlias = Any  # one of them

# For signatures.
INT, REAL = types.int64, types.float64
INTEGERS, REALS = types.int64[::1], types.float64[::1]
TALLIES, TABLE = types.int64[:, ::1], types.float64[:, ::1]
INDICES, NEIGHBOURS = types.int32[::1], types.int32[:, ::1]
MATRICES = types.complex128[:, :, ::1]  # (site, row, column)
FIELD = types.float64[:, :, ::1]
ANY_FIELD = Either(FIELD, types.float32[:, :, ::1])
ANY_FIELDS = Either(types.float64[:, :, :, ::1], types.float32[:, :, :, ::1])
# A kernel for two precisions has a copy for each of these pairs of the bytes in a real.
PRECISIONS = (8, 8), (4, 4), (4, 8)
COARSER, FINER = (Either(*(ANY_FIELD[pair[k] == 4] for pair in PRECISIONS)) for k in (0, 1))
BYTES, BYTES_LIST = types.uint8[:, :, ::1], types.uint8[:, :, :, ::1]  # fields of any precision
# Part of a stencil: the halo, the blocks in order, their neighbours, the first row and the last.
PART = ANY_FIELD, INDICES, NEIGHBOURS, INT, INT

# Kernels allocate nothing, so they can do without Numba's reference counts on arrays.
_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
_FEATURES = numba.config.CPU_FEATURES or llvm.get_host_cpu_features().flatten()
REGISTER_BYTES = 64 if "+avx512f" in _FEATURES.split(",") else 32
PACKED_WORDS = 256
_unloaded: list[tuple[Any, Signatures]] = []


def named(name: str) -> Callable[[Function], Function]:
    """Functions that one factory makes need distinct names. Kernels may enclose only numbers."""

    def rename(function: Function) -> Function:
        function.__name__ = function.__qualname__ = name
        return function

    return rename


def inline(function: Function) -> Function:
    """Compile a helper into the kernels that call it. Python cannot call it."""
    return cast(
        Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    )


def pasted(function: Function) -> Function:
    """The same for a long helper with few callers. It is not also compiled by itself."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


@intrinsic
def _forbid_inlining(_context: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return types.void(), generate


def subroutine(function: Function) -> Function:
    """The same, but as one shared copy: a long loop of vector code is slow to decode."""
    body = inline(function)

    def call(*arguments: Any) -> Any:
        _forbid_inlining()
        return body(*arguments)

    # Numba names the machine code after these, and the name must be unique.
    call.__module__, call.__qualname__ = function.__module__, f"call_{function.__name__}"
    return cast(Function, numba.njit(forceinline=False, no_cpython_wrapper=True, **_OPTIONS)(call))


def kernel(*signature: Any, **options: Any) -> Callable[[Function], Function]:
    """Declare a compiled function of these argument types, for `load_kernels` to prepare."""

    def declare(function: Function) -> Function:
        # Without the GIL, the progress bar and the lock's heartbeat go on during a long solve.
        dispatcher = numba.njit(forceinline=False, nogil=True, **_OPTIONS, **options)(function)
        count = max((len(kind) for kind in signature if isinstance(kind, Either)), default=1)
        choices = [kind if isinstance(kind, Either) else [kind] * count for kind in signature]
        _unloaded.append((dispatcher, list(zip(*choices, strict=True))))
        return cast(Function, dispatcher)

    return declare


def inner_kernel(*signature: Any) -> Callable[[Function], Function]:
    """The same for one that only other kernels call, through `call_kernel`."""
    return kernel(*signature, no_cpython_wrapper=True)


@cache
def entry_point(function: Any, variant: int = 0) -> int:
    """The address of a loaded kernel's code for one of its signatures, for `call_kernel`."""
    compiled = function.overloads[function.signatures[variant]]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@intrinsic
def call_kernel(_context: Any, address: Any, arguments: Any) -> Any:
    """Call a kernel that returns nothing by its address, with a tuple of arguments.

    A call by name would compile a copy of it into every caller, and into their callers. An array
    may be given as bytes in place of reals. The kernel must then not ask for its size in bytes.
    """

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        shape = context.call_conv.get_function_type(types.void, arguments)
        function = builder.inttoptr(values[0], shape.as_pointer())
        given = [builder.extract_value(values[1], k) for k in range(len(arguments))]
        context.call_conv.call_function(builder, function, types.void, arguments, given)
        return context.get_dummy_value()

    return types.void(types.int64, arguments), generate


def packer(kind: Any) -> tuple[Any, Any]:
    """Make pack(words, value) and unpack(words), which keep a value in PACKED_WORDS integers.

    A kernel can then pass it on to another without knowing its type. Only the addresses of its
    arrays are kept, so the arrays must stay alive.
    """

    def place(context: Any, builder: Any, words: Any) -> Any:
        packed = context.get_value_type(kind)
        assert context.get_abi_sizeof(packed) <= 8 * PACKED_WORDS
        start = context.make_array(INTEGERS)(context, builder, words).data
        return builder.bitcast(start, packed.as_pointer())

    def write(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        builder.store(values[1], place(context, builder, values[0]))
        return context.get_dummy_value()

    def read(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(place(context, builder, values[0]))

    pack = intrinsic(lambda _context, words, value: (types.void(INTEGERS, kind), write))
    return pack, intrinsic(lambda _context, words: (kind(INTEGERS), read))


class RecordType:
    """Named fields that Python and kernels both read and write, as `record["name"]`."""

    def __init__(self, **fields: Any) -> None:
        self.dtype = np.dtype(list(fields.items()), align=True)
        self.one = numba.from_dtype(self.dtype)  # for signatures
        self.many = self.one[::1]

    def new(self, count: int, **values: Any) -> Records:
        """An array of records, in which the other fields are zero."""
        records = np.zeros(count, self.dtype)
        for name, value in values.items():
            records[name] = value
        return records


def must_compile() -> bool:
    """Whether the cache lacks any of the kernels that are still to be loaded."""
    if not _unloaded:
        return False
    folder = cache_folder()
    return not all(is_cached(kernel, folder) for kernel, _ in _unloaded)


def load_kernels() -> None:
    """Load every declared kernel from the cache, compiling those that it lacks."""
    if not _unloaded:
        return
    folder = cache_folder()
    while _unloaded:
        dispatcher, signatures = _unloaded.pop(0)
        if not dispatcher.signatures:
            load(dispatcher, signatures, folder)
        dispatcher.disable_compile()
