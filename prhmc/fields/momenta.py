"""Momenta of the links: traceless Hermitian matrices P with the weight exp(−½ tr P²).

They are arrays of shape (site, 4, 3, 3), without a halo.
"""

import math

import numpy as np

from prhmc.domain.lattice import Lattice, aligned_zeros
from prhmc.domain.streams import Streams
from prhmc.kernels.jit import Complexes


def gaussian_momenta(lattice: Lattice, rng: Streams) -> Complexes:
    """P = Σ_a p_a λ_a / √2, with Gell-Mann's matrices and p_a of variance 1."""
    p = rng.gaussians(lattice.global_index(lattice.sites), 16).reshape(-1, 4, 8)
    p *= math.sqrt(0.5)
    momenta = aligned_zeros(len(p), 4, 3, 3)
    for k, (i, j) in enumerate([(0, 1), (0, 2), (1, 2)]):
        momenta.real[..., i, j] = momenta.real[..., j, i] = p[..., 2 * k]
        momenta.imag[..., i, j], momenta.imag[..., j, i] = -p[..., 2 * k + 1], p[..., 2 * k + 1]
    p3, p8 = p[..., 6], p[..., 7] / math.sqrt(3)
    for i, diagonal in enumerate([p8 + p3, p8 - p3, -2 * p8]):
        momenta.real[..., i, i] = diagonal
    return momenta


def kinetic_energy(lattice: Lattice, momenta: Complexes) -> float:
    """½ Σ tr P². Collective."""
    return 0.5 * lattice.sum(np.square(momenta.view(np.float64)))
