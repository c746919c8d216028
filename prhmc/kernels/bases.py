"""Products of many vectors at once. Only `fields/basis.py` loads these, when it first needs them.

A tally for each pair of vectors would cost more than their product. So each block's sum is rounded
to a grid, whose spacing is the last bit of a bound on the whole sum. Such numbers add without
error in double precision, and so in any order.
"""

import numpy as np

from prhmc.kernels.blocks import (
    COLOURS,
    block,
    load_colours,
    load_real,
    loader,
    prefetch,
    skip,
    store,
)
from prhmc.kernels.colour import add_product, times_i
from prhmc.kernels.jit import COARSER, FIELD, FINER, INT, Field, kernel
from prhmc.kernels.simd import LANES, Tile, add_multiple, as_precise_as, formula, zero_like

_load_complex = loader(2)


@formula
def _in_all_lanes(_like: Tile, number: Tile) -> Tile:
    return number


@formula
def _as_matrix(real: Tile, imaginary: Tile) -> Tile:
    return np.stack([real, imaginary]).reshape(1, 1, 2)


@kernel(FIELD, FIELD, COARSER, FINER)
def add_inner_products(sums: Field, rounder: Field, basis: Field, turned: Field) -> None:
    """sums[i] += v_i† y, for the first vectors v_i of the basis.

    In `turned` and in the sums the lanes are eight vectors y, and not sites. Adding and taking off
    a lane's `rounder` rounds to its grid.
    """
    numbers, large = turned.shape[1] // 2, load_real(block(rounder, 0), 0)
    for index in range(len(basis)):
        y = block(turned, index)
        for i in range(len(sums)):
            v = skip(block(basis, index), i * (2 * numbers // LANES))
            prefetch(skip(v, 8 * COLOURS), 3)
            by_real = by_imaginary = zero_like(_load_complex(y, 0))
            for colour in range(numbers // LANES):
                for site in range(LANES):
                    z, at = _load_complex(y, LANES * colour + site), 2 * LANES * colour + site
                    by_real = add_multiple(by_real, z, _in_all_lanes(z, v[at]))
                    by_imaginary = add_multiple(by_imaginary, z, _in_all_lanes(z, v[at + LANES]))
            product = as_precise_as(by_real - times_i(by_imaginary), large)
            store(block(sums, i), 0, _load_complex(block(sums, i), 0) + ((product + large) - large))


@kernel(FINER, COARSER, FINER, INT)
def combine_vectors(out: Field, basis: Field, factors: Field, spins: int) -> None:
    """Vector j of `out` = Σ_i factors[j, i] v_i. The last axis has the real and imaginary part."""
    for index in range(len(out)):
        v, result = block(basis, index), block(out, index)
        for j in range(len(factors)):
            for spin in range(spins):
                total = zero_like(load_colours(result, 0))
                for i in range(factors.shape[1]):
                    real = _in_all_lanes(total, factors[j, i, 0])
                    factor = _as_matrix(real, _in_all_lanes(total, factors[j, i, 1]))
                    term = as_precise_as(load_colours(v, i * spins + spin), total)
                    total = add_product(total, term, factor)
                store(result, j * spins + spin, total)
