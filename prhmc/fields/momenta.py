"""Momenta of the links: traceless Hermitian matrices P with the weight exp(−½ tr P²).

They are laid out like the links.
"""

import math

from prhmc.domain import storage
from prhmc.domain.lattice import Lattice
from prhmc.domain.rng import Rng
from prhmc.kernels.algebra import tally_dot
from prhmc.kernels.jit import Field
from prhmc.kernels.simd import LANES


def gaussian_momenta(lattice: Lattice, rng: Rng) -> Field:
    """P = Σ_a p_a λ_a / √2, with Gell-Mann's matrices and p_a of variance 1."""
    p = rng.gaussians(lattice.global_index(lattice.sites), 16)
    p *= math.sqrt(0.5)
    p = p.reshape(-1, LANES, 4, 8).transpose(3, 0, 2, 1)  # (a, tile, μ, lane)
    momenta = storage.zeros(2 * lattice.blocks, 4, 3, 3, 2)
    real, imaginary = momenta.transpose(4, 2, 3, 0, 1, 5)  # (row, column, tile, μ, lane)
    for k, (i, j) in enumerate([(0, 1), (0, 2), (1, 2)]):
        real[i, j] = real[j, i] = p[2 * k]
        imaginary[i, j], imaginary[j, i] = -p[2 * k + 1], p[2 * k + 1]
    p3, p8 = p[6], p[7] / math.sqrt(3)
    real[0, 0], real[1, 1], real[2, 2] = p8 + p3, p8 - p3, -2 * p8
    return momenta.reshape(lattice.blocks, -1, LANES)


def kinetic_energy(lattice: Lattice, momenta: Field) -> float:
    """½ Σ tr P². Collective."""
    return 0.5 * lattice.total(lambda tally: tally_dot(tally, momenta, momenta))
