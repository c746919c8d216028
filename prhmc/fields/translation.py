"""Moving a gauge field round the periodic lattice."""

from collections.abc import Sequence

import numpy as np

from prhmc.fields.gauge import GaugeField


def translated(links: GaugeField, shift: Sequence[int]) -> GaugeField:
    """The field U'(x + shift) = U(x). Collective."""
    lattice, box = links.lattice, links.to_numpy()
    for mu, sites in enumerate(shift):
        boxes, rest = divmod(sites, lattice.extents[mu])
        near, far = np.split(box, [lattice.extents[mu] - rest], axis=3 - mu)
        arrived = lattice.pass_along(far, mu, boxes + 1), lattice.pass_along(near, mu, boxes)
        box = np.concatenate(arrived, axis=3 - mu)
    return GaugeField.from_numpy(lattice, box)
