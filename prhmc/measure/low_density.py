"""The low modes' part of the derivatives by θ, which has most of their noise.

With the modes V and their values σ², the vectors U = D V / σ lie on the odd sites. Between V and U,
D is a small matrix. The recurrence of `density.py` on such matrices gives a model U Y_n V† η of
each y_n. A sample takes the model out of y_n, and adds its exact mean over the noise η. So it is
unbiased however rough the modes are. The better they are, the less noise is left.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from prhmc.domain.ranks import on_root
from prhmc.kernels.jit import Complexes, Field, Reals
from prhmc.operators.staggered import Operators
from prhmc.paths.quarks import Variant
from prhmc.solvers.dense import product
from prhmc.solvers.subspace import Modes


class LowDensity:
    """For the quarks of one operator. Making one and its methods are collective."""

    def __init__(self, operators: Operators, variant: Variant, modes: Modes, orders: int) -> None:
        self._dirac, self._basis = operators.dirac(variant), modes.basis
        self._roots = np.sqrt(np.maximum(modes.values, 1e-10))[:, None]
        self._matrices = np.empty((orders, len(self._roots), len(self._roots)), np.complex128)
        for k, matrix in enumerate(self._matrices, 1):  # V† D_k U
            derivative = operators.mu_derivative(variant, k)
            for numbers, v in self._basis.handfuls(dtype=np.float64):
                products = self._basis.products(derivative.d_eo(self._dirac.d_oe(v)))
                matrix[:, numbers] = products / (math.factorial(k) * self._roots[numbers, 0])
            del derivative
        self._models: dict[float, tuple[list[Complexes], Reals]] = {}  # on rank 0

    def parts(self, mass: float, noises: Field) -> tuple[list[Field], Reals]:
        """Each y_n's model for these noises, and [k − 1, n] the mean of Re η† D_k y_n in it."""
        comm, amplitudes = self._basis.space.lattice.comm, self._basis.products(noises)
        columns, means = on_root(comm, partial(self._columns, mass, amplitudes))
        return [self._dirac.d_oe(self._basis.times(each)) for each in columns], means

    def _columns(self, mass: float, amplitudes: Complexes) -> tuple[list[Complexes], Reals]:
        if mass not in self._models:
            self._models = {mass: _model([*self._matrices], self._roots, mass)}
        y, means = self._models[mass]
        return [product(each, amplitudes) / self._roots for each in y], means


def _model(d: Sequence[Complexes], roots: Reals, mass: float) -> tuple[list[Complexes], Reals]:
    """d[k − 1] is D_k from U to V. The way back is minus its adjoint, and D itself is σ."""
    x, y = list[Complexes](), list[Complexes]()
    for n in range(len(d)):
        even = np.eye(len(roots), dtype=np.complex128) * (n == 0)
        odd = np.zeros_like(even)
        for k in range(1, n + 1):
            even += product(d[k - 1], y[n - k])
            odd -= product(d[k - 1].conj().T, x[n - k])
        x.append((even - roots * odd) / (roots**2 + mass**2))
        y.append(roots * x[-1] + odd)
    return y, np.array([[np.sum(matrix.T * each).real for each in y] for matrix in d])
