"""Philox4x64-10, the counter-based generator of Salmon, Moraes, Dror and Shaw (SC11)."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from prhmc.kernels.jit import INTEGERS, Integers, Reals, inline, kernel

_WORD = types.uint64
_MULTIPLIERS = np.uint64(0xD2E7470EE14C6C93), np.uint64(0xCA5A826395121157)
_KEY_STEPS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBB67AE8584CAA73B)


@intrinsic
def _high_product(_context: Any, a: Any, b: Any) -> Any:
    """The upper 64 bits of a × b."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(value, wide) for value in values))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return _WORD(_WORD, _WORD), generate


@inline
def philox(c0: Any, c1: Any, c2: Any, c3: Any, k0: Any, k1: Any) -> tuple[Any, ...]:
    m0, m1 = _MULTIPLIERS
    for _ in range(10):
        c0, c1, c2, c3 = (
            _high_product(m1, c2) ^ c1 ^ k0,
            m1 * c2,
            _high_product(m0, c0) ^ c3 ^ k1,
            m0 * c0,
        )
        k0, k1 = k0 + _KEY_STEPS[0], k1 + _KEY_STEPS[1]
    return c0, c1, c2, c3


@kernel(types.float64[:, ::1], INTEGERS, _WORD[::1])
def fill_uniform(out: Reals, sites: Integers, stream: NDArray[np.uint64]) -> None:
    """Fill each row with numbers in [0, 1) that depend only on its site and on the stream.

    The stream is (seed, purpose, trajectory). The key is its first two words, and the counter is
    (column // 4, site, trajectory, 0).
    """
    for row in range(len(out)):
        for column in range(0, out.shape[1], 4):
            draw, site = np.uint64(column // 4), np.uint64(sites[row])
            words = philox(draw, site, stream[2], np.uint64(0), stream[0], stream[1])
            for k in range(min(4, out.shape[1] - column)):
                out[row, column + k] = (words[k] >> np.uint64(11)) * 2.0**-53


@kernel(types.float64[:, ::1])
def make_gaussian(numbers: Reals) -> None:
    """Turn pairs of uniform numbers into Gaussian ones of variance 1, after Box and Muller."""
    # Not NumPy's log and cos: they may round differently at the end of an array.
    for row in range(len(numbers)):
        for column in range(0, numbers.shape[1], 2):
            radius = math.sqrt(-2 * math.log(1 - numbers[row, column]))
            angle = 2 * math.pi * numbers[row, column + 1]
            numbers[row, column] = radius * math.cos(angle)
            numbers[row, column + 1] = radius * math.sin(angle)
