"""Values that hold several sites at once, for use inside kernels.

A tile is a real number, or an array of them, at each of several sites, mostly eight: the lanes.
LLVM maps the lanes to the processor's vector registers, so a kernel reads as if it worked on one
site. Tiles support +, -, * and /, entry by entry, with each other and with plain numbers.

An `intrinsic` is given the types of its arguments. It returns its signature and a function that
writes its LLVM instructions. `formula` makes one from plain arithmetic.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
Tile: TypeAlias = Any

_I32 = ir.IntType(32)


class TileType(types.Type):
    def __init__(self, dtype: Any, shape: tuple[int, ...], lanes: int = LANES) -> None:
        self.dtype, self.shape, self.lanes = dtype, shape, lanes
        super().__init__(name=f"prhmc.Tile({dtype}, {shape}, {lanes})")

    @property
    def vector(self) -> Any:
        real = ir.DoubleType() if self.dtype.bitwidth == 64 else ir.FloatType()
        return ir.VectorType(real, self.lanes)


@register_model(TileType)
class _TileModel(models.PrimitiveModel):
    def __init__(self, manager: Any, tile: TileType) -> None:
        super().__init__(manager, tile, ir.ArrayType(tile.vector, math.prod(tile.shape)))


def split(builder: Any, tile: Any) -> list[Any]:
    """The LLVM vectors of a tile."""
    return [builder.extract_value(tile, k) for k in range(tile.type.count)]


def join(builder: Any, vectors: Sequence[Any]) -> Any:
    # Otherwise every vector that spills to the stack straddles two cache lines.
    builder.function.attributes.alignstack = 64
    return cgutils.pack_array(builder, vectors)


def shuffle(builder: Any, a: Any, b: Any, lanes: Sequence[int]) -> Any:
    """Pick lanes from two LLVM vectors, numbered on from the first into the second."""
    return builder.shuffle_vector(a, b, ir.VectorType(_I32, len(lanes))(list(lanes)))


def convert(builder: Any, vector: Any, wanted: Any) -> Any:
    """An LLVM vector in another precision."""
    if vector.type == wanted:
        return vector
    return (builder.fpext if wanted.element == ir.DoubleType() else builder.fptrunc)(vector, wanted)


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    shape = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), arguments)


@dataclass(frozen=True)
class _Symbol:
    """Stands for a real number in a formula. Arithmetic on it writes the instructions."""

    builder: Any
    vector: Any
    factors: tuple[Any, ...] = ()  # if it is a product

    def _emit(self, instruction: str, *others: Any) -> Any:
        return getattr(self.builder, instruction)(self.vector, *others)

    def _lanewise(self, name: str, *vectors: Any) -> "_Symbol":
        kind = self.vector.type
        name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
        return _Symbol(self.builder, call(self.builder, name, kind, *vectors))

    def _of(self, other: Any) -> Any:
        kind = self.vector.type
        return other.vector if isinstance(other, _Symbol) else kind([float(other)] * kind.count)

    def __add__(self, other: Any) -> "_Symbol":
        # Fuse here, and not by a flag: LLVM might choose differently in two copies of a loop.
        if getattr(other, "factors", ()):
            return self._lanewise("fmuladd", *other.factors, self.vector)
        return _Symbol(self.builder, self._emit("fadd", self._of(other)))

    def __radd__(self, number: float) -> "_Symbol":
        return self + number if number else self

    def __neg__(self) -> "_Symbol":
        factors = self.factors and (self.builder.fneg(self.factors[0]), self.factors[1])
        return _Symbol(self.builder, self._emit("fneg"), factors)

    def __sub__(self, other: Any) -> "_Symbol":
        return self + -other

    def __mul__(self, other: Any) -> "_Symbol":
        factors = self.vector, self._of(other)
        return _Symbol(self.builder, self.builder.fmul(*factors), factors)

    def __truediv__(self, other: Any) -> "_Symbol":
        return _Symbol(self.builder, self._emit("fdiv", self._of(other)))

    def sqrt(self) -> "_Symbol":
        return self._lanewise("sqrt", self.vector)


def _result_type(function: Callable[..., Any], arguments: Sequence[Any]) -> TileType | None:
    tiles = [argument for argument in arguments if isinstance(argument, TileType)]
    if len({(tile.dtype, tile.lanes) for tile in tiles}) != 1:
        return None
    trial = function(*(np.ones(getattr(argument, "shape", ())) for argument in arguments))
    return TileType(tiles[0].dtype, np.shape(trial), tiles[0].lanes)


def _generator(function: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result, arrays = signature.return_type, []
        for kind, value in zip(signature.args, values, strict=True):
            if isinstance(kind, TileType):
                vectors = split(builder, value)
            else:  # A plain number is the same in every lane.
                number = context.cast(builder, value, kind, result.dtype)
                first = builder.insert_element(result.vector(None), number, _I32(0))
                vectors = [shuffle(builder, first, first, [0] * result.lanes)]
            symbols = np.array([_Symbol(builder, vector) for vector in vectors])
            arrays.append(symbols.reshape(getattr(kind, "shape", ())))
        zero = result.vector([0.0] * result.lanes)
        return join(builder, [s.vector if s else zero for s in np.ravel(function(*arrays))])

    return generate


def formula(function: Callable[..., Any], name: Any = None) -> Any:
    """Turn a NumPy function of arrays of reals into an operation on tiles.

    It may use +, -, *, /, @ and np.sqrt, and rearrange entries. `name` is an operator to define.
    """
    name = name or function
    type_callable(name)(
        lambda _: lambda a, b=None, c=None: _result_type(function, [x for x in (a, b, c) if x])
    )
    tile, number = TileType, types.Number
    for kinds in (
        [tile],
        [tile] * 2,
        [tile] * 3,
        [tile, number],
        [number, tile],
        [tile, tile, number],
    ):
        lower_builtin(name, *kinds)(_generator(function))
    return function


for _name in "add", "sub", "mul", "truediv":
    formula(getattr(operator, _name))
    formula(getattr(operator, _name), getattr(operator, f"i{_name}"))
formula(operator.neg)


@formula
def root(x: Tile) -> Tile:
    return np.sqrt(x)


@formula
def add_multiple(total: Tile, x: Tile, factor: float) -> Tile:
    """total + factor × x, with one rounding."""
    return total + x * factor


@formula
def zero_like(x: Tile) -> Tile:
    return np.zeros(x.shape)


@intrinsic
def as_precise_as(_context: Any, x: Any, like: Any) -> Any:
    """x in the precision of another tile."""
    tile = TileType(like.dtype, x.shape, x.lanes)

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return join(builder, [convert(builder, v, tile.vector) for v in split(builder, values[0])])

    return tile(x, like), generate


@intrinsic
def where_positive(_context: Any, x: Any, a: Any, b: Any) -> Any:
    """a in the lanes where the real x is positive, and b in the others."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        (vector,), *both = (split(builder, value) for value in values)
        positive = builder.fcmp_ordered(">", vector, x.vector([0.0] * x.lanes))
        return join(builder, [builder.select(positive, *pair) for pair in zip(*both, strict=True)])

    return a(x, a, a), generate


def _across_lanes(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """Make the operation that reduces a real tile to one number, in a fixed order."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (vector,) = split(builder, values[0])
        lanes = range(vector.type.count)
        for step in (step for step in (8, 4, 2, 1) if step in lanes):
            swapped = shuffle(builder, vector, vector, [lane ^ step for lane in lanes])
            vector = combine(builder, vector, swapped)
        first = builder.extract_element(vector, _I32(0))
        return context.cast(builder, first, signature.args[0].dtype, types.float64)

    return intrinsic(lambda _context, x: (types.float64(x), generate))


total = _across_lanes(lambda builder, a, b: builder.fadd(a, b))
largest = _across_lanes(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
