"""The way from a hot or cold start towards equilibrium, by cheap means. Nothing is collective.

On random links, solves with light quarks are at their slowest and their forces at their wildest.
So a hot start first runs without quarks, and then with heavy ones that get lighter. Both favour
the disordered phase. A cold start must stay ordered, so its quarks have their true masses.
"""

import math
from collections import Counter

from prhmc.parameters import Parameters
from prhmc.parameters.keys import filled
from prhmc.tuning.guesses import cautious_steps
from prhmc.tuning.recipes import Recipe

_HEAVY, _LIGHTER = 0.25, 4  # the first mass, and the ratio from one to the next
_WITHOUT_QUARKS, _AT_EACH_MASS = 6, 8  # trajectories
# At the true masses, on a small lattice. That would change its phase if it were given much longer.
_AFTER_HOT, _AFTER_COLD = 16, 12
_NARROWEST = 6
_LEAST_VOLUME, _LEAST_WORK = 6**4, 1e5  # the latter is the volume over the lightest mass
_ROOM = 200  # in run.max_thermalization


def pays(request: Parameters) -> bool:
    """Whether a new chain begins so."""
    run = request.run
    if not request.quarks or run.thermalization != "auto" or run.warm_up < _ROOM:
        return False
    lightest = min(quark.mass for quark in request.quarks)
    costly = lightest < _HEAVY and request.volume >= max(_LEAST_VOLUME, _LEAST_WORK * lightest)
    return costly and "start" not in run.paths and bool(floors(request))


def small_size(request: Parameters) -> tuple[int, ...] | None:
    """A lattice that tiles this one and has about its physics, if any is much smaller."""
    *space, time = size = request.lattice.size
    # The shortest extent is the temperature's, unless it lies in space.
    narrowest = max(_NARROWEST, time if time < min(space) else 0)
    small = [
        max((n for n in range(narrowest, extent, 2) if extent % n == 0), default=extent)
        for extent in size
    ]
    if request.fermions.magnetic_flux:  # Its quanta would not fit a part of the plane.
        small[:2] = size[:2]
    return tuple(small) if 4 * math.prod(small) <= request.volume else None


def floors(request: Parameters) -> list[float]:
    """For each trajectory, the least mass that a quark gets. Infinity stands for no quarks."""
    on_small = bool(small_size(request))
    if request.run.start == "cold":
        return [0.0] * _AFTER_COLD * on_small
    found, mass = [math.inf] * _WITHOUT_QUARKS, _HEAVY
    while mass > 2 * min(quark.mass for quark in request.quarks):
        found, mass = found + [mass] * _AT_EACH_MASS, mass / _LIGHTER
    return found + [0.0] * _AFTER_HOT * on_small


def floor_after(request: Parameters, trajectory: int) -> float:
    """That of the next trajectory."""
    return next(iter(floors(request)[trajectory:]), 0.0)


def eased(request: Parameters, floor: float) -> Parameters:
    """The physics with no quark below the floor, and an algorithm that is rough but stable.

    The gauge action stays the chain's own, so a defect need not fit the small lattice.
    """
    flavors = Counter[tuple[float, float, float, float]]()
    for quark in request.quarks if floor < math.inf else ():
        flavors[max(quark.mass, floor), quark.naik, quark.imaginary_mu, quark.charge] += (
            quark.flavors
        )
    names = "mass", "naik_epsilon", "imaginary_mu", "charge"
    quarks = [dict(zip(names, kind, strict=True), flavors=n) for kind, n in flavors.items()]
    limit = request.solver.max_iterations
    rough = Parameters.model_validate(
        {
            "lattice": {"size": small_size(request) or request.lattice.size},
            "gauge": request.gauge.model_dump(exclude_unset=True, exclude={"defect_size"}),
            **({"fermions": request.fermions, "quarks": quarks} if quarks else {}),
            "md": {"integrator": "omelyan", "gauge_steps": 1},
            "accept": {"method": "none"},
            "solver": {"force_tolerance": 3e-3, "action_tolerance": 1e-4, "max_iterations": limit},
        }
    )
    rough = filled(rough, Recipe.guess(rough).keys(rough))
    return rough.with_md(steps=cautious_steps(rough))
