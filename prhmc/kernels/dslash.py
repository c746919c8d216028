"""The staggered hopping term: packing its links, applying it, and its force.

For each output site the operator keeps its links side by side and column by column, with phases,
boundary signs, the ½ and the daggers applied. The hop is then a plain sum of matrix × vector that
reads the links once, in order.
"""

from numba import types

from prhmc.kernels.colour import (
    COLOURS,
    MATRIX,
    add_outer,
    conjugate,
    mul,
    plus_i_times,
    scale,
    store_matrix,
    transpose,
    zero,
)
from prhmc.kernels.gauge import BACKWARD, FORWARD, link, push
from prhmc.kernels.jit import (
    INT,
    LINKS,
    NEIGHBOURS,
    REAL,
    REALS,
    SITES,
    VECTOR,
    VECTORS,
    Complexes,
    Indices,
    Reals,
    kernel,
)
from prhmc.kernels.simd import (
    LANES,
    fma,
    load,
    load_colours,
    load_real,
    prefetch,
    splat,
    store_colours,
)

PHASES = types.float64[:, ::1]
HOPS = 8  # Like the columns of the neighbour table: FORWARD + μ and BACKWARD + μ.
_PREFETCH_DISTANCE = 6 * HOPS * MATRIX


@kernel(LINKS, SITES, LINKS, PHASES, SITES, NEIGHBOURS, INT, INT)
def pack_links(
    packed: Complexes,
    rows: Indices,
    links: Complexes,
    phases: Reals,
    sites: Indices,
    neighbours: Indices,
    first: int,
    last: int,
) -> None:
    """Fill `packed[rows[x]]` for the sites x in part of the gauge stencil."""
    for k in range(first, last):
        x = sites[k]
        for mu in range(4):
            ahead = scale(phases[x, FORWARD + mu], transpose(link(links, x, mu)))
            store_matrix(packed, HOPS * rows[x] + FORWARD + mu, ahead)
            # The columns of U† are the conjugate rows of U.
            u = scale(phases[x, BACKWARD + mu], link(links, neighbours[k, BACKWARD + mu], mu))
            behind = conjugate(u[0]), conjugate(u[1]), conjugate(u[2])
            store_matrix(packed, HOPS * rows[x] + BACKWARD + mu, behind)


@kernel(VECTOR, VECTOR, LINKS, SITES, NEIGHBOURS, INT, INT)
def dslash(
    out: Complexes,
    source: Complexes,
    packed: Complexes,
    sites: Indices,
    neighbours: Indices,
    first: int,
    last: int,
) -> None:
    """out = D source on part of a stencil. Reads two reals past row `last - 1` of `packed`."""
    for k in range(first, last):
        row = HOPS * MATRIX * k
        for line in range(HOPS * MATRIX // LANES):
            prefetch(packed, row + _PREFETCH_DISTANCE + LANES * line)
        # Columns times the real and the imaginary parts of the source add up separately.
        real, imaginary = splat(0.0), splat(0.0)
        for hop in range(HOPS):
            at = COLOURS * neighbours[k, hop]
            for colour in range(3):
                column = load(packed, row + MATRIX * hop + COLOURS * colour)
                real = fma(column, splat(load_real(source, at + 2 * colour)), real)
                imaginary = fma(column, splat(load_real(source, at + 2 * colour + 1)), imaginary)
        store_colours(out, COLOURS * sites[k], plus_i_times(real, imaginary))


@kernel(LINKS, REAL, LINKS, PHASES, SITES, REALS, VECTORS, VECTORS, SITES, NEIGHBOURS, INT, INT)
def push_by_hops(
    momenta: Complexes,
    step: float,
    links: Complexes,
    phases: Reals,
    gauge_site: Indices,
    weights: Reals,
    here: Complexes,
    ahead: Complexes,
    sites: Indices,
    neighbours: Indices,
    first: int,
    last: int,
) -> None:
    """Add step × the force of S = Σ_n weights[n] Re here[n]† D₊ ahead[n] to the momenta.

    D₊ is the forward half of D. `gauge_site` turns the index of a site among those of its parity
    into its index among all.
    """
    stride = COLOURS * here.shape[1]
    for k in range(first, last):
        x = gauge_site[sites[k]]
        for mu in range(4):
            at, next_at = COLOURS * sites[k], COLOURS * neighbours[k, FORWARD + mu]
            outer = zero()
            for n in range(len(weights)):
                weighted = splat(weights[n]) * load_colours(here, n * stride + at)
                outer = add_outer(outer, load_colours(ahead, n * stride + next_at), weighted)
            push(momenta, x, mu, step * phases[x, FORWARD + mu], mul(link(links, x, mu), outer))
