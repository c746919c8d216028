"""Files of more than 4 GiB on two ranks. Run as a program, this file is what each rank does."""

import json
import math
import re
import shutil
import subprocess
import sys
import time
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from prhmc.domain.lattice import Lattice
from prhmc.io.gauge.formats import read_gauge_file, write_gauge_file
from prhmc.io.gauge.slabs import blank_links, slabs
from tests import oracles, support

SIZE = (40, 40, 40, 118)
FILE_BYTES = 576 * math.prod(SIZE)
# The site with index n has the links PATTERN[n mod 1009], which no wrong offset can mimic.
PATTERN = oracles.random_su3(np.random.default_rng(1), (1009, 4))


def peak_memory():
    """The most bytes that this process has had in memory since the last call."""
    peak = re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    Path("/proc/self/clear_refs").write_text("5")
    return 1024 * int(peak[1])


def write_and_read(folder, size, grid):
    figures = {}

    def measured(name, function, *arguments):
        peak_memory()
        start, result = time.monotonic(), function(*arguments)
        figures[name] = {
            "peak": lattice.largest(peak_memory()),
            "seconds": round(time.monotonic() - start, 1),
        }
        return result

    with Lattice(size, MPI.COMM_WORLD, grid) as lattice:
        links = blank_links(lattice)
        for slab in slabs(lattice):
            slab.put(links, PATTERN[slab.indices() % len(PATTERN)])
        fingerprint = zlib.crc32(links.data)
        for format in "hdf5", "ildg":
            path = folder / format
            measured(f"write {format}", write_gauge_file, path, links, format)
            del links
            links = measured(f"read {format}", read_gauge_file, path, lattice, pytest.fail)
            assert zlib.crc32(links.data) == fingerprint
        if lattice.comm.rank == 0:
            print(json.dumps(figures))


@pytest.fixture
def folder(tmp_path):
    if shutil.disk_usage(tmp_path).free < 2.2 * FILE_BYTES:
        pytest.skip("needs 10 GB of disk")
    free = re.search(r"MemAvailable:\s*(\d+) kB", Path("/proc/meminfo").read_text())
    if 1024 * int(free[1]) < 3 * FILE_BYTES:
        pytest.skip("needs 13 GB of memory")
    yield tmp_path
    shutil.rmtree(tmp_path)


@pytest.mark.slow
@pytest.mark.jobs
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_files_above_4_gib_pass_through_two_ranks_that_each_hold_half(folder):
    program = "-m", "mpi4py", "-m", "tests.io.test_large_files"
    job = subprocess.run(
        support.command(folder, ranks=2, program=program),
        cwd=Path(__file__).parents[3],
        env=support.environment(),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert job.returncode == 0, job.stderr
    figures = json.loads(job.stdout)
    print(figures)

    # The sites on both sides of 2 GiB and of 4 GiB, and the last one, are where they belong.
    assert FILE_BYTES > 2**32
    sites = [n // 576 + step for n in (2**31, 2**32) for step in (-9, 0, 9)]
    with h5py.File(folder / "hdf5") as checkpoint, (folder / "ildg").open("rb") as ildg:
        start = ildg.read(4096).index(b"ildg-binary-data") + 128
        for site in [*sites, math.prod(SIZE) - 1]:
            expected = PATTERN[site % len(PATTERN)]
            assert np.array_equal(checkpoint["links"][np.unravel_index(site, SIZE[::-1])], expected)
            ildg.seek(start + 576 * site)
            assert ildg.read(576) == expected.astype(">c16").tobytes()

    # A rank's whole memory stays below the size of the field.
    assert max(figure["peak"] for figure in figures.values()) < 0.9 * FILE_BYTES


if __name__ == "__main__":
    # Cutting z and not t makes each rank's part reach from the file's beginning to its end.
    write_and_read(Path(sys.argv[1]), SIZE, grid=(1, 1, 2, 1))
