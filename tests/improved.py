"""Plain NumPy versions of the improved actions, with every path written out. No use of prhmc."""

import itertools

import numpy as np

from tests.oracles import dagger, dirac_matrix, exponential, shift

STEPS = [(mu, sign) for mu in range(4) for sign in (1, -1)]


def back(steps):
    return [(mu, -sign) for mu, sign in steps]


def walk(links, steps):
    """The product of the links along steps (direction, ±1), from each site."""
    product = np.broadcast_to(np.eye(3), links[..., 0, :, :].shape)
    for mu, sign in reversed(steps):
        u = links[..., mu, :, :]
        product = u @ shift(product, mu) if sign > 0 else shift(dagger(u) @ product, mu, -1)
    return product


def staples(links, mu, depth):
    return sum(
        walk(links, [*out, (mu, 1), *back(out)[::-1]])
        for out in itertools.permutations(STEPS, depth)
        if len({mu, *(nu for nu, _ in out)}) == depth + 1
    )


def for_each_direction(function):
    return np.stack([function(mu) for mu in range(4)], axis=-3)


def fat(links, *c):
    def one(mu):
        sides = [step for step in STEPS if step[0] != mu]
        lepage = sum(walk(links, [step, step, (mu, 1), *back([step, step])]) for step in sides)
        return c[4] * lepage + sum(c[depth] * staples(links, mu, depth) for depth in range(4))

    return for_each_direction(one)


def polar(m):
    left, _, right = np.linalg.svd(m)
    return left @ right


def stout(links, steps=2, rho=0.15):
    for _ in range(steps):
        w = rho * for_each_direction(lambda mu, u=links: staples(u, mu, 1)) @ dagger(links)
        w = (w - dagger(w)) / 2
        links = exponential(w - np.einsum("...ii", w)[..., None, None] * np.eye(3) / 3) @ links
    return links


def phases(shape, theta=0.0, flux=0):
    """exp(i a_μ), shaped to multiply links. `flux` is 3 q N_b."""
    _, _, y, x = np.indices(shape[:4])
    ny, nx = shape[2:4]
    b = 2 * np.pi * flux / (nx * ny)
    a = np.stack([-b * nx * y * (x == nx - 1), b * x, 0 * x, theta + 0 * x], axis=-1)
    return np.exp(1j * a)[..., None, None]


def hisq_matrix(links, epsilon=0.0, u1=1.0):
    w = polar(fat(links, 1 / 8, 1 / 16, 1 / 64, 1 / 384, 0))
    x = fat(w, 1, 1 / 16, 1 / 64, 1 / 384, -1 / 8)
    long = for_each_direction(lambda mu: walk(u1 * w, [(mu, 1)] * 3))
    short = u1 * (x + epsilon / 8 * w)
    return dirac_matrix(short) - (1 + epsilon) / 24 * dirac_matrix(long, length=3)


def dense(links, action, epsilon=0.0, theta=0.0, flux=0):
    u1 = phases(links.shape, theta, flux)
    if action == "hisq":
        return hisq_matrix(links, epsilon, u1)
    return dirac_matrix(u1 * (stout(links) if action == "stout" else links))


def loop_sums(links):
    """Σ (1 − Re tr/3) over the plaquettes, the rectangles and the parallelograms."""

    def total(length, directions, rotations):
        # Every loop is found from each of its distinct starting points, in both senses.
        halves = [
            half
            for half in itertools.product(STEPS, repeat=length)
            if len({mu for mu, _ in half}) == directions == len(set(half))
        ]
        loops = [walk(links, [*half, *back(half)]) for half in halves]
        return np.sum(1 - np.einsum("...ii", np.array(loops)).real / 3) / (2 * rotations)

    return total(2, 2, 4), rectangles(links), total(3, 3, 6)


def rectangles(links):
    halves = [[(mu, 1), (mu, 1), (nu, 1)] for mu, nu in itertools.permutations(range(4), 2)]
    loops = np.array([walk(links, [*half, *back(half)]) for half in halves])
    return np.sum(1 - np.einsum("...ii", loops).real / 3)


def energy_and_charge(links):
    def field_strength(mu, nu):
        turns = itertools.pairwise([(mu, 1), (nu, 1), (mu, -1), (nu, -1), (mu, 1)])
        leaves = sum(walk(links, [*turn, *back(turn)]) for turn in turns)
        g = (leaves - dagger(leaves)) / 8
        return g - np.einsum("...ii", g)[..., None, None] * np.eye(3) / 3

    g = {plane: field_strength(*plane) for plane in itertools.permutations(range(4), 2)}
    energy = -sum(np.einsum("...ij,...ji", f, f).real.mean() for f in g.values()) / 2
    charge = -sum(
        np.linalg.det(np.eye(4)[list(p)]) * np.einsum("...ij,...ji", g[p[:2]], g[p[2:]]).real.sum()
        for p in itertools.permutations(range(4))
    )
    return energy, charge / (32 * np.pi**2)
