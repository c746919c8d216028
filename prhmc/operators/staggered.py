"""The staggered quark actions. Each says which matrices its hops carry, and the rest is shared."""

from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from prhmc.domain import storage
from prhmc.domain.lattice import Lattice
from prhmc.domain.sites import EVEN, ODD, Sites
from prhmc.fields.gauge import GaugeField
from prhmc.fields.quark import QuarkSpace
from prhmc.kernels.blocks import MATRIX
from prhmc.kernels.dslash import SHORT_LINK, add_slopes, landings, pack_links
from prhmc.kernels.jit import Field
from prhmc.kernels.simd import LANES
from prhmc.operators.dirac import Bilinear, Dirac
from prhmc.parameters import FermionsTable
from prhmc.paths.smearing import fat, stout
from prhmc.paths.tape import Matrices
from prhmc.paths.walks import MU, walk


class OneLink:
    """Hops of one link, on the links as they are. Creating one and its methods are collective."""

    lengths: tuple[int, ...] = (1,)  # of the hops
    special_unitary = True  # whether their matrices are in SU(3)

    def __init__(self, lattice: Lattice) -> None:
        self.lattice, self.space = lattice, QuarkSpace(lattice)
        self.stencil = lattice.stencil(landings(self.lengths))
        self.phases = _phases(lattice, self.lengths)

    def smear(self, u: Matrices) -> list[Matrices]:
        """The work that all quarks share."""
        return [u]

    def hoppings(self, smeared: list[Matrices], naik: float) -> list[Matrices]:
        """The matrices of one quark's hops, for each length."""
        return smeared

    def on(self, links: GaugeField, for_force: bool = False) -> "Operators":
        return Operators(self, links, for_force)

    def operator(self, links: GaugeField, dtype: DTypeLike = np.float64, naik: float = 0) -> Dirac:
        return self.on(links).dirac(naik, dtype)


class Stout(OneLink):
    def __init__(self, lattice: Lattice, steps: int, rho: float) -> None:
        super().__init__(lattice)
        self.steps, self.rho = steps, rho

    def smear(self, u: Matrices) -> list[Matrices]:
        for _ in range(self.steps):
            u = stout(u, self.rho)
        return [u]


class Hisq(OneLink):
    """Highly improved staggered quarks (hep-lat/0610092). `naik` is the correction ε."""

    lengths = 1, 3
    special_unitary = False

    def smear(self, u: Matrices) -> list[Matrices]:
        w = fat(u, 1 / 8, 1 / 16, 1 / 64, 1 / 384, 0).unitary()
        return [w, fat(w, 1, 1 / 16, 1 / 64, 1 / 384, -1 / 8), walk(w, MU, MU, MU)]

    def hoppings(self, smeared: list[Matrices], naik: float) -> list[Matrices]:
        w, x, www = smeared
        return [w.zeros().add(1.0, x).add(naik / 8, w), w.zeros().add(-(1 + naik) / 24, www)]


def fermions_for(table: FermionsTable, lattice: Lattice) -> OneLink:
    if table.action == "stout":
        return Stout(lattice, table.stout_steps, table.stout_rho)
    return Hisq(lattice) if table.action == "hisq" else OneLink(lattice)


class Operators:
    """The quarks' operators on one gauge field, which is smeared once. Methods are collective."""

    def __init__(self, fermions: OneLink, links: GaugeField, for_force: bool) -> None:
        self._fermions, self._links = fermions, Matrices.of(links, for_force)
        self._latest: tuple[tuple[float, DTypeLike], list[Matrices], Dirac] | None = None

    @cached_property
    def _smeared(self) -> list[Matrices]:
        return self._fermions.smear(self._links)

    def dirac(self, naik: float = 0.0, dtype: DTypeLike = np.float64) -> Dirac:
        """D for a quark with this Naik correction. Asking again for the same is free."""
        if self._latest and self._latest[0] == (naik, dtype):
            return self._latest[2]
        self._latest, fermions = None, self._fermions
        hoppings, stencil = fermions.hoppings(self._smeared, naik), fermions.stencil
        # In single precision the arithmetic for the third row would cost more than its bytes.
        size = SHORT_LINK if fermions.special_unitary and np.dtype(dtype) == np.float64 else MATRIX
        packed = storage.empty(2 * len(stencil.order), 8 * size * len(hoppings), dtype=dtype)
        for group, matrices in enumerate(hoppings):
            for part in stencil.overlapped(matrices.data):
                pack_links(packed, size, group, fermions.phases, matrices.data, *part)
        self._latest = (naik, dtype), hoppings, Dirac(fermions.space, packed, stencil)
        return self._latest[2]

    def add_to_action(self, term: Bilinear) -> None:
        """Count a bilinear of the latest operator towards the force."""
        assert self._latest
        stencil, phases, (weights, odd, even) = self._fermions.stencil, self._fermions.phases, term
        # D₋ = −D₊†, so the backward hops from odd sites are forward hops from even ones.
        for parity, here, there, sign in (ODD, odd, even, 1), (EVEN, even, odd, -1):
            for part in stencil.overlapped(there):
                for group, matrices in enumerate(self._latest[1]):
                    slope = matrices.slope()
                    add_slopes(slope, group, phases, sign * weights, parity, here, there, *part)

    def push(self, momenta: Field, step: float) -> None:
        """Add step × the force of those terms, in one pass back through the smearing."""
        self._latest = None
        del self._smeared
        self._links.push(momenta, step)


def _phases(lattice: Lattice, lengths: tuple[int, ...]) -> Field:
    """The factor of each hop: ±½ η_μ, with a sign for each crossing of the t boundary.

    It depends on a block only through its time, so one column of blocks along t will do.
    """
    x = Sites((2, 2, 2, lattice.extents[3])).coordinates + lattice.origin
    eta = 1 - 2 * ((np.cumsum(x, axis=1) - x) % 2)
    groups = []
    for step in (sign * length for length in lengths for sign in (1, -1)):
        phases = np.sign(step) * eta / 2
        phases[:, 3] *= 1 - 2 * ((x[:, 3] + step) // lattice.size[3] % 2)
        groups.append(phases)
    table = np.hstack(groups).reshape(-1, 2, LANES, 8 * len(lengths))  # (t, parity, lane, hop)
    return storage.copy(table.transpose(0, 3, 1, 2)).reshape(len(table), -1, LANES)
