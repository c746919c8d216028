"""A model of a trajectory on many ranks: measured work, plus messages that nothing hides."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from prhmc.domain.grid import choose_grid


@dataclass(frozen=True)
class Model:
    site_seconds: Mapping[int, float]  # of a trajectory on one rank, by the number of sites
    traffic: Mapping[str, float]  # of a trajectory, as `prhmc bench` counts it
    latency: float  # seconds
    bandwidth: float  # bytes a second, for each rank

    def seconds(self, size: Sequence[int], ranks: int) -> float:
        grid, sites = choose_grid(size, ranks, None), math.prod(size) / ranks
        volumes = sorted(self.site_seconds)
        each = np.interp(math.log(sites), np.log(volumes), [self.site_seconds[v] for v in volumes])
        cuts = [(extent // parts, parts) for extent, parts in zip(size, grid, strict=True)]
        messages = sum(min(2, parts - 1) for _, parts in cuts)  # Two ranks exchange only one.
        blocks = sum(2 * sites / (8 * extent) for extent, parts in cuts if parts > 1)
        halos = self.traffic["exchanges"] * messages * self.latency
        halos += self.traffic["bytes_per_face_block"] * blocks / self.bandwidth
        sums = self.traffic["sums"] * math.ceil(math.log2(ranks)) * self.latency
        return float(each * sites + halos + sums)


def grown(size: Sequence[int], ranks: int) -> tuple[int, ...]:
    """A lattice that gives each rank as many sites as `size` has. The shortest extent grows."""
    extents, factor = list(size), 2
    while ranks > 1:
        if ranks % factor:
            factor += 1
            continue
        extents[min(range(4), key=lambda mu: (extents[mu], -mu))] *= factor
        ranks //= factor
    return tuple(extents)
