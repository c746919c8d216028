"""The first gauge field of a chain."""

from pathlib import Path

from prhmc.domain.lattice import Lattice
from prhmc.domain.ranks import on_root
from prhmc.domain.streams import Streams
from prhmc.fields.gauge import GaugeField
from prhmc.io.checkpoint import read_header, read_links
from prhmc.parameters import RunTable


def first_links(run: RunTable, lattice: Lattice) -> GaugeField:
    """Collective."""
    if run.start == "cold":
        return GaugeField.cold(lattice)
    if run.start == "hot":
        return GaugeField.hot(lattice, Streams(run.seed, 0, "hot start"))
    path = Path(run.start)
    return read_links(path, on_root(lattice.comm, lambda: read_header(path)), lattice)
