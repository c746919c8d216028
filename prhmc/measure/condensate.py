"""The chiral condensate."""

import math
from collections.abc import Sequence

import numpy as np

from prhmc.domain.streams import Streams
from prhmc.fields.quark import unstack
from prhmc.kernels.jit import Reals
from prhmc.operators.staggered import Dirac
from prhmc.solvers.cg import Solver


def condensate_samples(
    dirac: Dirac, masses: Sequence[float], sources: int, solver: Solver, rng: Streams
) -> Reals:
    """Unbiased samples [source, mass] of (1/V) tr (D + m)⁻¹ = (2m/V) tr M⁻¹. Collective."""
    space = dirac.space
    rising, places = np.unique(masses, return_inverse=True)
    traces = np.empty((sources, len(rising)))
    for source in range(sources):
        noise = space.z4_noise(rng.sub(source))
        solutions = unstack(solver.solve(dirac, rising**2, noise))
        traces[source] = [space.dot(noise, x) for x in solutions]
    return (2 * rising * traces / space.lattice.volume)[:, places]


def unbiased_powers(samples: Sequence[float], highest: int) -> list[float]:
    """Estimates of ⟨x⟩, ⟨x⟩², … as far as the samples allow: mean products of distinct ones."""
    sums = [1.0] + [0.0] * min(highest, len(samples))
    for x in samples:
        for k in range(len(sums) - 1, 0, -1):
            sums[k] += x * sums[k - 1]
    return [sums[k] / math.comb(len(samples), k) for k in range(1, len(sums))]
