"""The derivatives d_n = (1/V) ∂ⁿ ln det (D + m)/∂θⁿ by the imaginary chemical potential.

Shift θ by ε. Then D = Σ D_k ε^k, where k! D_k is its k-th derivative, and for noise η on the even
sites

    ∂ ln det M/∂ε = −2 ⟨Re η† (∂D/∂ε) y⟩,   with M x = η and y = D x.

Expanding x and y in ε too gives one more derivative for each solve.
"""

import math
from collections.abc import Sequence

import numpy as np

from prhmc.domain import storage
from prhmc.domain.rng import Rng
from prhmc.fields.quark import stack, unstack
from prhmc.kernels.jit import Field, Reals
from prhmc.measure.subject import Subject
from prhmc.observables.density import Density
from prhmc.observables.measurement import Arrays
from prhmc.operators.staggered import Operators
from prhmc.parameters import Species
from prhmc.solvers.solver import MOST_SOURCES, Solver

ORDERS = 1, 2, 3, 4


def take(measurement: Density, subject: Subject, rng: Rng) -> Arrays:
    found = np.empty((len(subject.quarks), measurement.sources, len(ORDERS)))
    for quark, samples in zip(subject.quarks, found, strict=True):
        space = subject.operators.dirac(quark.variant).space
        for start in range(0, len(samples), MOST_SOURCES):
            numbers = range(len(samples))[start : start + MOST_SOURCES]
            # All quarks get the same noise, which then cancels in their differences.
            noises = [space.z4_noise(rng.sub(number)) for number in numbers]
            samples[numbers] = derivative_samples(subject.operators, quark, noises, subject.solver)
    return {f"d{n}": found[..., n - 1] for n in ORDERS}


def derivative_samples(
    operators: Operators, quark: Species, noises: Sequence[Field], solver: Solver
) -> Reals:
    """Unbiased samples [source, n − 1] of d_n. Collective."""
    dirac = operators.dirac(quark.variant)
    space, batch = dirac.space, solver.on(dirac)
    traces = np.zeros((len(noises), len(ORDERS)))
    x, y = list[Field](), list[Field]()  # their Taylor coefficients, for all sources side by side
    # From m² x − D y = η and y = D x, the terms of order εⁿ obey M x_n = even + D odd and
    # y_n = D x_n + odd. Here even = Σ D_k y_(n−k) and odd = Σ D_k x_(n−k), for k from 1 to n.
    even = stack(noises)
    odd = storage.zeros(*even.shape[:2])
    for n in ORDERS:
        even += dirac.d_eo(odd)
        asked = [batch.solve([quark.mass**2], source) for source in unstack(even)]
        x.append(stack([solution() for solution in asked]))
        y.append(space.combine(1.0, dirac.d_oe(x[-1]), 1.0, odd))
        even[:] = odd[:] = 0
        for k in range(1, n + 1):
            derivative = operators.mu_derivative(quark.variant, k)
            odd += derivative.d_oe(x[n - k]) / math.factorial(k)
            term = derivative.d_eo(y[n - k])
            term /= math.factorial(k)
            even += term
            dots = [space.dot(*pair) for pair in zip(noises, unstack(term), strict=True)]
            traces[:, n - 1] -= 2 * k * math.factorial(n - 1) * np.array(dots)
            del derivative  # One at a time, to save memory.
    return traces / space.lattice.volume
