"""How much memory a run needs."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations, product
from typing import NamedTuple

from mpi4py import MPI

from prhmc.actions.plan import QuarkPlan
from prhmc.approx import Approximation, Rational
from prhmc.domain.memory import gigabytes, has_memory, require_memory
from prhmc.observables.low_modes import UsesModes, most_modes
from prhmc.observables.measurement import Bytes
from prhmc.parameters import Parameters
from prhmc.parameters.survey import SurveyParameters, context_of
from prhmc.paths.schedule import backwards, forwards
from prhmc.solvers.cg import basis_size
from prhmc.solvers.solver import MOST_SOURCES
from prhmc.tuning.settings import Settings
from prhmc.tuning.warm_up import is_tuned, tries_lengths
from prhmc.update.integrator import PROCESSED

PROGRAM = 290e6  # Python, the libraries, the kernels, and links that are completed for the cache
_MATRIX, _QUARK, _TABLES = 144, 24, 400  # bytes a site, in double precision
_FLOWING = 14  # matrices a site, for the warm-up's flow in the middle of a trajectory
_CORNERS = 33  # the same for the force of an action with parallelograms
_BESIDE_MODES = 8  # vectors
FOR_A_PAIR = 160  # bytes of the small matrices on rank 0, for each pair of modes


def require_room(
    comm: MPI.Comm, need: Callable[[bool], float], warn: Callable[[str], None]
) -> bool:
    """Refuse a job that cannot fit, and say whether it has room for low modes too. Collective.

    `need` gives the bytes for each rank, with or without the modes that nobody has asked for.
    """
    require_memory(comm, least := need(False))
    if (most := need(True)) == least or has_memory(comm, most):
        return True
    warn(
        f"There is no room for the quarks' low modes, which would take {gigabytes(most - least)} "
        "more for each rank. The work goes on without them. It is still unbiased, but may be "
        "slower and noisier. Use more nodes, or ask for fewer modes."
    )
    return False


def bytes_per_rank(
    settings: Settings, plans: Sequence[QuarkPlan], grid: Sequence[int], has_room: bool = True
) -> float:
    """An estimate of a run's peak. If it `has_room`, it may find low modes without being asked."""
    parameters = settings.parameters
    size, survey = parameters.lattice.size, SurveyParameters.of(parameters)
    # Links and momenta at both ends of a trajectory, and links that the force has moved.
    held = 4 * _MATRIX * (4 + (parameters.md.integrator in ("force-gradient", PROCESSED)))
    if parameters.quarks and is_tuned(parameters):  # The warm-up also runs some backwards.
        held += 4 * _MATRIX
    factors = [factor for plan in plans for factor in plan.factors]
    held += _QUARK * sum(factor.pseudofermions for factor in factors)
    work = _measuring(survey, size, modes := _modes(survey, size, has_room))
    if tries_lengths(settings.request):
        work = max(work, _FLOWING * _MATRIX)
    one_loop = parameters.gauge.action == "symanzik" and parameters.gauge.coefficients != "tree"
    if one_loop and not parameters.uses_heatbath:
        work = max(work, _in_force(parameters) * _CORNERS)
    if parameters.quarks:
        sources = _sources(plans)
        vectors = [_vectors(r, sources) for f in factors for r in f.functions.values()]
        work = max(work, _updating(parameters, _QUARK * max(vectors, default=0)))
    return _total(held, work, size, grid) + FOR_A_PAIR * modes**2


def bytes_to_measure(
    survey: SurveyParameters, size: Sequence[int], grid: Sequence[int], has_room: bool = True
) -> float:
    """The same for a job that reads fields and measures them."""
    work = _measuring(survey, size, modes := _modes(survey, size, has_room))
    return _total(4 * 4 * _MATRIX, work, size, grid) + FOR_A_PAIR * modes**2


def bytes_of_modes(count: int) -> float:
    """For each site: so many low modes in single precision, and the vectors that work with them."""
    return _QUARK * (count / 2 + _BESIDE_MODES) if count else 0.0


