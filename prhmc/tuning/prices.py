"""What a trajectory costs, from counts and a fixed table. Nothing here is collective.

A clock would make the warm-up's choices depend on the machine and the ranks. The prices are
nanoseconds a site on the core of docs/results.md, and only their ratios matter.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from prhmc.actions.gauge import GaugeAction
from prhmc.actions.quarks import QuarkAction
from prhmc.paths.quarks import Staggered
from prhmc.paths.schedule import Schedule, backwards, forwards, pushing
from prhmc.update.integrator import Integrator

_PRODUCT, _COPY, _FUNCTION = 3.7, 2.3, 110  # of a matrix, in single precision
_DRIFT, _GAUGE_FORCE = 85, 60  # the latter without its loops
_HOP_IN_FORCE, _HOP_A_POLE = 30, 3
_PRECISE = 2.0  # a solve of the heatbath or the action, over one of a force
# These nanoseconds are spent in Python, once for all sites.
_CALL, _QUARK_CALL, _FIELD_CALL = 2e4, 3e5, 3e5


class Solves(NamedTuple):
    iterations: int
    passes: int


class Price(NamedTuple):
    ends: float  # the heatbath and the action
    dynamics: float


def price(
    integrator: Integrator,
    gauge: GaugeAction,
    quarks: QuarkAction | None,
    volume: int,
    precise: Solves,
    rough: Solves,
) -> Price:
    """Of a trajectory that needed these solves."""
    finest = len(integrator.scales) - 1
    gauge_force = _GAUGE_FORCE + _sweeps(pushing(gauge.quick_loops)) + _CALL / volume

    @cache
    def force(*levels: int) -> float:
        return _quark_force(quarks, levels, volume) + gauge_force * (finest in levels)

    dynamics = sum(
        _DRIFT
        + force(*(kick.level for kick in kicks if not kick.lead))
        + sum(2 * force(kick.level) + _DRIFT for kick in kicks if kick.lead)
        for kicks, _ in integrator.moves()
    )
    ends = 4 * gauge_force
    if quarks:
        action = quarks.fermions.action
        smearing = sum(_sweeps(forward) for forward, _ in _stages(action))
        ends += 2 * smearing + _PRECISE * _solves(quarks, precise)
        ends += 4 * len(quarks.fields) * _FIELD_CALL / volume
        dynamics += _solves(quarks, rough)
    return Price(ends, dynamics)


def _solves(quarks: QuarkAction, solves: Solves) -> float:
    """A pass reads the links, mostly behind the arithmetic. Those in SU(3) have two rows."""
    action = quarks.fermions.action
    short = action.special_unitary and not any(f.plan.variant.has_phases for f in quarks.fields)
    hops = 8 * len(action.lengths)
    links = hops * (0.4 if short else 1.0)
    return solves.passes * links + solves.iterations * (2 + 1.3 * hops)


def _quark_force(quarks: QuarkAction | None, levels: Sequence[int], volume: int) -> float:
    """Without its solves. Time scales that kick together share the smearing."""
    if not (quarks and (fields := [field for field in quarks.fields if field.level in levels])):
        return 0.0
    action = quarks.fermions.action
    poles = sum(max(field.factor.force.degree) for field in fields)
    smearing = sum(_sweeps(forward) + _sweeps(back) for forward, back in _stages(action))
    # Each set of phases needs an operator of its own.
    operators = len({field.plan.variant._replace(naik=0.0) for field in fields})
    hopping = 8 * len(action.lengths) * (operators * _HOP_IN_FORCE + poles * _HOP_A_POLE)
    return smearing + hopping + (_QUARK_CALL + len(fields) * _FIELD_CALL) / volume


def _stages(action: Staggered) -> Sequence[tuple[Schedule, Schedule]]:
    stages, count = [], 4
    for stage in action.smearing:
        stages.append((forwards(stage, count), backwards(stage, count)))
        count = len(stages[-1][0].bundles[-1])
    return stages


def _sweeps(schedule: Schedule) -> float:
    def one(operation: str) -> float:
        if operation.startswith(("a ", "a† ")):
            return _PRODUCT
        return _COPY if operation.startswith(("hop", "combine", "dagger", "push")) else _FUNCTION

    return sum(one(i.operation) for sweep in schedule.sweeps for i in sweep.instructions)
