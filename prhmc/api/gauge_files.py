"""Reading and writing gauge files."""

import os
import warnings
from collections.abc import Sequence

from mpi4py import MPI
from numpy.typing import ArrayLike

from prhmc.api.arguments import as_extents, as_path
from prhmc.api.box import Links, communicator, placed
from prhmc.io.gauge.formats import open_gauge_file, write_gauge_file


def read_gauge(
    path: str | os.PathLike[str],
    *,
    comm: MPI.Intracomm | None = None,
    grid: Sequence[int] | None = None,
    size: Sequence[int] | None = None,
) -> Links:
    """This rank's box of the links in a NERSC, ILDG, SciDAC, MILC or HDF5 file. Collective.

    The links are verified, and returned as they are stored, except that staggered phases and
    boundary signs are taken out with a warning. `size` is x, y, z, t, for a file that does not
    state it. The other keywords are as for `Chain`.
    """
    path, comm = as_path(path, "path"), communicator(comm)
    grid, size = as_extents(grid, "grid"), as_extents(size, "size")
    with open_gauge_file(path, comm, grid, size, warnings.warn) as (links, _):
        return links.to_numpy()


def write_gauge(
    path: str | os.PathLike[str],
    links: ArrayLike,
    *,
    comm: MPI.Intracomm | None = None,
    grid: Sequence[int] | None = None,
    size: Sequence[int] | None = None,
    format: str = "hdf5",
    rows: int | None = None,
    precision: str | None = None,
) -> None:
    """Write each rank's box of links to one "hdf5", "nersc", "ildg" or "milc" file. Collective.

    On more than one rank, give `grid` or the whole lattice's `size`, to say how the boxes fit
    together. NERSC and ILDG files can be made smaller with `rows=2` and `precision="single"`.
    """
    path, field = as_path(path, "path"), placed(links, comm, grid, size)
    write_gauge_file(path, field, format, rows=rows, precision=precision)
