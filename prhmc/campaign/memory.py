"""How much memory a run needs."""

import math
from collections.abc import Sequence
from itertools import combinations

from prhmc.actions.plan import QuarkPlan
from prhmc.approx import Approximation, Rational
from prhmc.parameters import Parameters

PROGRAM = 280e6  # Python, the libraries and the kernels
_LINKS, _QUARK, _TABLES = 576, 24, 300  # bytes a site


def bytes_per_rank(
    parameters: Parameters, plans: Sequence[QuarkPlan], grid: Sequence[int]
) -> float:
    """An estimate of the peak."""
    extents = [size // parts for size, parts in zip(parameters.lattice.size, grid, strict=True)]
    # The halo of a gauge field is a block deep. It has the edges, but no further corners.
    faces = [4 / n for n, parts in zip(extents, grid, strict=True) if parts > 1]
    halo = sum(faces) + sum(a * b for a, b in combinations(faces, 2)) / 2
    improved = (parameters.gauge.action, parameters.fermions.action) != ("wilson", "one-link")
    # Links and momenta at both ends of a trajectory, the room to work in, and its halos.
    fields = 4 + _working_fields(parameters, plans) + halo * (6 if improved else 3)
    fields += parameters.md.integrator == "force-gradient"
    factors = [factor for plan in plans for factor in plan.factors]
    solving = max((_vectors(r) for f in factors for r in f.functions.values()), default=0)
    vectors = sum(factor.pseudofermions for factor in factors) + solving * (1 + sum(faces))
    return PROGRAM + (_TABLES + _LINKS * fields + _QUARK * vectors) * math.prod(extents)


def _working_fields(parameters: Parameters, plans: Sequence[QuarkPlan]) -> int:
    """How many fields the size of the links the hungriest operation holds, as measured."""
    fermions, needs = parameters.fermions, [1]
    if parameters.gauge.action == "symanzik":
        needs.append(12)
    if parameters.measure.flow_every:
        needs.append(6)
    if plans:
        hisq = 21 + 2 * len(plans)
        needs.append(
            {"one-link": 3, "stout": 3 + 4 * fermions.stout_steps}.get(fermions.action, hisq)
        )
    return max(needs)


def _vectors(r: Approximation) -> int:
    return 2 * r.degree[1] if isinstance(r, Rational) else 4 * r.degree[0]
