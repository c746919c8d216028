"""The Wilson flow (Lüscher, arXiv:1006.4518), with the clover's energy and topological charge."""

import math
from collections.abc import Iterator
from itertools import pairwise

from prhmc.domain import storage
from prhmc.fields.gauge import GaugeField
from prhmc.kernels.algebra import tally_dot
from prhmc.kernels.gauge import push_by_plaquettes
from prhmc.kernels.jit import Field
from prhmc.kernels.maps import imaginary_parts
from prhmc.paths.tape import Matrices
from prhmc.paths.walks import MU, NU, RHO, walk

# Third-order Runge–Kutta: each stage keeps so much of the last generator, and adds so much force.
_STAGES = (0, 1 / 4), (-17 / 9, 8 / 9), (-1, 3 / 4)


def wilson_flow(links: GaugeField, time: float, step: float) -> Iterator[dict[str, float]]:
    """Measure at t = 0 and after each of the equal steps, which are at most `step`. Collective."""
    count = math.ceil(time / step - 1e-9)
    links, generator = links.copy(), storage.zeros(*links.data.shape[:2])
    for n in range(count + 1):
        for keep, weight in _STAGES if n else ():
            generator *= keep
            for part in links.lattice.gauge_stencil.overlapped(links.data):
                push_by_plaquettes(generator, 3 * weight * time / count, links.data, *part)
            links.drift(1.0, generator)
        energy, charge = energy_and_charge(links)
        yield {
            "time": round(time * n / max(count, 1), 12),
            "energy": energy,
            "topological_charge": charge,
        }


def energy_and_charge(links: GaugeField) -> tuple[float, float]:
    """The mean of E = Σ_(μ<ν) tr F_μν², and Q = Σ ε_μνρσ tr F_μν F_ρσ / 32π². Collective."""
    lattice, u = links.lattice, Matrices.of(links)
    (f01, f12, f23, f30), (f02, f13, _, _) = _clovers(u, NU), _clovers(u, RHO)

    def trace(a: Field, b: Field) -> float:
        return lattice.total(lambda tally: tally_dot(tally, a, b))

    energy = sum(trace(f, f) for f in (f01, f12, f23, f30, f02, f13)) / lattice.volume
    return energy, (trace(f01, f23) - trace(f02, f13) - trace(f30, f12)) / (4 * math.pi**2)


def _clovers(u: Matrices, nu: int) -> list[Field]:
    """The Hermitian field strength F_μν for each μ, from the four plaquettes round a site."""
    leaves = u.zeros()
    for a, b in pairwise([MU, nu, -MU, -nu, MU]):
        walk(u, a, b, -a, -b, add_to=leaves)
    imaginary_parts(leaves.data, leaves.data)
    tiles = leaves.data.reshape(2 * len(leaves.data), 4, -1, 8)
    return [tiles[:, mu] / 4 for mu in range(4)]
