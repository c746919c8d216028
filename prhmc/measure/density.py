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
from prhmc.measure.low_density import LowDensity
from prhmc.measure.subject import Subject
from prhmc.observables.density import Density
from prhmc.observables.measurement import Arrays
from prhmc.operators.staggered import Operators
from prhmc.parameters import Species
from prhmc.solvers.deflation import DeflatingSolver
from prhmc.solvers.solver import MOST_SOURCES, Solver

ORDERS = 1, 2, 3, 4


def take(measurement: Density, subject: Subject, rng: Rng) -> Arrays:
    found = np.empty((len(subject.quarks), measurement.sources, len(ORDERS)))
    for variant in sorted({quark.variant for quark in subject.quarks}):
        places = [index for index, q in enumerate(subject.quarks) if q.variant == variant]
        found[places] = _of_one_operator(
            measurement, subject, [subject.quarks[n] for n in places], rng
        )
    return {f"d{n}": found[..., n - 1] for n in ORDERS}


def _of_one_operator(
    measurement: Density, subject: Subject, quarks: Sequence[Species], rng: Rng
) -> Reals:
    """The samples [quark, source, n − 1]."""
    operators, variant, sources = subject.operators, quarks[0].variant, measurement.sources
    solver, low = subject.solver_for(variant, measurement, [quark.mass for quark in quarks]), None
    if isinstance(solver, DeflatingSolver):
        low = LowDensity(operators, variant, solver.modes, len(ORDERS))
    found, space = np.empty((len(quarks), sources, len(ORDERS))), operators.dirac(variant).space
    for quark, samples in zip(quarks, found, strict=True):
        for start in range(0, sources, MOST_SOURCES):
            numbers = range(sources)[start : start + MOST_SOURCES]
            # All quarks get the same noise, which then cancels in their differences.
            noises = [space.z4_noise(rng.sub(number)) for number in numbers]
            samples[numbers] = derivative_samples(operators, quark, noises, solver, low)
    return found


def derivative_samples(
    operators: Operators,
    quark: Species,
    noises: Sequence[Field],
    solver: Solver,
    low: LowDensity | None = None,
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
    models, means = low.parts(quark.mass, even) if low else ([], np.zeros((len(ORDERS),) * 2))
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
            if models:
                term -= derivative.d_eo(models[n - k]) / math.factorial(k)
            dots = np.array([*map(space.dot, noises, unstack(term))])
            traces[:, n - 1] -= 2 * k * math.factorial(n - 1) * (dots + means[k - 1, n - k])
            del derivative  # One at a time, to save memory.
    return traces / space.lattice.volume
