"""The first gauge field of a chain."""

import warnings
from collections.abc import Callable
from pathlib import Path

from prhmc.domain.lattice import Lattice
from prhmc.domain.streams import Streams
from prhmc.fields.gauge import GaugeField
from prhmc.io.formats import read_gauge_file, restore_unitarity
from prhmc.parameters import RunTable


def first_links(
    run: RunTable, lattice: Lattice, warn: Callable[[str], None] = warnings.warn
) -> GaugeField:
    """Collective. `warn` hears on every rank of what a file gives no means to verify."""
    if run.start == "cold":
        return GaugeField.cold(lattice)
    if run.start == "hot":
        return GaugeField.hot(lattice, Streams(run.seed, 0, "hot start"))
    links = read_gauge_file(Path(run.start), lattice, warn)
    restore_unitarity(links)
    return links
