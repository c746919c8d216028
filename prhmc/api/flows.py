"""The gradient flow, on NumPy arrays."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from prhmc.api.arguments import as_keys
from prhmc.api.box import Links, placed
from prhmc.io.gauge.formats import restore_unitarity
from prhmc.measure.flow import gradient_flow


class Flowed(NamedTuple):
    """What `flow` returns.

    Attributes
    ----------
    links
        This rank's box of the links at the end.
    time
        The flow times, from 0 on.
    energy
        The mean energy density E at each of them.
    topological_charge
        The charge Q at each of them.
    """

    links: Links
    time: NDArray[np.float64]
    energy: NDArray[np.float64]
    topological_charge: NDArray[np.float64]


def flow(
    links: ArrayLike,
    time: float,
    *,
    step: float = 0.01,
    action: str = "wilson",
    comm: MPI.Intracomm | None = None,
    grid: Sequence[int] | None = None,
    size: Sequence[int] | None = None,
) -> Flowed:
    """Smooth a copy of the links by a gradient flow, and measure on the way. Collective.

    Parameters
    ----------
    links
        This rank's box of the gauge field, of shape (t, z, y, x, 4, 3, 3).
    time
        The flow time to reach, in lattice units.
    step
        The steps are equal, and at most so long.
    action
        "wilson", "symanzik" or "zeuthen".
    comm, grid, size
        As for `Dirac`.
    """
    given = {"flow_every": 1, "flow_time": time, "flow_step": step, "flow_action": action}
    keys = as_keys({"measure": given}, "flow_").measure
    for caution in keys.cautions():
        warnings.warn(caution, stacklevel=2)
    field = placed(links, comm, grid, size)
    restore_unitarity(field)
    rows = list(gradient_flow(field, keys.flow_time, keys.flow_step, keys.flow_action))
    return Flowed(field.to_numpy(), *(np.array([row[key] for row in rows]) for key in rows[0]))