def _total(held: float, work: float, size: Sequence[int], grid: Sequence[int]) -> float:
    extents = [extent // parts for extent, parts in zip(size, grid, strict=True)]
    # A halo is a block deep. It has the edges, and few further corners.
    faces = [4 / n for n, parts in zip(extents, grid, strict=True) if parts > 1]
    halo = sum(faces) + sum(a * b for a, b in combinations(faces, 2)) / 2
    return PROGRAM + (_TABLES + held + work * (1 + halo)) * math.prod(extents)


class _Matrices(NamedTuple):
    """How many there are at a site, for a quark action."""

    hops: int
    packed: float  # in an operator
    smeared: int
    starts: int  # of the earlier stages of the smearing
    smearing: int  # at most, while it goes on
    force: int  # at most, on the way back


def _matrices(survey: SurveyParameters) -> _Matrices:
    action = survey.fermions.staggered
    hops = 8 * len(action.lengths)
    short = action.special_unitary and not any(q.variant.has_phases for q in survey.species)
    count, starts, smearing, force = 4, 0, 0, 0
    for stage in action.smearing:
        smearing = max(smearing, forwards(stage, count).peak)
        force = max(force, 4 + starts + backwards(stage, count).peak)
        count, starts = len(forwards(stage, count).bundles[-1]), starts + count
    return _Matrices(hops, hops * (13 / 18 if short else 1), count, starts, smearing, force)


def _measuring(survey: SurveyParameters, size: Sequence[int], modes: int) -> float:
    """The bytes a site that the hungriest measurement holds, or the making of an operator."""
    m, context = _matrices(survey), context_of(survey, size)
    each = Bytes(
        matrix=_MATRIX,
        vector=_QUARK,
        hops=_MATRIX * (m.hops + 8),
        operator=_MATRIX * (m.smeared + 1.5 * m.packed),
        solves=lambda sources, shifts: _QUARK * _in_solves(sources, shifts),
        most_sources=MOST_SOURCES,
    )
    # The operators stay until the last measurement has ended.
    kept = each.operator if survey.quarks else 0
    needs = [
        one.memory(context, each) + (0 if one.needs_quarks or one.in_csv else kept)
        for one in survey.taken
    ]
    making = max(m.smearing, m.smeared + 8 + m.packed) if survey.quarks else 6
    return max(_MATRIX * making, 0.0, *needs) + bytes_of_modes(modes)


def _modes(survey: SurveyParameters, size: Sequence[int], has_room: bool) -> int:
    """The most that its measurements may hold."""
    volume, most = math.prod(size), 0
    users = [one for one in survey.taken if isinstance(one, UsesModes)]
    for one, variant in product(users, {quark.variant for quark in survey.species}):
        masses = [quark.mass for quark in survey.species if quark.variant == variant]
        count = most_modes(one.modes, volume, min(masses))
        work = one.demand(masses, survey.solver.action_tolerance)
        if one.modes != "auto" or (has_room and work.may_repay(count, volume)):
            most = max(most, count)
    return most


def _updating(parameters: Parameters, solving: float) -> float:
    """The same for the solves and the forces of a trajectory."""
    m, variants = (
        _matrices(SurveyParameters.of(parameters)),
        {q.variant for q in parameters.species},
    )
    in_force = _in_force(parameters)
    gathering = in_force * (m.starts + m.smeared + len(variants) * m.hops / 2 + m.packed)
    return max(
        _MATRIX * (m.smeared + 1.5 * m.packed) + solving,
        in_force * m.force,
        gathering + max(in_force * 8, solving),
    )


def _in_force(parameters: Parameters) -> float:
    """The bytes of a matrix."""
    return _MATRIX * (1 if parameters.force_precision == "double" else 0.5)


def _sources(plans: Sequence[QuarkPlan]) -> int:
    """A heatbath without an approximation of its own has two for each pseudofermion."""
    factors = [factor for plan in plans for factor in plan.factors]
    return sum(factor.pseudofermions * (1 if factor.sampler else 2) for factor in factors)


def _vectors(r: Approximation, sources: int) -> int:
    return _in_solves(sources, r.degree[1]) if isinstance(r, Rational) else 6 * r.degree[0]


def _in_solves(sources: int, shifts: int) -> int:
    sources = min(sources, MOST_SOURCES)
    return sources * (basis_size(shifts, sources) + 2 * shifts + 2)
