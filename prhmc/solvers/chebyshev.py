"""Clenshaw's recurrence on quark fields: the stable way to apply a polynomial of high degree."""

from prhmc.kernels.algebra import combine
from prhmc.kernels.jit import REAL, REALS, VECTOR, VECTORS, Complexes, Reals, kernel
from prhmc.operators.staggered import HOP, Hop, apply_hop


@kernel(HOP, HOP, REAL, REAL, REALS, VECTOR, VECTORS, VECTORS)
def clenshaw(
    to_even: Hop,
    to_odd: Hop,
    slope: float,
    offset: float,
    g: Reals,
    source: Complexes,
    even: Complexes,
    odd: Complexes,
) -> None:
    """y_k = g_k source + 2t y_(k−1) − y_(k−2), with t = slope K + offset. Collective.

    y_k goes to `even[k]`, and D y_k to `odd[-1 - k]`. The indices wrap, so stacks of three will do
    where only the last terms are wanted.
    """
    blocks, rows = len(to_even.stencil.sites) // 8, len(even)
    for k in range(len(g)):
        y = even[k % rows]
        if k == 0:
            combine(y, g[k], source, 0.0, source, blocks)
        else:
            apply_hop(to_even, y, odd[-1 - (k - 1) % rows])
            combine(y, -2 * slope, y, 2 * offset, even[(k - 1) % rows], blocks)
            combine(y, 1.0, y, g[k], source, blocks)
        if k >= 2:
            combine(y, 1.0, y, -1.0, even[(k - 2) % rows], blocks)
        apply_hop(to_odd, odd[-1 - k % rows], y)
