"""The force of quark bilinears on the links, for any staggered action. All of it is collective."""

from collections.abc import Sequence
from itertools import product

from numpy.typing import DTypeLike

from prhmc.domain import storage
from prhmc.fields import programs
from prhmc.fields.gauge import GaugeField
from prhmc.kernels.bundles import TILE
from prhmc.kernels.jit import Field
from prhmc.operators.dirac import Bilinear
from prhmc.operators.phases import pull_back_phases
from prhmc.operators.staggered import Fermions, Operators, forward_hops
from prhmc.paths.quarks import Variant


class Force(Operators):
    """Operators of these variants, which also gather the slopes of an action."""

    def __init__(
        self, fermions: Fermions, links: GaugeField, variants: Sequence[Variant], dtype: DTypeLike
    ) -> None:
        super().__init__(fermions, links, dtype)
        if fermions.action.smearing:
            links.remembered.clear()  # A force needs the room.
        self._bundles = list(self._smearings())
        self._smeared = self._bundles[-1]
        self._variants = tuple(dict.fromkeys(variants))
        self._size = 4 * TILE * len(fermions.action.lengths)  # of one operator's slopes
        shape = links.lattice.blocks, self._size * len(self._variants)
        self._slopes = storage.zeros(*shape, dtype=dtype)

    def add(self, variant: Variant, term: Bilinear) -> None:
        """Count a bilinear of the operator of this variant towards the action."""
        adder = self._fermions.slope_adders[self._dtype]
        adder.add(self._slopes, self._size * self._variants.index(variant), term)

    def push(self, momenta: Field, step: float) -> None:
        """Add step × the force of those terms, in one pass back through the smearing. Only once."""
        action, lattice = self._fermions.action, self._fermions.lattice
        for group, (variant, length) in enumerate(product(self._variants, action.lengths)):
            if variant.has_phases:
                pull_back_phases(lattice, self._slopes, 4 * group, variant, length)
        stages = list(action.smearing)
        if action.with_naik or len(self._variants) > 1:  # This stage adds up the variants' slopes.
            stages.append(forward_hops(action, tuple(variant.naik for variant in self._variants)))
        links, arguments, slopes = self._bundles[0], self._bundles[: len(stages)], [self._slopes]
        # Hold no field longer than a stage needs it.
        del self._bundles, self._smeared, self._slopes, self._latest
        for stage in reversed(stages):
            slopes.append(programs.pull_back(lattice, stage, [arguments.pop(), slopes.pop()]))
        programs.push(lattice, momenta, step, None, [links, *slopes])
