"""How much memory a run needs."""

import math
from collections.abc import Sequence

from prhmc.actions.plan import QuarkPlan
from prhmc.approx import Approximation, Rational
from prhmc.parameters import Parameters

_PROGRAM = 280e6  # Python, the libraries and the kernels
_LINKS, _QUARK, _TABLES = 576, 24, 450  # bytes a site


def bytes_per_rank(
    parameters: Parameters, plans: Sequence[QuarkPlan], grid: Sequence[int]
) -> float:
    """An estimate of the peak."""
    extents = [size // parts for size, parts in zip(parameters.lattice.size, grid, strict=True)]
    with_halo = 1 + sum(2 / n for n, parts in zip(extents, grid, strict=True) if parts > 1)
    # Links and momenta at both ends of a trajectory, and one field's worth of room to work in.
    site = _TABLES + _LINKS * (3 + 2 * with_halo)
    if plans:
        operators = 2 if parameters.accept.method == "noisy" else 1  # each holds every link twice
        functions = [r for plan in plans for f in plan.factors for r in f.functions.values()]
        vectors = 8 + sum(plan.pseudofermions for plan in plans) + max(map(_vectors, functions))
        site += _LINKS * (2 * operators - 1) + _QUARK * with_halo * vectors
    return _PROGRAM + site * math.prod(extents)


def _vectors(r: Approximation) -> int:
    return 2 * r.degree[1] if isinstance(r, Rational) else 4 * r.degree[0]
