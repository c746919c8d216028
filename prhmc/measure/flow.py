"""Gradient flows (Lüscher, arXiv:1006.4518), with the clover's energy and topological charge."""

import math
from collections.abc import Callable, Iterator
from itertools import combinations

from prhmc.actions.gauge import GaugeAction
from prhmc.domain import storage
from prhmc.domain.rng import Rng
from prhmc.fields import programs
from prhmc.fields.gauge import GaugeField
from prhmc.kernels.jit import Field
from prhmc.measure.subject import Subject
from prhmc.observables.flow import Flow, flow_times
from prhmc.observables.measurement import Arrays
from prhmc.paths.slopes import slopes_of
from prhmc.paths.tape import DIRECTIONS, ONE, Matrices, Matrix, step, total
from prhmc.paths.walks import SIGNS, clover, walk

# Third-order Runge–Kutta: each stage keeps so much of the last generator, and adds so much force.
_STAGES = (0, 1 / 4), (-17 / 9, 8 / 9), (-1, 3 / 4)
# The links follow the force of an action whose plaquettes have the weight β/3.
_WILSON, _SYMANZIK = GaugeAction(beta=3.0), GaugeAction.tree_level(beta=5.0, u0=1.0)


def _zeuthen_slopes(u: Matrices) -> Matrices:
    """Symanzik's force Z_μ, plus 1/12 of its second difference along μ (arXiv:1508.05552)."""
    slopes = slopes_of(u, _SYMANZIK.loops(u), [ONE])

    def improved(mu: int) -> Matrix:
        z = (u[mu] @ slopes[mu].dagger()).kept()  # The force is its traceless imaginary part.
        hops = {sign: walk(u, (mu, sign)) for sign in SIGNS}
        beside = total(hop @ z.at(step(mu, sign)) @ hop.dagger() for sign, hop in hops.items())
        return (z + 1 / 12 * (beside - 2 * z)).kept().dagger() @ u[mu]

    return [improved(mu) for mu in DIRECTIONS]


def _add_zeuthen_force(out: Field, weight: float, links: GaugeField) -> None:
    bundles = [links.bundle()]
    bundles.append(programs.compute(links.lattice, _zeuthen_slopes, bundles[0]))
    programs.push(links.lattice, out, -weight * _SYMANZIK.beta / 3, None, bundles)


_FORCES: dict[str, Callable[[Field, float, GaugeField], None]] = {
    "wilson": _WILSON.add_force,
    "symanzik": _SYMANZIK.add_force,
    "zeuthen": _add_zeuthen_force,
}


def take(measurement: Flow, subject: Subject, rng: Rng) -> Arrays:
    links = subject.links.copy()
    rows = list(gradient_flow(links, measurement.time, measurement.step, measurement.action))
    return {array: [row[array] for row in rows] for array in measurement.arrays}


def gradient_flow(
    links: GaugeField, time: float, step: float, action: str = "wilson"
) -> Iterator[dict[str, float]]:
    """Let these links flow in place, in equal steps of at most `step`. Collective.

    It measures at t = 0 and after each step.
    """
    times = flow_times(time, step)
    count, generator = len(times) - 1, storage.zeros(*links.data.shape[:2])
    for n in range(count + 1):
        for keep, weight in _STAGES if n else ():
            generator *= keep
            _FORCES[action](generator, weight * time / count, links)
            links.drift(1.0, generator)
        energy, charge = energy_and_charge(links)
        yield {"time": times[n], "energy": energy, "topological_charge": charge}


def energy_and_charge(links: GaugeField) -> tuple[float, float]:
    """The mean of E = Σ_(μ<ν) tr F_μν², and Q = Σ ε_μνρσ tr F_μν F_ρσ / 32π². Collective."""
    energy, charge = programs.sum_of_traces(links.lattice, _densities, links.bundle())
    return -energy / links.lattice.volume, -charge / (4 * math.pi**2)


def _densities(u: Matrices) -> Matrices:
    """They are made of G = iF."""
    g = {plane: clover(u, *plane) for plane in combinations(range(4), 2)}
    charge = g[0, 1] @ g[2, 3] - g[0, 2] @ g[1, 3] + g[0, 3] @ g[1, 2]
    return [total(f @ f for f in g.values()), charge]
