"""The chiral condensate."""

import math
from collections.abc import Sequence

import numpy as np

from prhmc.domain.streams import Streams
from prhmc.fields.quark import unstack
from prhmc.kernels.jit import Reals
from prhmc.operators.dirac import Dirac
from prhmc.solvers.cg import Solver


def condensate_samples(
    dirac: Dirac, masses: Sequence[float], sources: int, solver: Solver, rng: Streams
) -> tuple[Reals, Reals]:
    """Unbiased samples [source, mass] of the condensate and of its derivative by m. Collective.

    The condensate is (1/V) tr (D + m)⁻¹ = (2m/V) tr M⁻¹. Its derivative on a fixed field is the
    connected susceptibility, (2/V) tr (M⁻¹ − 2m² M⁻²).
    """
    space = dirac.space
    rising, places = np.unique(masses, return_inverse=True)
    traces = np.empty((sources, len(rising), 2))
    for source in range(sources):
        noise = space.z4_noise(rng.sub(source))
        solutions = unstack(solver.solve(dirac, rising**2, noise))
        traces[source] = [(space.dot(noise, x), space.dot(x, x)) for x in solutions]
    first, second = 2 * traces.transpose(2, 0, 1) / space.lattice.volume
    return (rising * first)[:, places], (first - 2 * rising**2 * second)[:, places]


def unbiased_powers(samples: Sequence[float], highest: int) -> list[float]:
    """Estimates of ⟨x⟩, ⟨x⟩², … as far as the samples allow: mean products of distinct ones."""
    sums = [1.0] + [0.0] * min(highest, len(samples))
    for x in samples:
        for k in range(len(sums) - 1, 0, -1):
            sums[k] += x * sums[k - 1]
    return [sums[k] / math.comb(len(samples), k) for k in range(1, len(sums))]
