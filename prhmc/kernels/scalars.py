"""Small loops over plain numbers, compiled by LLVM alone.

Numba takes most of a second to start, which `prhmc status` cannot spare. A loop that is written
here compiles in a few hundredths of a second, and needs no cache. Its Python function runs once,
on `Scalar`s, which write down the instructions in place of computing.
"""

import ctypes
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numpy.typing import NDArray

_BYTE, _WHOLE, _REAL = ir.IntType(8), ir.IntType(64), ir.DoubleType()


def _arithmetic(of_wholes: str, of_reals: str = "") -> Callable[["Scalar", Any], "Scalar"]:
    def operator(self: "Scalar", other: Any) -> "Scalar":
        write = getattr(self.code, of_reals if self.value.type == _REAL else of_wholes)
        return self._new(write(self.value, self.like(other).value))

    return operator


def _comparison(sign: str) -> Callable[["Scalar", Any], "Scalar"]:
    def operator(self: "Scalar", other: Any) -> "Scalar":
        write = self.code.fcmp_ordered if self.value.type == _REAL else self.code.icmp_unsigned
        return self._new(self.code.zext(write(sign, self.value, self.like(other).value), _WHOLE))

    return operator


class Scalar:
    """A float, or a whole number modulo 2⁶⁴, which may be an address. A comparison gives 0 or 1."""

    def __init__(self, code: Any, value: Any) -> None:
        self.code, self.value = code, value

    __add__, __sub__ = _arithmetic("add", "fadd"), _arithmetic("sub", "fsub")
    __mul__, __rshift__ = _arithmetic("mul", "fmul"), _arithmetic("lshr")
    __and__, __or__ = _arithmetic("and_"), _arithmetic("or_")
    __lt__, equals, differs = _comparison("<"), _comparison("=="), _comparison("!=")

    def like(self, other: Any) -> "Scalar":
        """A Python number becomes a constant."""
        if isinstance(other, Scalar):
            return other
        return self._new((_REAL if isinstance(other, float) else _WHOLE)(other))

    def choose(self, if_true: Any, if_false: Any) -> "Scalar":
        choices = self.like(if_true).value, self.like(if_false).value
        return self._new(self.code.select(self._truth(), *choices))

    def to_real(self, signed: bool = False) -> "Scalar":
        return self._new((self.code.sitofp if signed else self.code.uitofp)(self.value, _REAL))

    def to_whole(self) -> "Scalar":
        return self._new(self.code.fptoui(self.value, _WHOLE))

    def masked(self, bits: int) -> "Scalar":
        """A float with only these of its bits."""
        kept = self.code.and_(self.code.bitcast(self.value, _WHOLE), _WHOLE(bits))
        return self._new(self.code.bitcast(kept, _REAL))

    def byte(self) -> "Scalar":
        """The one at this address."""
        return self._new(self.code.zext(self.code.load(self._pointer(_BYTE)), _WHOLE))

    def word(self) -> "Scalar":
        """The eight bytes from this address on, with the first as the lowest."""
        word = self.code.load(self._pointer(_WHOLE), align=1)
        return self._new(word if sys.byteorder == "little" else self.code.bswap(word))

    def __getitem__(self, index: "Scalar") -> "Scalar":
        """Of the floats at this address."""
        return self._new(self.code.load((self + index * 8)._pointer(_REAL)))

    def __setitem__(self, index: "Scalar", real: "Scalar") -> None:
        self.code.store(real.value, (self + index * 8)._pointer(_REAL))

    def _new(self, value: Any) -> "Scalar":
        return Scalar(self.code, value)

    def _pointer(self, kind: Any) -> Any:
        return self.code.inttoptr(self.value, kind.as_pointer())

    def _truth(self) -> Any:
        return self.code.trunc(self.value, ir.IntType(1))


def repeat(
    conditions: Callable[..., Iterable[Scalar]],
    step: Callable[..., Sequence[Scalar]],
    *state: Scalar,
) -> list[Scalar]:
    """`while all(conditions(*state)): state = step(*state)`, and then the state."""
    code = state[0].code
    before, test, after = code.block, code.append_basic_block(), code.append_basic_block()
    code.branch(test)
    code.position_at_end(test)
    now = [Scalar(code, code.phi(each.value.type)) for each in state]
    for condition in conditions(*now):
        code.cbranch(condition._truth(), passed := code.append_basic_block(), after)
        code.position_at_end(passed)
    for each, first, then in zip(now, state, step(*now), strict=True):
        each.value.add_incoming(first.value, before)
        each.value.add_incoming(then.value, code.block)
    code.branch(test)
    code.position_at_end(after)
    return now


class ScalarLoop:
    """A function of whole numbers and addresses, which gives a whole number."""

    def __init__(self, function: Callable[..., Scalar]) -> None:
        count, module = function.__code__.co_argcount, ir.Module()
        declared = ir.Function(module, ir.FunctionType(_WHOLE, [_WHOLE] * count), "loop")
        code = ir.IRBuilder(declared.append_basic_block())
        code.ret(function(*(Scalar(code, each) for each in declared.args)).value)

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(module)), machine)
        self._engine.finalize_object()
        signature = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * count)
        self._call = signature(self._engine.get_function_address("loop"))

    def __call__(self, *arguments: int | NDArray[Any]) -> int:
        """An array is given by its address."""
        return int(self._call(*(x if isinstance(x, int) else x.ctypes.data for x in arguments)))
