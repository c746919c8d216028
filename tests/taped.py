"""A formula's tape, played forwards and backwards one operation at a time, on whole NumPy fields.

It shares nothing with the fused kernels but the tape itself.
"""

from collections import defaultdict
from functools import reduce

import numpy as np
from scipy.linalg import expm

from prhmc.paths.tape import inputs, node_of, tape
from tests.improved import polar
from tests.oracles import dagger


def traceless(m):
    m = (m - dagger(m)) / 2
    return m - np.einsum("...ii", m)[..., None, None] * np.eye(3) / 3


def pull_exponential(z, g):
    """The derivative of exp is the corner of the exponential of a block matrix."""
    x = dagger(traceless(z))
    return traceless(expm(np.block([[x, g], [0 * x, x]]))[..., :3, 3:])


def pull_unitary(v, g):
    left, s, right = np.linalg.svd(v)
    a = dagger(left) @ g @ dagger(right)
    return left @ ((a - dagger(a)) / (s[..., None] + s[..., None, :])) @ right


FUNCTIONS = {
    "sum": (lambda m: m, lambda _, g: g),
    "traceless": (traceless, lambda _, g: traceless(g)),
    "exponential": (lambda m: expm(traceless(m)), pull_exponential),
    "unitary": (polar, pull_unitary),
}


def seen(field, factor, sense=1):
    moved = np.roll(field, [-sense * n for n in factor.at[::-1]], range(4))
    return dagger(moved) if factor.daggered else moved


class Played:
    """Fields have the shape (t, z, y, x, matrix, 3, 3). Stages are applied one after the other."""

    def __init__(self, stages, field):
        self.arguments = inputs(field.shape[4])
        self.results = reduce(lambda m, stage: [r.kept() for r in stage(m)], stages, self.arguments)
        self.values = {node_of(m): field[..., k, :, :] for k, m in enumerate(self.arguments)}
        self.nodes = [node for node in tape(self.results) if node.operation != "input"]
        for node in self.nodes:
            self.values[node] = FUNCTIONS[node.operation][0](self.value(*node.arguments))
        self.result = np.stack([self.value(m) for m in self.results], axis=4)

    def product(self, factors):
        return reduce(np.matmul, [seen(self.values[f.node], f) for f in factors], np.eye(3))

    def value(self, matrix):
        return sum(weight * self.product(factors) for factors, weight in matrix.terms.items())

    def slopes(self, given):
        slopes = defaultdict(int)

        def pull(matrix, g):
            for factors, weight in matrix.terms.items():
                for k, factor in enumerate(factors):
                    left, right = self.product(factors[:k]), self.product(factors[k + 1 :])
                    slopes[factor.node] += weight * seen(
                        dagger(left) @ g @ dagger(right), factor, -1
                    )

        for k, result in enumerate(self.results):
            pull(result, given[..., k, :, :])
        for node in reversed(self.nodes):
            (argument,), derivative = node.arguments, FUNCTIONS[node.operation][1]
            pull(argument, derivative(self.value(argument), slopes[node]))
        return np.stack([slopes[node_of(m)] for m in self.arguments], axis=4)


def force(links, slopes):
    """F with dS/dε = −Σ tr(P F) under U → exp(iεP) U."""
    return -1j * traceless(links @ dagger(slopes))
