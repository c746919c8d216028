"""A model of a trajectory on many ranks: work as measured on one, plus what the messages add."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from prhmc.domain.grid import choose_grid
from prhmc.domain.pattern import Pattern
from prhmc.kernels.jit import Integers
from prhmc.performance.geometry import Halo, halo_of, leaves_node, nodes_of
from prhmc.performance.profile import Profile, Use

_WITHIN_NODE = 1e-6  # seconds for a round of a sum. It is assumed, and of little weight.


class Network(NamedTuple):
    latency: float  # the seconds of a small message
    bandwidth: float  # bytes a second for each rank, when all ranks of a node send
    overlap: float  # the share of the time for those bytes that can pass behind work

    def describe(self) -> str:
        return (
            f"{1e6 * self.latency:.3g} µs a message and {1e-9 * self.bandwidth:.3g} GB/s a rank, "
            f"of which {self.overlap:.0%} can overlap with work"
        )


class Prediction(NamedTuple):
    work: float
    halos: float
    sums: float


@dataclass(frozen=True)
class Model:
    alone: Mapping[int, Profile]  # measured on one rank, by the number of sites
    copying: float  # bytes a second, into a message and out of it again
    network: Network
    ranks_per_node: int = 1
    crowding: float = 1.0  # how much longer the work takes if the ranks of a node compete

    def predict(self, job: Profile, size: Sequence[int], ranks: int) -> Prediction:
        """The seconds of a trajectory that makes as many exchanges and sums as `job`."""
        grid = choose_grid(size, ranks, None)
        extents = tuple(extent // parts for extent, parts in zip(size, grid, strict=True))
        sharing, nodes = min(ranks, self.ranks_per_node), math.ceil(ranks / self.ranks_per_node)
        sweeps, rest = self._work(job, math.prod(extents), self.crowding if sharing > 1 else 1.0)
        a_sum = _rounds(nodes) * self.network.latency + _rounds(sharing) * _WITHIN_NODE
        homes, halos, sums = nodes_of(tuple(size), grid, self.ranks_per_node), 0.0, job.sums * a_sum
        for pattern, use in job.halos.items():
            halo = halo_of(pattern, extents, grid)
            copying, waiting = self._halo(halo, grid, homes, use, sweeps[pattern])
            halos += copying + waiting
            if pattern == job.commonest:
                # A sum is free in the messages of a halo that comes from all ranks.
                beside = self.network.overlap * min(a_sum, waiting / use.exchanges)
                sums -= job.sums_with_halos * (a_sum if len(halo.offsets) == ranks - 1 else beside)
        return Prediction(sum(sweeps.values()) + rest, halos, sums)

    def _work(self, job: Profile, sites: int, factor: float) -> tuple[dict[Pattern, float], float]:
        """The seconds of the sweeps during which each kind of halo travels, and of all other work.

        The caches make the time for a site depend on the volume, so it is interpolated. A small
        lattice needs fewer iterations than the job, so its solves are scaled up.
        """

        def here(seconds: Mapping[int, float]) -> float:
            volumes = sorted(seconds)
            each = [seconds[volume] / volume for volume in volumes] or [0.0]
            return factor * sites * float(np.interp(np.log(sites), np.log(volumes or [1]), each))

        sweeps = {}
        for pattern, use in job.halos.items():
            known = {n: run.halos[pattern] for n, run in self.alone.items() if pattern in run.halos}
            costs = {n: own.covered * use.half_bytes / own.half_bytes for n, own in known.items()}
            sweeps[pattern] = here(costs)
        rests = {}
        for volume, run in self.alone.items():
            solving = run.solving - (run.halos[run.commonest].covered if run.commonest else 0)
            rests[volume] = run.seconds - sum(own.covered for own in run.halos.values())
            rests[volume] += max(0, solving) * (job.sweeps / run.sweeps - 1)
        return sweeps, here(rests)

    def _halo(
        self, halo: Halo, grid: tuple[int, ...], nodes: Integers, use: Use, sweeps: float
    ) -> tuple[float, float]:
        """The copying and waiting in all exchanges of one kind. The slowest rank sets the pace."""
        latency, bandwidth, overlap = self.network
        sizes, away = use.half_bytes * halo.halves, leaves_node(halo.offsets, grid, nodes)
        # The ranks of a node share its link, so those with fewer bytes leave room for the others.
        of_nodes = np.bincount(nodes, away @ sizes)
        on_wire = of_nodes.max() / (self.ranks_per_node * bandwidth)
        hidden = min(overlap * on_wire, halo.interior * sweeps)
        waiting = use.exchanges * away.sum(axis=1).max() * latency + on_wire - hidden
        return float(sizes.sum() / self.copying), float(waiting)


def _rounds(partners: int) -> int:
    return math.ceil(math.log2(partners))
