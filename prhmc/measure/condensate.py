"""The chiral condensate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from prhmc.domain.rng import Rng
from prhmc.fields.quark import unstack
from prhmc.kernels.jit import Reals
from prhmc.measure.measurement import Measurement, Reading, Subject
from prhmc.operators.dirac import EvenOddDirac
from prhmc.parameters import Species
from prhmc.solvers.solver import MOST_SOURCES, Solver


@dataclass(frozen=True)
class Condensate(Measurement):
    """With its powers and the connected susceptibility."""

    quarks: Sequence[Species]
    sources: int
    solver: Solver

    @property
    def columns(self) -> list[str]:
        return [column for index in range(len(self.quarks)) for column in _columns(index)]

    def take(self, subject: Subject, rng: Rng) -> Reading:
        reading = Reading(tables={"susceptibility": []})
        # Quarks with the same operator share their solves.
        for variant in sorted({quark.variant for quark in self.quarks}):
            masses = {index: q.mass for index, q in enumerate(self.quarks) if q.variant == variant}
            found = condensate_samples(
                subject.operators.dirac(variant), [*masses.values()], self.sources, self.solver, rng
            )
            for index, samples, slopes in zip(masses, *(x.T.tolist() for x in found), strict=True):
                powers = unbiased_powers(samples, highest=4)
                reading.values.update(zip(_columns(index), powers, strict=False))
                reading.tables["susceptibility"] += [{"quark": index, "connected": fmean(slopes)}]
                reading.samples[f"condensate_{index}"] = samples
                reading.samples[f"connected_{index}"] = slopes
        return reading


def _columns(index: int) -> list[str]:
    return [f"condensate_{index}", *(f"condensate_{index}_pow{k}" for k in (2, 3, 4))]


def condensate_samples(
    dirac: EvenOddDirac, masses: Sequence[float], sources: int, solver: Solver, rng: Rng
) -> tuple[Reals, Reals]:
    """Unbiased samples [source, mass] of the condensate and of its derivative by m. Collective.

    The condensate is (1/V) tr (D + m)⁻¹ = (2m/V) tr M⁻¹. Its derivative on a fixed field is the
    connected susceptibility, (2/V) tr (M⁻¹ − 2m² M⁻²).
    """
    space, batch = dirac.space, solver.on(dirac)
    rising, places = np.unique(masses, return_inverse=True)
    traces = np.empty((sources, len(rising), 2))
    for start in range(0, sources, MOST_SOURCES):
        noises = [space.z4_noise(rng.sub(n)) for n in range(sources)[start : start + MOST_SOURCES]]
        asked = [(noise, batch.solve(rising**2, noise)) for noise in noises]
        for n, (noise, solutions) in enumerate(asked, start):
            traces[n] = [(space.dot(noise, x), space.dot(x, x)) for x in unstack(solutions())]
    first, second = 2 * traces.transpose(2, 0, 1) / space.lattice.volume
    return (rising * first)[:, places], (first - 2 * rising**2 * second)[:, places]


def unbiased_powers(samples: Sequence[float], highest: int) -> list[float]:
    """Estimates of ⟨x⟩, ⟨x⟩², … as far as the samples allow: mean products of distinct ones."""
    sums = [1.0] + [0.0] * min(highest, len(samples))
    for x in samples:
        for k in range(len(sums) - 1, 0, -1):
            sums[k] += x * sums[k - 1]
    return [sums[k] / math.comb(len(samples), k) for k in range(1, len(sums))]
