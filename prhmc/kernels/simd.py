"""A vector of eight reals for use inside kernels. LLVM maps it to the processor's registers.

Vectors support +, - and *. Memory is addressed by an array and an offset counted in reals from
its start, whatever its shape, and nothing checks the bounds.

Each `intrinsic` below is given the types of its arguments. It returns its signature and a function
that writes its LLVM instructions.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
Vector: TypeAlias = Any

_REAL, _I32 = ir.DoubleType(), ir.IntType(32)
_VECTOR = ir.VectorType(_REAL, LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="prhmc.Vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_vector = _VectorType()


def _define_operator(operation: Any, instruction: str) -> None:
    type_callable(operation)(lambda _: lambda a, b: _vector if a == b == _vector else None)
    lower_builtin(operation, _VectorType, _VectorType)(
        _in_registers(lambda builder, a, b: getattr(builder, instruction)(a, b))
    )


def _in_registers(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code for an operation on values: `emit(builder, *arguments)`."""
    return lambda _context, builder, _signature, values: emit(builder, *values)


def _in_memory(pointee: Any, emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code for an operation on (array, offset, *rest): `emit(builder, pointer, *rest)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        first = builder.gep(builder.bitcast(data, _REAL.as_pointer()), [values[1]])
        result = emit(builder, builder.bitcast(first, pointee.as_pointer()), *values[2:])
        return context.get_dummy_value() if signature.return_type == types.void else result

    return generate


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    shape = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), arguments)


def _shuffle(builder: Any, a: Any, b: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(_I32, len(lanes))(list(lanes)))


def _pack(builder: Any, reals: Sequence[Any]) -> Any:
    vector = _VECTOR([0.0] * LANES)
    for index, real in enumerate(reals):
        vector = builder.insert_element(vector, real, _I32(index))
    return vector


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")


@intrinsic
def load(_context: Any, array: Any, offset: Any) -> Any:
    """Eight reals from memory."""
    code = _in_memory(_VECTOR, lambda builder, pointer: builder.load(pointer, align=8))
    return _vector(array, types.int64), code


@intrinsic
def store(_context: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write eight reals."""
    code = _in_memory(_VECTOR, lambda builder, pointer, v: builder.store(v, pointer, align=8))
    return types.void(array, types.int64, _vector), code


@intrinsic
def load_colours(_context: Any, array: Any, offset: Any) -> Any:
    """Three complex numbers from memory, followed by two zeros."""

    # LLVM merges these loads, or turns each into a broadcast where only single lanes are used.
    def emit(builder: Any, pointer: Any) -> Any:
        return _pack(builder, [builder.load(builder.gep(pointer, [_I32(k)])) for k in range(6)])

    return _vector(array, types.int64), _in_memory(_REAL, emit)


@intrinsic
def store_colours(_context: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write the first three complex numbers."""

    def emit(builder: Any, pointer: Any, v: Any) -> Any:
        return builder.store(_shuffle(builder, v, v, range(6)), pointer, align=8)

    return types.void(array, types.int64, _vector), _in_memory(ir.VectorType(_REAL, 6), emit)


@intrinsic
def load_real(_context: Any, array: Any, offset: Any) -> Any:
    """One real from memory."""
    code = _in_memory(_REAL, lambda builder, pointer: builder.load(pointer))
    return types.float64(array, types.int64), code


@intrinsic
def prefetch(_context: Any, array: Any, offset: Any) -> Any:
    """Ask for a cache line ahead of its use. An offset past the end is harmless."""

    def emit(builder: Any, pointer: Any) -> Any:
        read, all_caches, data = _I32(0), _I32(3), _I32(1)
        return _call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, read, all_caches, data)

    return types.void(array, types.int64), _in_memory(ir.IntType(8), emit)


@intrinsic
def splat(_context: Any, real: Any) -> Any:
    """The same real in every lane."""

    def emit(builder: Any, x: Any) -> Any:
        first = _pack(builder, [x])
        return _shuffle(builder, first, first, [0] * LANES)

    return _vector(types.float64), _in_registers(emit)


@intrinsic
def lane(_context: Any, vector: Any, index: Any) -> Any:
    """The real in one lane."""
    code = _in_registers(lambda builder, v, k: builder.extract_element(v, k))
    return types.float64(_vector, types.int64), code


@intrinsic
def fma(_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, with one rounding where the processor can."""
    code = _in_registers(lambda builder, *abc: _call(builder, "llvm.fmuladd.v8f64", _VECTOR, *abc))
    return _vector(_vector, _vector, _vector), code


def shuffler(*lanes: int) -> Any:
    """Make the operation that picks these lanes from two vectors, numbered 0-7 and 8-15."""
    code = _in_registers(lambda builder, a, b: _shuffle(builder, a, b, lanes))
    return intrinsic(lambda _context, a, b: (_vector(_vector, _vector), code))


def constant(*reals: float) -> Any:
    """Make the operation that returns this vector."""
    code = _in_registers(lambda _builder: _VECTOR([float(real) for real in reals]))
    return intrinsic(lambda _context: (_vector(), code))
