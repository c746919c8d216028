"""The lowest eigenvalues of an operator with their vectors. The layout changes no bit of them.

It keeps a few more vectors than are wanted, and repeats the two steps of `subspace.py`. All start
at random, so equal eigenvalues are found as often as they occur. The first rounds are in single
precision, if the operator has it.
"""

import math

import numpy as np

from prhmc.domain import storage
from prhmc.domain.rng import Rng
from prhmc.errors import RunError
from prhmc.fields.basis import HANDFUL, Basis
from prhmc.fields.quark import QuarkSpace
from prhmc.kernels.jit import Field, Reals
from prhmc.solvers.operator import Operator
from prhmc.solvers.sketch import SpectrumSketch, sketch_spectrum
from prhmc.solvers.subspace import (
    Filter,
    Modes,
    filled,
    filter_vectors,
    rayleigh_ritz,
    residuals_of,
)

_PATIENCE = 5  # rounds, in which the residual must fall tenfold
_SINGLE, _DOUBLE = 3e-6, 1e-13  # The residuals that rounding allows, over the top eigenvalue.


def lowest_modes(
    operator: Operator,
    count: int,
    rng: Rng,
    tolerance: float,
    max_iterations: int = 1_000_000,
    start: Field | None = None,
) -> Modes:
    """So many, each with |K v − λ v| ≤ tolerance, or else a `RunError`. Collective.

    `max_iterations` limits how often K is applied to any one vector. `start` may have guesses.
    """
    space, sketch = operator.space, sketch_spectrum(operator, rng.sub("sketch"), 100, 1e-3)
    size, steering, steps = _with_spares(space, count), _Steering(sketch, count, tolerance), 0
    most = min(space.dimension, 4 * size + 16 * HANDFUL)
    single = bool(operator.rounding) and start is None and size < space.dimension
    basis = filled(space, size, rng, np.float32 if single else np.float64, start)
    while True:
        working = operator.rounded if single else operator
        values = rayleigh_ritz(working, basis)
        while len(basis) < size:  # Some have become dependent, or more are needed.
            basis = filled(space, size, rng := rng.sub("more"), basis.vectors.dtype, basis.vectors)
            values = rayleigh_ritz(working, basis)
        residuals = residuals_of(working, Modes(values[:count], basis))
        worst = float(residuals.max())
        is_stuck = steering.is_stuck(worst)
        if single and (is_stuck or worst < max(tolerance, _SINGLE * sketch.ceiling)):
            basis, single = Basis(space, storage.copy(basis.vectors, np.float64)), False
            steering.history.clear()
        elif worst <= tolerance:
            return Modes(values[:count], Basis(space, space.vectors_of(basis.vectors, 0, count)))
        elif is_stuck:  # More vectors reach beyond a cluster of nearly equal eigenvalues.
            if (is_rounding := worst < _DOUBLE * sketch.ceiling) or size == most:
                raise RunError(_stuck(worst, tolerance, is_rounding, size))
            size = min(most, _with_spares(space, size))
            steering.history.clear()
        else:
            low = steering.next_filter(values, worst, single)
            if (steps := steps + low.degree) > max_iterations:
                raise RunError(
                    f"The eigenvectors did not converge in {max_iterations} iterations: a residual "
                    f"is {worst:.2g}, above the goal of {tolerance:.2g}. "
                    "Raise max_iterations or the tolerance."
                )
            if size < space.dimension:
                filter_vectors(working, basis, [low], int(np.argmax(residuals > tolerance)))


class _Steering:
    """Chooses each round's filter, from the values and the worst residual of those wanted."""

    def __init__(self, sketch: SpectrumSketch, count: int, tolerance: float) -> None:
        self._sketch, self._count, self._tolerance = sketch, count, tolerance
        self.history: list[float] = []
        self._gap = 0.0  # from the last value that is wanted to the cut
        self._expected = math.inf  # the residual, if the last filter gained half of its digits

    def is_stuck(self, worst: float) -> bool:
        return len(self.history) >= _PATIENCE and worst > self.history[-_PATIENCE] / 10

    def next_filter(self, values: Reals, worst: float, single: bool) -> Filter:
        last, ceiling = values[self._count - 1], max(self._sketch.ceiling, 1.05 * values[-1])
        # If all values are about equal, the cut must lie above them. It sinks while it disappoints.
        self._gap = max(values[-1] - last, self._gap / (1 if worst < self._expected else 4))
        cut = min(last + self._gap, (values[-1] + ceiling) / 2)
        low = Filter(min(values[0], self._sketch.nodes[0]), cut, ceiling)
        # What the other vectors have of the lowest modes grows most, and must not swamp them.
        safe = min(4 + math.log1p((cut - low.floor) / worst), 10 if single else 20)
        enough = math.log(worst / self._tolerance) + 2
        low = min(low.gaining(safe, low.floor), low.gaining(enough, last))
        self._expected = worst * math.exp(-low.degree * low.rate(last) / 2)
        self.history.append(worst)
        return low


def _with_spares(space: QuarkSpace, count: int) -> int:
    return min(space.dimension, HANDFUL * math.ceil(max(1.5 * count, count + HANDFUL) / HANDFUL))


def _stuck(worst: float, tolerance: float, is_rounding: bool, size: int) -> str:
    cause = f"Either the operator is not that exact, or over {size} eigenvalues are nearly equal"
    return (
        f"The eigenvectors' residual stays at {worst:.2g}, above the goal of {tolerance:.2g}. "
        f"{'Rounding errors allow no less' if is_rounding else cause}. Raise the tolerance."
    )
