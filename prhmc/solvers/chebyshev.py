"""Clenshaw's recurrence on quark fields: the stable way to apply a polynomial of high degree."""

from prhmc.domain.sites import EVEN, ODD
from prhmc.kernels.algebra import combine
from prhmc.kernels.jit import (
    ANY_FIELD,
    ANY_FIELDS,
    INTEGERS,
    REAL,
    REALS,
    Field,
    Integers,
    Reals,
    kernel,
)
from prhmc.operators.dirac import HOPS, Hops, apply_hops


@kernel(HOPS, REAL, REAL, REALS, ANY_FIELD, ANY_FIELDS, ANY_FIELDS, INTEGERS)
def clenshaw(
    hops: Hops,
    slope: float,
    offset: float,
    g: Reals,
    source: Field,
    even: Field,
    odd: Field,
    spare_tally: Integers,
) -> None:
    """y_k = g_k source + 2t y_(k−1) − y_(k−2), with t = slope K + offset. Collective.

    y_k goes to `even[k]`, and D y_k to `odd[-1 - k]`. The indices wrap, so stacks of three will do
    where only the last terms are wanted.
    """
    rows = len(even)
    for k in range(len(g)):
        y = even[k % rows]
        if k == 0:
            combine(y, g[k], source, 0.0, source)
        else:
            last, before = even[(k - 1) % rows], even[max(k - 2, 0) % rows]
            factors = -2 * slope, 2 * offset, -1.0 if k >= 2 else 0.0
            apply_hops(hops, EVEN, spare_tally, y, factors, odd[-1 - (k - 1) % rows], last, before)
            combine(y, 1.0, y, g[k], source)
        apply_hops(hops, ODD, spare_tally, odd[-1 - k % rows], (1.0, 0.0, 0.0), y, y, y)
