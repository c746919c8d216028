"""The staggered hopping term: packing its links, applying it, and its force.

For each output site the operator keeps its links side by side and column by column, with phases,
boundary signs, the ½ and the daggers applied. The hop is then a plain sum of matrix × vector that
reads the links once, in order.
"""

from numba import types

from prhmc.kernels.colour import (
    COLOURS,
    MATRIX,
    Matrix,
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
    inline,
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
_SITES_AHEAD = 4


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


@inline
def _add_columns(sums: Matrix, columns: Matrix, source: Complexes, at: int) -> Matrix:
    return (
        fma(columns[0], splat(load_real(source, at)), sums[0]),
        fma(columns[1], splat(load_real(source, at + 2)), sums[1]),
        fma(columns[2], splat(load_real(source, at + 4)), sums[2]),
    )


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
        # A row is 18 cache lines. Ask for two of a later row here, and for two with each hop.
        later = MATRIX * HOPS * (k + _SITES_AHEAD)
        prefetch(packed, later - 2 * LANES)
        prefetch(packed, later - LANES)
        # Columns times the real and the imaginary parts of the source add up separately, and in
        # several sums, so that no multiplication waits for the one before.
        real, imaginary = zero(), zero()
        for hop in range(HOPS):
            matrix, at = MATRIX * (HOPS * k + hop), COLOURS * neighbours[k, hop]
            prefetch(packed, later + 2 * LANES * hop)
            prefetch(packed, later + 2 * LANES * hop + LANES)
            columns = load(packed, matrix), load(packed, matrix + 6), load(packed, matrix + 12)
            real = _add_columns(real, columns, source, at)
            imaginary = _add_columns(imaginary, columns, source, at + 1)
        total = plus_i_times(
            real[0] + real[1] + real[2], imaginary[0] + imaginary[1] + imaginary[2]
        )
        store_colours(out, COLOURS * sites[k], total)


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
