import pytest

from prhmc.domain.ranks import on_root
from prhmc.io.gauge.formats import read_gauge_file
from tests.support import gather


@pytest.fixture
def put(lattice, shared_path):
    """Make a file for all ranks, under a name that suggests the wrong format."""

    def write(content, name="field 12:00.h5"):
        on_root(lattice.comm, lambda: (shared_path / name).write_bytes(content))
        return shared_path / name

    return write


@pytest.fixture
def read(lattice, put):
    """The whole field in a file with this content. Warnings go to `warn`, or fail the test."""

    def whole_field(content, warn=pytest.fail):
        return gather(lattice, read_gauge_file(put(content), lattice, warn).rows())

    return whole_field
