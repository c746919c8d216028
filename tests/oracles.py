"""Plain NumPy versions of the physics, on whole fields of shape (t, z, y, x, …).

Nothing here uses prhmc.
"""

import itertools
from functools import lru_cache

import numpy as np
from scipy.linalg import expm


def dagger(m):
    return m.conj().swapaxes(-1, -2)


def shift(field, mu, step=1):
    """The value at x + step μ."""
    return np.roll(field, -step, axis=3 - mu)


def random_algebra(rng, shape):
    """Traceless Hermitian matrices."""
    m = rng.normal(size=(*shape, 3, 3)) + 1j * rng.normal(size=(*shape, 3, 3))
    m = (m + dagger(m)) / 2
    return m - np.einsum("...ii", m)[..., None, None] * np.eye(3) / 3


def exponential(x):
    """Of anti-Hermitian matrices. For a whole field it is much faster than SciPy's."""
    angles, vectors = np.linalg.eigh(-1j * x)
    return np.eye(3) + (vectors * np.expm1(1j * angles)[..., None, :]) @ dagger(vectors)


def random_su3(rng, shape, roughness=1.0):
    return expm(1j * roughness * random_algebra(rng, shape))


def random_links(size, seed, roughness=0.4):
    return _random_links(tuple(size), seed, roughness).copy()


@lru_cache(maxsize=32)
def _random_links(size, seed, roughness):
    return random_su3(np.random.default_rng(seed), (*size[::-1], 4), roughness)


def random_quarks(size, seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(*size[::-1], 3)) + 1j * rng.normal(size=(*size[::-1], 3))


def gauge_transform(links, g):
    return np.stack([g @ links[..., mu, :, :] @ dagger(shift(g, mu)) for mu in range(4)], axis=-3)


def plaquette(links):
    traces = []
    for mu, nu in itertools.combinations(range(4), 2):
        u, v = links[..., mu, :, :], links[..., nu, :, :]
        traces.append(np.einsum("...ii", u @ shift(v, mu) @ dagger(shift(u, nu)) @ dagger(v)))
    return np.mean(traces).real / 3


def polyakov_loop(links):
    product = np.eye(3)
    for time_slice in links:
        product = product @ time_slice[..., 3, :, :]
    return np.einsum("...ii", product).mean() / 3


def dirac_matrix(links, length=1):
    """D as a dense matrix on (site, colour), with x the fastest coordinate."""
    shape = links.shape[:4]
    index = np.arange(np.prod(shape)).reshape(shape)
    d = np.zeros((index.size, 3, index.size, 3), dtype=complex)
    for site in np.ndindex(shape):
        x = site[::-1]
        for mu in range(4):
            sign = (-1) ** sum(x[:mu]) * (-1) ** ((x[3] + length) // shape[0] if mu == 3 else 0)
            d[index[site], :, shift(index, mu, length)[site], :] += sign * links[site][mu] / 2
    d = d.reshape(3 * index.size, -1)
    return d - dagger(d)


def parity_mask(shape, parity):
    """Which entries of a flattened quark field lie on sites of this parity."""
    return np.repeat(np.indices(shape[:4]).sum(axis=0).ravel() % 2 == parity, 3)


def kernel_matrix(links):
    """K = −D² on the even sites."""
    d, even = dirac_matrix(links), parity_mask(links.shape, 0)
    return -d[even] @ d[:, even]


def function_of(matrix, f):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * f(values)) @ dagger(vectors)
