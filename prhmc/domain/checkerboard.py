"""Dividing the sites into stages, so that no two of one stage are neighbours. Not collective."""

from collections.abc import Sequence
from itertools import count

import numpy as np
from numpy.typing import NDArray

from prhmc.domain.pattern import Displacement
from prhmc.domain.sites import box, lexicographic
from prhmc.kernels.jit import Integers


class Checkerboard:
    """It repeats a small cell over the whole lattice, so it does not depend on the ranks.

    Raises `ValueError` if the lattice is so small that a site is its own neighbour.
    """

    def __init__(self, size: Sequence[int], neighbours: Sequence[Displacement]) -> None:
        steps = np.vstack([neighbours, np.negative(neighbours)])
        self._cell = [
            next((period for period in range(reach + 1, extent) if extent % period == 0), extent)
            for extent, reach in zip(size, steps.max(axis=0), strict=True)
        ]
        if not (steps % self._cell).any(axis=1).all():
            raise ValueError("a site is its own neighbour")
        sites = box(self._cell)
        self._stages = np.full(len(sites), -1)
        for index, site in enumerate(sites):
            taken = set(self.stage_of(site + steps).tolist())
            self._stages[index] = next(stage for stage in count() if stage not in taken)
        self.stages = int(self._stages.max()) + 1

    def stage_of(self, coordinates: Integers) -> Integers:
        """For rows of global coordinates."""
        return self._stages[lexicographic(coordinates % self._cell, self._cell)]

    def is_in(self, stage: int, coordinates: Integers) -> NDArray[np.bool_]:
        return np.equal(self.stage_of(coordinates), stage)
