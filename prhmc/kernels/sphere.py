"""Drawing SU(2) matrices x with the weight exp(α x₀). They are the points of a sphere.

δ = 1 − x₀ has the density √(δ (2 − δ)) exp(−α δ), and the other three components have a random
direction. A try takes four uniform numbers a, b, c and `chance`, and at least a third succeed.

- Above α = 1, α δ is the square of a Gaussian vector, as Kennedy and Pendleton propose. The numbers
  a and b give its component along one axis, and c its square across that.
- Below, a gives a uniform δ, and b the direction's component along the axis.

The try succeeds if `chance` is below the part of the density that the proposal lacks. It is then
uniform below that, whatever else was drawn, and so gives the angle round the axis.
"""

import math
from typing import Any

import numpy as np

from prhmc.kernels.blocks import Block, loader, on_stack
from prhmc.kernels.bundles import SITES, store_part
from prhmc.kernels.jit import inline
from prhmc.kernels.philox import philox
from prhmc.kernels.simd import Tile, root, where_positive, zero_like

# All lanes at once, so that several roots and divisions are under way.
_load = loader(pitch=SITES, lanes=lambda _: SITES)
_SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(9)))


@inline
def draw_su2(x: Block, alphas: Block, sites: Block, subgroup: int, stream: Any) -> None:
    """Fill the four components of x. A lane's numbers depend only on its site and on its tries."""
    numbers, excess, tries = on_stack(0.0, 64), on_stack(0.0, 16), 0
    for lane in range(SITES):
        excess[lane] = 0.0
    waiting = True
    while waiting:
        for lane in range(SITES):
            if excess[lane] >= 0:
                _fill(numbers, lane, (tries, sites[lane], subgroup), stream)
        for lane in range(SITES):
            a, c = numbers[lane], numbers[2 * SITES + lane]
            if excess[lane] >= 0 and alphas[lane] > 1:
                numbers[lane], numbers[2 * SITES + lane] = -math.log(1 - a), -math.log(1 - c)
            elif excess[lane] >= 0:
                numbers[2 * SITES + lane] = math.exp(-4 * alphas[lane] * a)
        # A lane that has succeeded gets the same result again.
        store_part(excess, 0, _try(x, numbers, alphas))
        waiting, tries = False, tries + 1
        for lane in range(SITES):
            waiting |= excess[lane] >= 0  # A NaN does not wait for ever.


@inline
def _try(x: Block, numbers: Block, alphas: Block) -> Tile:
    """Negative where it succeeds. The numbers have their logarithms or their exponential taken."""
    a, b, c, chance = _load(numbers, 0), _load(numbers, 1), _load(numbers, 2), _load(numbers, 3)
    above, width = _load(alphas, 0) - 1.0, 1.0 / _load(alphas, 0)
    along = where_positive(above, root(a) * _half_circle(b)[1], 2.0 * b - 1.0)
    across = where_positive(above, c, 4.0 * b * (1.0 - b))
    delta = where_positive(above, (along * along + across) * width, 2.0 * a)
    scale = (2.0 - delta) * where_positive(above, width, delta)
    lacking = where_positive(above, 1.0 - 0.5 * delta, scale * c)  # squared
    cos, sin = _half_circle(chance / root(lacking))
    radius = root(scale * across)
    store_part(x, 0, 1.0 - delta)
    store_part(x, 1, root(scale) * along)
    store_part(x, 2, radius * (1.0 - 2.0 * sin * sin))
    store_part(x, 3, radius * (2.0 * sin * cos))
    return chance * chance - lacking


@inline
def _half_circle(fraction: Tile) -> tuple[Tile, Tile]:
    """The cosine and the sine, to rounding error, of the angle π (fraction − ½)."""
    half, series = math.pi / 2 * (fraction - 0.5), zero_like(fraction)
    for coefficient in _SINE_SERIES:
        series = series * (half * half) + coefficient
    sin = half * series
    return 1.0 - 2.0 * sin * sin, 2.0 * sin * root(1.0 - sin * sin)


@inline
def _fill(numbers: Block, lane: int, counter: tuple[int, int, int], stream: Any) -> None:
    """Four numbers in [0, 1). The stream is as for `fill_uniform`."""
    tries, site, subgroup = np.uint64(counter[0]), np.uint64(counter[1]), np.uint64(counter[2])
    words = philox(tries, site, stream[2], subgroup, stream[0], stream[1])
    for k in range(4):
        numbers[SITES * k + lane] = np.int64(words[k] >> np.uint64(11)) * 2.0**-53
