import os
import zlib

import h5py
import numpy as np
import pytest

from prhmc.domain.ranks import on_root
from prhmc.errors import DamagedFile, InputError, RunError
from prhmc.io.gauge.checkpoint import read_links, write_checkpoint
from prhmc.io.gauge.checkpoint_file import read_header
from tests import oracles
from tests.support import gather, gauge_field

pytestmark = pytest.mark.mpi


@pytest.fixture
def written(lattice, shared_path):
    whole, path = oracles.random_links(lattice.size, 1), shared_path / "at 12:00.h5"
    write_checkpoint(path, gauge_field(lattice, whole), 5, {"parameters": {"β": 1}})
    return whole, path


def read(lattice, path):
    header = on_root(lattice.comm, lambda: read_header(path))
    return gather(lattice, read_links(path, header, lattice).rows())


def test_plain_h5py_reads_what_all_ranks_wrote(written):
    whole, path = written
    with h5py.File(path, locking=False) as file:
        assert np.array_equal(file["links"], whole)
    assert read_header(path).records["parameters"] == {"β": 1}
    assert list(path.parent.iterdir()) == [path]


def test_the_checksum_is_scidacs(written):
    whole, path = written
    sums = [0, 0]
    for index, site in enumerate(whole.reshape(-1, 36)):
        bits = f"{zlib.crc32(site.tobytes()):032b}"
        for k, turn in enumerate([index % 29, index % 31]):
            sums[k] ^= int(bits[turn:] + bits[:turn], 2)
    assert read_header(path).checksum == f"{sums[0]:08x} {sums[1]:08x}"


def test_transfers_in_many_small_chunks_give_the_same_file(lattice, written, monkeypatch):
    whole, path = written
    monkeypatch.setattr("prhmc.io.gauge.payload.CHUNK_BYTES", 3000)
    monkeypatch.setattr("prhmc.io.gauge.slabs.SLAB_SITES", 1)
    again = path.with_name("again.h5")
    write_checkpoint(again, gauge_field(lattice, whole), 5, {"parameters": {"β": 1}})
    # Not all bytes agree, because older versions of h5py note the time in a file.
    assert read_header(again) == read_header(path)
    assert again.read_bytes()[-whole.nbytes :] == whole.tobytes()
    assert again.stat().st_size == path.stat().st_size
    assert np.array_equal(read(lattice, again), whole)


def edit(lattice, path, change):
    def apply():
        with h5py.File(path, "r+") as file:
            change(file)

    on_root(lattice.comm, apply)


def test_a_compressed_copy_is_read_too(lattice, written):
    whole, path = written

    def compress(file):
        del file["links"]
        file.create_dataset("links", data=whole, compression="gzip")

    edit(lattice, path, compress)
    assert np.array_equal(read(lattice, path), whole)


def test_swapped_sites_are_noticed(lattice, written):
    whole, path = written
    edit(lattice, path, lambda file: file["links"].write_direct(np.roll(whole, 1, axis=0)))
    with pytest.raises(DamagedFile, match="checksum"):
        read(lattice, path)


@pytest.mark.parametrize("length", [0, 100, 50000])
def test_a_truncated_file_is_noticed(lattice, written, length):
    _, path = written
    on_root(lattice.comm, lambda: path.write_bytes(path.read_bytes()[:length]))
    with pytest.raises(DamagedFile):
        read(lattice, path)


def test_a_newer_format_is_refused(lattice, written):
    _, path = written
    edit(lattice, path, lambda file: file.attrs.update(format_version=99))
    with pytest.raises(InputError, match="Upgrade prhmc"):
        read(lattice, path)


def test_another_size_is_refused(make_lattice, written):
    with pytest.raises(InputError, match="4x2x6x4 lattice, not 4x4x4x4"):
        read(make_lattice((4, 4, 4, 4)), written[1])


def test_a_failure_to_write_reaches_every_rank(lattice, shared_path):
    links = gauge_field(lattice, oracles.random_links(lattice.size, 1))
    with pytest.raises(RunError, match="absent"):
        write_checkpoint(shared_path / "absent" / "a.h5", links, 0, {})


@pytest.mark.parametrize("version", [(1, 10, 6), (1, 12, 0)])
def test_an_hdf5_without_the_keyword_for_locks_serves_too(
    lattice, shared_path, monkeypatch, version
):
    def old_file(*arguments, file=h5py.File, **options):
        if "locking" in options:
            raise ValueError("HDF5 version >= 1.12.1 or 1.10.x >= 1.10.7 required")
        assert os.environ["HDF5_USE_FILE_LOCKING"] == "FALSE"
        return file(*arguments, locking=False, **options)

    monkeypatch.setattr("os.environ", {})
    monkeypatch.setattr("h5py.version.hdf5_version_tuple", version)
    monkeypatch.setattr("h5py.File", old_file)
    whole, path = oracles.random_links(lattice.size, 1), shared_path / "old.h5"
    write_checkpoint(path, gauge_field(lattice, whole), 5, {})
    assert np.array_equal(read(lattice, path), whole)
