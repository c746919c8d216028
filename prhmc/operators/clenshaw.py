"""Clenshaw's recurrence on quark fields: the stable way to apply a polynomial of high degree."""

import numpy as np

from prhmc.domain.sites import EVEN, ODD
from prhmc.kernels.algebra import combine
from prhmc.kernels.jit import (
    BYTES,
    BYTES_LIST,
    INT,
    REAL,
    REALS,
    TABLE,
    TALLIES,
    Field,
    Integers,
    Reals,
    call_kernel,
    entry_point,
    kernel,
)
from prhmc.operators.dirac import HOPS, NO_TALLIES, EvenOddDirac, Hops, apply_hops, plain_factors


def clenshaw(
    dirac: EvenOddDirac,
    slope: float,
    offset: float,
    g: Reals,
    source: Field,
    even: Field,
    odd: Field,
) -> None:
    """y_k = g_k source + 2t y_(k−1) − y_(k−2), with t = slope K + offset. Collective.

    y_k goes to `even[k]`, and D y_k to `odd[-1 - k]`. The indices wrap, so stacks of three will do
    where only the last terms are wanted.
    """
    fields = source.view(np.uint8), even.view(np.uint8), odd.view(np.uint8)
    adder = entry_point(combine, source.itemsize == 4)
    _recur(dirac.hops(source), adder, slope, offset, g, *fields, plain_factors(2), NO_TALLIES)


@kernel(HOPS, INT, REAL, REAL, REALS, BYTES, BYTES_LIST, BYTES_LIST, TABLE, TALLIES)
def _recur(
    hops: Hops,
    adder: int,
    slope: float,
    offset: float,
    g: Reals,
    source: Field,
    even: Field,
    odd: Field,
    factors: Reals,
    tallies: Integers,
) -> None:
    rows, plain = len(even), factors[1:]
    factors[0, 0], factors[0, 1] = -2 * slope, 2 * offset
    for k in range(len(g)):
        y = even[k % rows]
        if k:
            last, before = even[(k - 1) % rows], even[max(k - 2, 0) % rows]
            factors[0, 2] = -1.0 if k >= 2 else 0.0
            apply_hops(hops, EVEN, tallies, y, factors, odd[-1 - (k - 1) % rows], last, before)
        call_kernel(adder, (y, 1.0 if k else 0.0, y if k else source, g[k], source))
        apply_hops(hops, ODD, tallies, odd[-1 - k % rows], plain, y, y, y)
