"""Random numbers as a pure function of seed, trajectory, purpose and global site.

There is no generator state, so nothing depends on the layout, on restarts, or on what else was
drawn. Asking a stream twice gives the same numbers: use a new purpose for each independent draw.
Nothing here is collective.
"""

import hashlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from prhmc.kernels.jit import Integers, Reals
from prhmc.kernels.philox import fill_uniform, make_gaussian

_NO_SITE = np.array([-1])


@dataclass(frozen=True)
class Rng:
    seed: int
    trajectory: int
    purpose: str = ""

    def sub(self, *names: str | int) -> Self:
        """An independent stream for a narrower purpose."""
        return replace(self, purpose="/".join([self.purpose, *map(str, names)]))

    @property
    def stream(self) -> NDArray[np.uint64]:
        """What a kernel needs to draw these numbers."""
        purpose = int.from_bytes(hashlib.sha256(self.purpose.encode()).digest()[:8], "little")
        return np.array([self.seed, purpose, self.trajectory], np.uint64)

    def uniform(self) -> float:
        """One number in [0, 1), the same on every rank."""
        return float(self.uniforms(_NO_SITE, 1)[0, 0])

    def uniforms(self, sites: Integers, count: int) -> Reals:
        """`count` numbers in [0, 1) for each of these global site indices."""
        numbers = np.empty((len(sites), count))
        fill_uniform(numbers, sites, self.stream)
        return numbers

    def gaussians(self, sites: Integers, pairs: int) -> Reals:
        """2 × `pairs` normal numbers of variance 1 for each of these global site indices."""
        numbers = self.uniforms(sites, 2 * pairs)
        make_gaussian(numbers)
        return numbers
