"""The operators of any staggered action. Everything here is collective."""

from collections import deque
from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np
from numpy.typing import DTypeLike

from prhmc.domain import storage
from prhmc.domain.lattice import Lattice
from prhmc.domain.pattern import Read
from prhmc.domain.sites import Sites
from prhmc.domain.stencil import landings
from prhmc.fields import programs
from prhmc.fields.gauge import GaugeField
from prhmc.fields.quark import QuarkSpace
from prhmc.kernels.blocks import MATRIX
from prhmc.kernels.dslash import pack_links
from prhmc.kernels.hops import SHORT_LINK
from prhmc.kernels.jit import Field
from prhmc.kernels.simd import LANES
from prhmc.operators.dirac import EvenOddDirac
from prhmc.operators.phases import apply_phases
from prhmc.operators.slopes import SlopeAdder
from prhmc.paths.quarks import Staggered, Variant
from prhmc.paths.tape import DIRECTIONS, Formula, Matrices, step


class Fermions:
    """A quark action on a lattice."""

    def __init__(self, action: Staggered, lattice: Lattice) -> None:
        self.action, self.lattice, self.space = action, lattice, QuarkSpace(lattice)
        hops = [step(mu, sign * n) for n in action.lengths for sign in (1, -1) for mu in DIRECTIONS]
        self.stencil = lattice.stencil([blocks for hop in hops for blocks, _ in landings(hop)])
        self.transfer, _ = self.stencil.transfer([Read(0, hop) for hop in hops])
        signs = _signs(lattice, action.lengths)
        self.signs = {np.dtype(t): storage.copy(signs, t) for t in (np.float64, np.float32)}
        self.slope_adders = {
            dtype: SlopeAdder(self.stencil, self.transfer, each)
            for dtype, each in self.signs.items()
        }

    def on(self, links: GaugeField) -> "Operators":
        return Operators(self, links)

    def operator(
        self,
        links: GaugeField,
        dtype: DTypeLike = np.float64,
        naik: float = 0.0,
        imaginary_mu: float = 0.0,
        flux: int = 0,
    ) -> EvenOddDirac:
        return Operators(self, links, dtype).dirac(Variant(naik, imaginary_mu, flux))


class Operators:
    """The quarks' operators on one gauge field, which is smeared once, in the given precision."""

    def __init__(
        self, fermions: Fermions, links: GaugeField, dtype: DTypeLike = np.float64
    ) -> None:
        self._fermions, self._links, self._dtype = fermions, links, np.dtype(dtype)
        self._latest: tuple[Variant, EvenOddDirac] | None = None

    def _smearings(self) -> Iterator[Field]:
        """The links, and the result of each stage."""
        yield (bundle := self._links.bundle(self._dtype))
        for stage in self._fermions.action.smearing:
            yield (bundle := programs.compute(self._fermions.lattice, stage, bundle))

    @cached_property
    def _smeared(self) -> Field:
        """The action, the acceptance, the measurements and the next heatbath often share it."""
        action = self._fermions.action
        if not action.smearing:
            return self._links.bundle(self._dtype)
        how = action, self._dtype
        return self._links.derived(how, lambda: deque(self._smearings(), maxlen=1).pop())

    def dirac(self, variant: Variant) -> EvenOddDirac:
        """D for one kind of quark. Asking again for the same is free."""
        if not (self._latest and self._latest[0] == variant):
            self._latest = None  # to free its memory first
            self._latest = variant, self.mu_derivative(variant, 0)
        return self._latest[1]

    def mu_derivative(self, variant: Variant, order: int) -> EvenOddDirac:
        """∂ⁿD/∂θⁿ for n = order. It is built anew each time, and D itself is that of order 0."""
        fermions, stencil, smeared = self._fermions, self._fermions.stencil, self._smeared
        action, lattice, phased = fermions.action, fermions.lattice, variant.has_phases or order
        # Two rows fix the third only in SU(3), and a phase leads out of it.
        link = SHORT_LINK if action.special_unitary and not phased else MATRIX
        packed = storage.empty(
            2 * lattice.blocks, 8 * len(action.lengths) * link, dtype=self._dtype
        )
        for group, length in enumerate(action.lengths):
            hops = programs.compute(lattice, _both_ways(action, variant.naik, group), smeared)
            if phased:
                apply_phases(lattice, hops, variant, length, order)
            pack_links(packed, group, fermions.signs[self._dtype], hops, stencil.order)
            del hops
        return EvenOddDirac(fermions.space, packed, stencil, fermions.transfer)


@cache
def forward_hops(action: Staggered, naiks: tuple[float, ...]) -> Formula:
    """From the smeared matrices to those of the forward hops, for each Naik correction."""
    with_naik = action.with_naik or (lambda smeared, _: smeared)
    return lambda smeared: [m for naik in naiks for m in with_naik(smeared, naik)]


@cache
def _both_ways(action: Staggered, naik: float, group: int) -> Formula:
    """The same for one correction and one length, followed by the backward hops."""

    def formula(smeared: Matrices) -> Matrices:
        ahead = forward_hops(action, (naik,))(smeared)[4 * group : 4 * group + 4]
        back = (step(mu, -action.lengths[group]) for mu in DIRECTIONS)
        return [*ahead, *(m.at(there).dagger() for m, there in zip(ahead, back, strict=True))]

    return formula


def _signs(lattice: Lattice, lengths: tuple[int, ...]) -> Field:
    """The factor of each hop: ±½ η_μ, with a sign for each crossing of the t boundary.

    It depends on a block only through its time, so one column of blocks along t will do.
    """
    x = Sites((2, 2, 2, lattice.extents[3])).coordinates + lattice.origin
    eta = 1 - 2 * ((np.cumsum(x, axis=1) - x) % 2)
    groups = []
    for hop in (sign * length for length in lengths for sign in (1, -1)):
        signs = np.sign(hop) * eta / 2
        signs[:, 3] *= 1 - 2 * ((x[:, 3] + hop) // lattice.size[3] % 2)
        groups.append(signs)
    table = np.hstack(groups).reshape(-1, 2, LANES, 8 * len(lengths))  # (t, parity, lane, hop)
    return storage.copy(table.transpose(0, 3, 1, 2)).reshape(len(table), -1, LANES)
