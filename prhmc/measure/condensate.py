"""The chiral condensate."""

import math
from collections.abc import Sequence
from statistics import fmean

import numpy as np

from prhmc.domain.rng import Rng
from prhmc.fields.basis import norms
from prhmc.fields.quark import stack, unstack
from prhmc.kernels.jit import Field, Reals
from prhmc.measure.subject import Subject
from prhmc.observables.condensate import POWERS, Condensate
from prhmc.observables.measurement import Arrays, mean_and_error
from prhmc.operators.dirac import EvenOddDirac
from prhmc.solvers.deflation import DeflatingSolver
from prhmc.solvers.solver import MOST_SOURCES, Solver
from prhmc.solvers.subspace import Modes


def take(measurement: Condensate, subject: Subject, rng: Rng) -> Arrays:
    quarks = subject.quarks
    arrays = {name: np.full(len(quarks), np.nan) for name in measurement.arrays}
    # Quarks with the same operator share their solves.
    for variant in sorted({quark.variant for quark in quarks}):
        masses = {index: q.mass for index, q in enumerate(quarks) if q.variant == variant}
        solver = subject.solver_for(variant, measurement, [*masses.values()])
        found = condensate_samples(
            subject.operators.dirac(variant), [*masses.values()], measurement.sources, solver, rng
        )
        del solver  # with its modes, before the next are found
        for index, samples, slopes in zip(masses, *(x.T for x in found), strict=True):
            powers = unbiased_powers(samples.tolist(), highest=len(POWERS))
            values = dict(zip(POWERS, powers, strict=False)) | {
                "connected": fmean(slopes),
                "condensate_error": mean_and_error(samples)["error"],
                "connected_error": mean_and_error(slopes)["error"],
            }
            for name, value in values.items():
                arrays[name][index] = value
    return arrays


def condensate_samples(
    dirac: EvenOddDirac, masses: Sequence[float], sources: int, solver: Solver, rng: Rng
) -> tuple[Reals, Reals]:
    """Unbiased samples [source, mass] of the condensate and of its derivative by m. Collective.

    The condensate is (1/V) tr (D + m)⁻¹ = (2m/V) tr M⁻¹. Its derivative on a fixed field is the
    connected susceptibility, (2/V) tr (M⁻¹ − 2m² M⁻²). If the solver has low modes, their part of
    each trace is exact.
    """
    space, batch = dirac.space, solver.on(dirac)
    rising, places = np.unique(masses, return_inverse=True)
    traces = np.empty((sources, len(rising), 2))
    for start in range(0, sources, MOST_SOURCES):
        noises = [space.z4_noise(rng.sub(n)) for n in range(sources)[start : start + MOST_SOURCES]]
        asked = [(noise, batch.solve(rising**2, noise)) for noise in noises]
        for n, (noise, solutions) in enumerate(asked, start):
            traces[n] = [(space.dot(noise, x), space.dot(x, x)) for x in unstack(solutions())]
        if isinstance(solver, DeflatingSolver):
            traces[start : start + len(noises)] -= low_noise(solver.modes, rising**2, noises)
    first, second = 2 * traces.transpose(2, 0, 1) / space.lattice.volume
    return (rising * first)[:, places], (first - 2 * rising**2 * second)[:, places]


def low_noise(modes: Modes, shifts: Reals, noises: Sequence[Field]) -> Reals:
    """[source, shift, p − 1] of Σ (|v†η|² − |v|²) / (λ + shift)^p, over the modes v.

    Its mean is 0 for any vectors and values, and with true modes it is all of their noise.
    """
    basis, inverses = modes.basis, 1 / (modes.values + shifts[:, None])
    lengths = np.concatenate([norms(basis.space, v) for _, v in basis.handfuls(dtype=np.float64)])
    amplitudes = basis.products(stack(noises)).T
    excess = amplitudes.real**2 + amplitudes.imag**2 - lengths**2
    weights = np.stack([inverses, inverses * inverses], axis=1)
    return np.apply_along_axis(math.fsum, -1, excess[:, None, None] * weights)


def unbiased_powers(samples: Sequence[float], highest: int) -> list[float]:
    """Estimates of ⟨x⟩, ⟨x⟩², … as far as the samples allow: mean products of distinct ones."""
    sums = [1.0] + [0.0] * min(highest, len(samples))
    for x in samples:
        for k in range(len(sums) - 1, 0, -1):
            sums[k] += x * sums[k - 1]
    return [sums[k] / math.comb(len(samples), k) for k in range(1, len(sums))]
