"""What is measured on links for their headers and checks. Everything here is collective."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from prhmc.domain.lattice import Lattice
from prhmc.fields.gauge import GaugeField
from prhmc.fields.programs import compute
from prhmc.io.gauge.slabs import slabs
from prhmc.kernels.bundles import tally_traces
from prhmc.kernels.exact import TALLY_SIZE
from prhmc.paths.tape import Matrices, total
from prhmc.paths.walks import walk


def link_trace(links: GaugeField) -> float:
    """The mean of Re tr U / 3."""
    lattice = links.lattice
    diagonals = [np.einsum("...ii->...i", slab.take(links)).real.copy() for slab in slabs(lattice)]
    return lattice.sum(np.concatenate(diagonals)) / (12 * lattice.volume)


def plaquette(links: GaugeField) -> float:
    """As the field's own method, but with copies of only one slab at a time."""
    return sum(plaquette_traces(links)) / 6


def plaquette_traces(links: GaugeField) -> list[float]:
    """The mean of Re tr U_p in the three spatial planes, and in the three that contain time."""
    lattice, tallies = links.lattice, np.zeros((2, TALLY_SIZE), np.int64)
    for window, blocks in _windows(links):
        loops = compute(window.lattice, _spatial_and_temporal, window.bundle())
        for slot, tally in enumerate(tallies):
            tally_traces(tally, loops[:blocks], slot)
    return [each / (3 * lattice.volume) for each in lattice.totals(tallies)]


def _windows(links: GaugeField) -> Iterator[tuple[GaugeField, int]]:
    """Short fields that begin with a slab and go on with the next two time slices.

    Each comes with the number of the slab's blocks.
    """
    lattice, parts = links.lattice, slabs(links.lattice)
    if len(parts) == 1:
        yield links, lattice.blocks
        return
    layer = 2 * lattice.blocks // lattice.extents[3]
    beyond = lattice.pass_along(links.data[:layer], 3, -1)
    size = (*lattice.size[:3], (parts[0].extents[3] + 2) * lattice.grid[3])
    with Lattice(size, lattice.comm, lattice.grid) as short:
        window = GaugeField.cold(short)
        for slab in parts:
            first, end = slab.blocks.start, slab.blocks.stop
            window.data[: end - first] = links.data[first:end]
            following = links.data[end : end + layer] if end < lattice.blocks else beyond
            window.data[end - first :][:layer] = following
            yield window, end - first


def distance_from_su3(links: GaugeField) -> float:
    """As the field's own method, but with copies of only one slab at a time."""
    parts = (GaugeField(links.lattice, links.data[slab.blocks]) for slab in slabs(links.lattice))
    return max(part.distance_from_su3() for part in parts)


def _spatial_and_temporal(u: Matrices) -> Matrices:
    return [
        total(walk(u, (mu, 1), (nu, 1), (mu, -1), (nu, -1)) for mu, nu in planes)
        for planes in (combinations(range(3), 2), [(mu, 3) for mu in range(3)])
    ]
