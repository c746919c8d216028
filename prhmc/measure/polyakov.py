"""The Polyakov loop."""

import math

import numpy as np

from prhmc.domain import storage
from prhmc.domain.rng import Rng
from prhmc.domain.sites import box
from prhmc.fields.gauge import GaugeField
from prhmc.kernels.blocks import MATRIX
from prhmc.kernels.gauge import multiply_from_right
from prhmc.kernels.simd import LANES
from prhmc.measure.subject import Subject
from prhmc.observables.measurement import Arrays
from prhmc.observables.polyakov import Polyakov


def take(measurement: Polyakov, subject: Subject, rng: Rng) -> Arrays:
    loop = polyakov_loop(subject.links)
    return {"polyakov_re": loop.real, "polyakov_im": loop.imag}


def polyakov_loop(links: GaugeField) -> complex:
    """The mean over space of tr Π_t U_t / 3. Collective."""
    lattice = links.lattice
    in_order = lattice.once("sites in order", lambda: lattice.sites.index(box(lattice.extents)))
    slices = in_order.reshape(lattice.extents[3], -1)
    rows = storage.to_rows(links.data.reshape(-1, 4, MATRIX, LANES)[:, 3], 3, 3)
    product = np.tile(np.eye(3, dtype=np.complex128), (slices.shape[1], 1, 1))
    # The product visits the ranks along t in turn, so its order is the same on any layout.
    for turn in range(lattice.grid[3]):
        if lattice.place[3] == turn:
            for sites in slices:
                multiply_from_right(product, rows[sites])
        product = lattice.pass_along(product, mu=3, step=1)
    diagonal = product.diagonal(axis1=1, axis2=2) * (lattice.place[3] == 0)
    total = complex(lattice.sum(diagonal.real), lattice.sum(diagonal.imag))
    return total / (3 * math.prod(lattice.size[:3]))
