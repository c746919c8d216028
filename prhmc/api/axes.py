"""Noticing links whose axes are in the order of another code."""

import itertools
import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from prhmc.domain.lattice import Lattice

# Each other order, and the axes for `transpose` that put it right.
_ORDERS = {
    "(direction, t, z, y, x)": (1, 2, 3, 4, 0, 5, 6),
    "(direction, x, y, z, t)": (4, 3, 2, 1, 0, 5, 6),
    "(x, y, z, t, direction)": (3, 2, 1, 0, 4, 5, 6),
}
_CORNER = 4  # sites along each axis that are looked at
_SCATTER = 1 / math.sqrt(18)  # of Re tr U / 3 for a random U
_SIGMAS = 6


def warn_of_other_order(lattice: Lattice, links: NDArray[Any]) -> None:
    """In a wrong order a plaquette's links are unrelated, so its mean is near 0. Collective."""
    given, count = _plaquette(lattice, links)
    for order, axes in _ORDERS.items():
        if links.shape[axes[4]] != 4:
            continue
        other, others = _plaquette(lattice, links.transpose(axes))
        if other - given > _SIGMAS * _SCATTER * math.sqrt(1 / count + 1 / others):
            warnings.warn(
                f"These links seem to have the axes {order}: read so, their plaquette is about "
                f"{other:.2f}, and as they are, {given:.2f}. prhmc takes (t, z, y, x, direction). "
                f"If that is the cause, give it links.transpose{axes}.",
                stacklevel=2,
            )
            return


def _plaquette(lattice: Lattice, links: NDArray[Any]) -> tuple[float, int]:
    """The mean of those within a corner of each rank's box, and their number. Collective."""
    corner, traces = links[(slice(_CORNER),) * 4], []

    def part(mu: int, ahead: int | None, *plane: int) -> NDArray[Any]:
        """U_μ on the plaquettes' first sites, or one step `ahead` of them."""
        cuts = {nu: slice(1, None) if nu == ahead else slice(-1) for nu in plane}
        x, y, z, t = (cuts.get(nu, slice(None)) for nu in range(4))
        return corner[t, z, y, x, mu]

    for mu, nu in itertools.combinations(range(4), 2):
        one = part(mu, None, mu, nu) @ part(nu, mu, mu, nu)
        other = part(nu, None, mu, nu) @ part(mu, nu, mu, nu)
        traces.append(np.einsum("...ij,...ij", one, other.conj()).real.ravel() / 3)
    values = np.concatenate(traces)
    count = len(values) * lattice.comm.size
    return lattice.sum(values) / count, count
