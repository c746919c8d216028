"""Kernels on gauge links and their momenta.

Those that look at neighbours work on rows `first` to `last` of a stencil: row k is the site
`sites[k]`, and `neighbours[k]` lists the sites at `DISPLACEMENTS` from it.
"""

import numpy as np

from prhmc.kernels.colour import (
    Matrix,
    add,
    add_scaled,
    dagger,
    dagger_mul,
    exp_i,
    load_matrix,
    mul,
    real_inner,
    scale,
    special_unitary,
    store_matrix,
    traceless_imaginary,
    zero,
)
from prhmc.kernels.jit import (
    INT,
    LINKS,
    MATRICES,
    NEIGHBOURS,
    REAL,
    REALS,
    SITES,
    Complexes,
    Indices,
    Reals,
    inline,
    kernel,
)

# Columns FORWARD + μ, BACKWARD + μ and DIAGONAL + 4μ + ν hold x + μ, x − μ and x + μ − ν.
FORWARD, BACKWARD, DIAGONAL = 0, 4, 8
_UNIT = np.eye(4, dtype=np.int64)
DISPLACEMENTS = np.array([*_UNIT, *-_UNIT, *(mu - nu for mu in _UNIT for nu in _UNIT)])


@inline
def link(links: Complexes, site: int, mu: int) -> Matrix:
    return load_matrix(links, 4 * site + mu)


@inline
def push(momenta: Complexes, site: int, mu: int, step: float, w: Matrix) -> None:
    """Add step × force to a momentum, for an action with δS = Re tr(δU U† w)."""
    pushed = add_scaled(link(momenta, site, mu), step, traceless_imaginary(w))
    store_matrix(momenta, 4 * site + mu, pushed)


@kernel(REALS, LINKS, SITES, NEIGHBOURS, INT, INT)
def plaquettes(
    out: Reals, links: Complexes, sites: Indices, neighbours: Indices, first: int, last: int
) -> None:
    """The sum of Re tr U_p / 3 over the six plaquettes of each site."""
    for k in range(first, last):
        x, total = sites[k], 0.0
        for mu in range(4):
            for nu in range(mu):
                one_way = mul(link(links, x, mu), link(links, neighbours[k, FORWARD + mu], nu))
                other_way = mul(link(links, x, nu), link(links, neighbours[k, FORWARD + nu], mu))
                total += real_inner(one_way, other_way)
        out[x] = total / 3


@kernel(LINKS, REAL, LINKS, SITES, NEIGHBOURS, INT, INT)
def push_by_plaquettes(
    momenta: Complexes,
    step: float,
    links: Complexes,
    sites: Indices,
    neighbours: Indices,
    first: int,
    last: int,
) -> None:
    """Add step × the force of S = −Σ Re tr U_p / 3 to the momenta."""
    for k in range(first, last):
        x = sites[k]
        for mu in range(4):
            staples = zero()
            for nu in range(4):
                if nu == mu:
                    continue
                up, down = neighbours[k, FORWARD + nu], neighbours[k, BACKWARD + nu]
                back_down = dagger(link(links, neighbours[k, FORWARD + mu], nu))
                back_up = link(links, neighbours[k, DIAGONAL + 4 * mu + nu], nu)
                upper = mul(link(links, x, nu), mul(link(links, up, mu), back_down))
                lower = dagger_mul(link(links, down, nu), mul(link(links, down, mu), back_up))
                staples = add(staples, add(upper, lower))
            push(momenta, x, mu, -step / 3, mul(link(links, x, mu), dagger(staples)))


@kernel(LINKS, REAL, LINKS)
def drift(links: Complexes, step: float, momenta: Complexes) -> None:
    """U ← exp(i step P) U on the sites that have momenta."""
    for index in range(4 * len(momenta)):
        rotation = exp_i(scale(step, load_matrix(momenta, index)))
        store_matrix(links, index, mul(rotation, load_matrix(links, index)))


@kernel(LINKS)
def reunitarise(links: Complexes) -> None:
    """Project every link to SU(3)."""
    for index in range(4 * len(links)):
        store_matrix(links, index, special_unitary(load_matrix(links, index)))


@kernel(MATRICES, MATRICES)
def multiply_from_right(product: Complexes, factors: Complexes) -> None:
    """product ← product × factors, matrix by matrix."""
    for index in range(len(product)):
        store_matrix(product, index, mul(load_matrix(product, index), load_matrix(factors, index)))
