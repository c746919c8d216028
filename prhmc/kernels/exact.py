"""Sums of floating-point numbers that do not depend on their order.

A tally is one long fixed-point integer that spans the whole range of a double, kept as 32-bit
digits in 64-bit cells, so that 2³¹ numbers can be added before a carry is needed. Three more cells
count NaNs and infinities. Tallies add cell by cell, like any integers.
"""

import math

import numpy as np

from prhmc.kernels.jit import INTEGERS, REAL, REALS, Integers, Reals, kernel

_DIGITS = 67
_NAN, _PLUS_INFINITY, _MINUS_INFINITY = range(_DIGITS, _DIGITS + 3)
TALLY_SIZE = _DIGITS + 3
_MASK = 2**32 - 1


@kernel(INTEGERS, REAL)
def add_to_tally(tally: Integers, value: float) -> None:
    bits = np.float64(value).view(np.int64)
    exponent, mantissa = (bits >> 52) & 0x7FF, bits & (2**52 - 1)
    if exponent == 0x7FF:
        tally[_NAN if mantissa else _MINUS_INFINITY if bits < 0 else _PLUS_INFINITY] += 1
        return
    if exponent:  # Not subnormal, so there is a hidden leading bit.
        exponent, mantissa = exponent - 1, mantissa | 2**52
    # |value| = mantissa × 2^(exponent − 1074) touches three digits.
    digit, shift, sign = exponent >> 5, exponent & 31, -1 if bits < 0 else 1
    upper = mantissa >> (32 - shift)
    tally[digit] += sign * ((mantissa << shift) & _MASK)
    tally[digit + 1] += sign * (upper & _MASK)
    tally[digit + 2] += sign * (upper >> 32)


@kernel(INTEGERS)
def carry(tally: Integers) -> None:
    """Bring every digit but the top one back to 32 bits. The sum stays the same."""
    over = 0
    for digit in range(_DIGITS - 1):
        over += tally[digit]
        tally[digit], over = over & _MASK, over >> 32
    tally[_DIGITS - 1] += over


@kernel(INTEGERS, REALS)
def add_all_to_tally(tally: Integers, values: Reals) -> None:
    for k in range(len(values)):
        add_to_tally(tally, values[k])
        if k % 2**20 == 0:
            carry(tally)


@kernel(INTEGERS)
def read_tally(tally: Integers) -> float:
    """The sum, to within its last bit. Leaves the tally in an undefined state."""
    if tally[_NAN] or (tally[_PLUS_INFINITY] and tally[_MINUS_INFINITY]):
        return math.nan
    if tally[_PLUS_INFINITY] or tally[_MINUS_INFINITY]:
        return math.inf if tally[_PLUS_INFINITY] else -math.inf
    carry(tally)
    sign, top = 1.0, _DIGITS - 2
    if tally[_DIGITS - 1] < 0:
        sign = -1.0
        for digit in range(_DIGITS):
            tally[digit] = -tally[digit]
        carry(tally)
    while top > 2 and not tally[top]:
        top -= 1
    if tally[_DIGITS - 1]:
        return sign * math.inf
    leading = tally[top] * 2.0**64 + (tally[top - 1] * 2.0**32 + tally[top - 2])
    return sign * math.ldexp(leading, 32 * (top - 2) - 1074)
