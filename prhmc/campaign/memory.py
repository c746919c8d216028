"""How much memory a run needs."""

import math
from collections.abc import Sequence
from itertools import combinations

from prhmc.actions.plan import QuarkPlan
from prhmc.approx import Approximation, Rational
from prhmc.parameters import Parameters
from prhmc.paths.schedule import backwards, forwards
from prhmc.solvers.cg import basis_size
from prhmc.solvers.solver import MOST_SOURCES

PROGRAM = 290e6  # Python, the libraries and the kernels
_MATRIX, _QUARK, _TABLES = 144, 24, 400  # bytes a site, in double precision


def bytes_per_rank(
    parameters: Parameters, plans: Sequence[QuarkPlan], grid: Sequence[int]
) -> float:
    """An estimate of the peak. Without plans, it is enough for the measurements."""
    extents = [size // parts for size, parts in zip(parameters.lattice.size, grid, strict=True)]
    # A halo is a block deep. It has the edges, and few further corners.
    faces = [4 / n for n, parts in zip(extents, grid, strict=True) if parts > 1]
    halo = sum(faces) + sum(a * b for a, b in combinations(faces, 2)) / 2
    # Links and momenta at both ends of a trajectory.
    held = 4 * _MATRIX * (4 + (parameters.md.integrator == "force-gradient"))
    factors = [factor for plan in plans for factor in plan.factors]
    held += _QUARK * sum(factor.pseudofermions for factor in factors)
    work = 6.0 * _MATRIX
    if parameters.quarks:
        sources, noises = _sources(plans), parameters.measure.condensate_sources
        vectors = [_vectors(r, sources) for f in factors for r in f.functions.values()]
        vectors.append(_in_solves(noises, len(parameters.quarks)))
        work = _quark_work(parameters, _QUARK * max(vectors))
    if parameters.measure.flow_every and parameters.measure.flow_action == "zeuthen":
        work = max(work, 12.0 * _MATRIX)  # It stores the force before it improves it.
    return PROGRAM + (_TABLES + held + work * (1 + halo)) * math.prod(extents)


def _quark_work(parameters: Parameters, solving: float) -> float:
    """The bytes a site that the hungriest operation on quarks holds."""
    action, variants = parameters.fermions.staggered, {q.variant for q in parameters.species}
    hops = 8 * len(action.lengths)
    short = action.special_unitary and not any(variant.has_phases for variant in variants)
    packed = hops * (13 / 18 if short else 1)
    # Matrices: now, in the starts of earlier stages, and at most in a smearing and in a force.
    count, starts, smearing, force = 4, 0, 0, 0
    for stage in action.smearing:
        smearing = max(smearing, forwards(stage, count).peak)
        force = max(force, 4 + starts + backwards(stage, count).peak)
        count, starts = len(forwards(stage, count).bundles[-1]), starts + count
    in_force = _MATRIX * (1 if parameters.force_precision == "double" else 0.5)
    gathering = in_force * (starts + count + len(variants) * hops / 2 + packed)
    # The density holds D and one derivative, and four orders of two vectors for each source.
    sources = min(parameters.measure.density_sources, MOST_SOURCES)
    density = _MATRIX * (count + 1.5 * packed) + _QUARK * 12 * sources
    density += max(_MATRIX * (hops + 8), _QUARK * _in_solves(sources, 1))
    return max(
        density if parameters.measure.density_every else 0,
        _MATRIX * max(smearing, count + 8 + packed),
        _MATRIX * (count + 1.5 * packed) + solving,
        in_force * force,
        gathering + max(in_force * 8, solving),
    )


def _sources(plans: Sequence[QuarkPlan]) -> int:
    """A heatbath without an approximation of its own has two for each pseudofermion."""
    factors = [factor for plan in plans for factor in plan.factors]
    return sum(factor.pseudofermions * (1 if factor.sampler else 2) for factor in factors)


def _vectors(r: Approximation, sources: int) -> int:
    return _in_solves(sources, r.degree[1]) if isinstance(r, Rational) else 6 * r.degree[0]


def _in_solves(sources: int, shifts: int) -> int:
    sources = min(sources, MOST_SOURCES)
    return sources * (basis_size(shifts, sources) + 2 * shifts + 2)
