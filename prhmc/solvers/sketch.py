"""A rough picture of the whole spectrum, from a few Lanczos steps on one random vector."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from prhmc.domain.ranks import on_root
from prhmc.domain.rng import Rng
from prhmc.errors import RunError
from prhmc.kernels.jit import Reals
from prhmc.solvers.lanczos import SOURCE, Lanczos
from prhmc.solvers.operator import Operator
from prhmc.solvers.tridiagonal import Tridiagonal

NOT_FINITE = "The eigenvalue solver met a NaN or an infinity in the links."
_FEWEST_STEPS, _MARGIN = 30, 1.05


class SpectrumSketch(NamedTuple):
    """The nodes of Gauss's quadrature over K's spectrum. Their weights count its eigenvalues."""

    nodes: Reals
    below: Reals  # how many eigenvalues lie below each
    ceiling: float  # a little above the largest

    def level(self, count: float) -> float:
        """About where so many eigenvalues end. Near 0, their roots are evenly spaced."""
        return float(np.interp(count, [0, *self.below], np.sqrt([0, *self.nodes]))) ** 2


def sketch_spectrum(operator: Operator, rng: Rng, steps: int, shift: float) -> SpectrumSketch:
    """It takes fewer steps if a solve on K + shift turns out to be quick. Collective."""
    space, steps = operator.space, max(steps, _FEWEST_STEPS)
    # A sudden fall of the residual means that the Krylov space is used up.
    sources = SOURCE.new(1, shift=shift, goal=1e-14, until=_FEWEST_STEPS, round_at=-1)
    lanczos = Lanczos(operator.rounded, [space.gaussian(rng)], sources, 3, steps)
    for source in lanczos.due():
        if abs(source["residual"]) > 1e-3:
            source["until"] = min(steps, lanczos.steps + 10)
    matrix, last = lanczos.projection(0), lanczos.betas[0, lanczos.steps]
    if not math.isfinite(last):
        raise RunError(NOT_FINITE)
    return on_root(space.lattice.comm, lambda: _sketch(matrix, last, space.dimension))


def _sketch(matrix: Tridiagonal, last: float, dimension: int) -> SpectrumSketch:
    nodes, vectors = eigh_tridiagonal(matrix.diagonal, matrix.beside, lapack_driver="stev")
    counts, top = dimension * vectors[0] ** 2, nodes[-1] + abs(last * vectors[-1, -1])
    return SpectrumSketch(
        np.maximum(nodes, 0), np.cumsum(counts) - counts / 2, _MARGIN * top + 1e-12
    )
