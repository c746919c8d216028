"""The one-link staggered operator.

    (Dψ)(x) = ½ Σ_μ η_μ(x) [U_μ(x) ψ(x+μ) − U_μ†(x−μ) ψ(x−μ)],   η_μ = (−1)^(x_0 + … + x_(μ−1)),

with ψ antiperiodic in t. D links even sites to odd ones. On the even sites K = −D_eo D_oe is
Hermitian and not negative, and M = K + m².
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numba import types

from prhmc.domain.lattice import Lattice, aligned_zeros
from prhmc.domain.sites import EVEN, ODD
from prhmc.domain.stencil import STENCIL, Stencil, finish_exchange, start_exchange, update_halos
from prhmc.fields.gauge import GaugeField
from prhmc.fields.quark import QuarkSpace
from prhmc.kernels.dslash import HOPS, dslash, pack_links, push_by_hops
from prhmc.kernels.gauge import BACKWARD, DISPLACEMENTS, FORWARD
from prhmc.kernels.jit import LINKS, VECTOR, Complexes, Reals, kernel


class Hop(NamedTuple):
    """The half of D that ends on the sites of one parity."""

    packed: Complexes
    stencil: Stencil


HOP = types.NamedTuple((LINKS, STENCIL), Hop)


@kernel(HOP, VECTOR, VECTOR)
def apply_hop(hop: Hop, out: Complexes, source: Complexes) -> None:
    """out = D source. The interior is done while the source's halo travels. Collective."""
    stencil = hop.stencil
    sites, neighbours = stencil.sites, stencil.neighbours
    start_exchange(stencil, source)
    dslash(out, source, hop.packed, sites, neighbours, 0, stencil.interior)
    finish_exchange(stencil)
    dslash(out, source, hop.packed, sites, neighbours, stencil.interior, len(sites))


@dataclass(frozen=True)
class Dirac:
    """D on one gauge field. Its methods are collective."""

    space: QuarkSpace
    to_even: Hop
    to_odd: Hop

    def d_eo(self, odd: Complexes, out: Complexes | None = None) -> Complexes:
        out = self.space.zeros() if out is None else out
        apply_hop(self.to_even, out, odd)
        return out

    def d_oe(self, even: Complexes, out: Complexes | None = None) -> Complexes:
        out = self.space.zeros() if out is None else out
        apply_hop(self.to_odd, out, even)
        return out

    def shifted(self, shift: float, even: Complexes) -> Complexes:
        """(K + shift) even."""
        twice = self.d_eo(self.d_oe(even))
        return self.space.combine(shift, even, -1.0, twice, out=twice)


class OneLink:
    """Builds the operator from links, and gives its derivative with respect to them."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        self.space = QuarkSpace(lattice, DISPLACEMENTS[:HOPS])
        self._phases = _phases(lattice)
        self._gauge_sites = [
            lattice.sites.index(sites.coordinates).astype(np.int32) for sites in lattice.parities
        ]
        # The packed links follow the even stencil's rows, then the odd one's.
        self._rows = np.empty(len(lattice.sites), dtype=np.int32)
        order = [self._gauge_sites[p][self.space.stencils[p].sites] for p in (EVEN, ODD)]
        self._rows[np.concatenate(order)] = np.arange(len(lattice.sites))

    def operator(self, links: GaugeField) -> Dirac:
        """D on these links. Collective."""
        packed = aligned_zeros(len(self._rows) + 1, HOPS, 3, 3)  # One row pads the last load.
        for part in self.lattice.gauge_stencil.overlapped(links.data):
            pack_links(packed, self._rows, links.data, self._phases, *part)
        even, odd = self.space.stencils
        return Dirac(self.space, Hop(packed, even), Hop(packed[len(even.sites) :], odd))

    def push(
        self,
        momenta: Complexes,
        step: float,
        links: GaugeField,
        weights: Reals,
        odd: Complexes,
        even: Complexes,
    ) -> None:
        """Add step × the force of S = Σ_n weights[n] Re odd[n]† D even[n]. Collective.

        The stacks of fields `odd` and `even` are held fixed.
        """
        # D₋ = −D₊†, so the backward hops from odd sites are forward hops from even ones.
        for parity, here, ahead, sign in (ODD, odd, even, 1), (EVEN, even, odd, -1):
            push = partial(push_by_hops, momenta, sign * step, links.data, self._phases)
            stencil = self.space.stencils[parity]
            update_halos(stencil, ahead[:-1])
            for part in stencil.overlapped(ahead[-1]):
                push(self._gauge_sites[parity], weights, here, ahead, *part)


def _phases(lattice: Lattice) -> Reals:
    """The factor of each hop from each site: ±½ η_μ, with a sign across the t boundary."""
    x = lattice.sites.coordinates + lattice.origin
    eta = 1 - 2 * ((np.cumsum(x, axis=1) - x) % 2)
    phases = np.empty((len(x), HOPS))
    phases[:, FORWARD : FORWARD + 4], phases[:, BACKWARD : BACKWARD + 4] = eta / 2, -eta / 2
    phases[x[:, 3] == lattice.size[3] - 1, FORWARD + 3] *= -1
    phases[x[:, 3] == 0, BACKWARD + 3] *= -1
    return phases
