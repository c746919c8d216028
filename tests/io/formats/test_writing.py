import os
import struct

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import prhmc
from prhmc.domain.ranks import on_root
from prhmc.errors import InputError, RunError
from prhmc.io import payload
from prhmc.io.durable import draft_of
from prhmc.io.formats import WRITABLE, open_gauge_file, write_gauge_file
from tests import oracles
from tests.io.formats import plain
from tests.io.formats.plain import LINKS, SIZE
from tests.support import gather, gauge_field

mpi = pytest.mark.mpi
HOSTILE = "a\nEND_HEADER\r\nDIMENSION_1 = 2 </label><lx>2</lx> & β \\ \t]]>"


@pytest.fixture
def written(lattice, shared_path):
    def write(format, label="", name="out 12:00"):
        write_gauge_file(shared_path / name, gauge_field(lattice, LINKS), format, 70, label)
        return (shared_path / name).read_bytes()

    return write


@mpi
def test_a_nersc_file_has_what_grid_and_milc_ask_for(written):
    keys, data = plain.split_nersc(written("nersc"))
    assert data == plain.stored(LINKS)
    assert int(keys["CHECKSUM"], 16) == sum(plain.words(data, ">")) % 2**32
    assert float(keys["PLAQUETTE"]) == pytest.approx(oracles.plaquette(LINKS), abs=1e-12)
    assert float(keys["LINK_TRACE"]) == pytest.approx(plain.link_trace(LINKS), abs=1e-12)
    assert (keys["DATATYPE"], keys["FLOATING_POINT"]) == ("4D_SU3_GAUGE_3x3", "IEEE64BIG")
    assert keys["SEQUENCE_NUMBER"] == "70"
    for axis, extent in enumerate(SIZE, 1):
        assert (keys[f"DIMENSION_{axis}"], keys[f"BOUNDARY_{axis}"]) == (str(extent), "PERIODIC")


@mpi
def test_a_milc_file_differs_from_the_plain_one_in_its_time_stamp_only(written):
    content, expected = written("milc"), plain.milc()
    assert content[:20] + content[84:] == expected[:20] + expected[84:]
    assert struct.unpack_from("64s", content, 20)[0].endswith(b"\0")


@mpi
def test_an_ildg_file_has_what_grid_and_qio_ask_for(written):
    records, flags = plain.split_lime(written("ildg"))
    assert records["ildg-binary-data"] == plain.stored(LINKS)
    stated = {child.tag.split("}")[1]: child.text for child in records["ildg-format"]}
    assert (stated["field"], stated["precision"]) == ("su3gauge", "64")
    assert tuple(int(stated[f"l{axis}"]) for axis in "xyzt") == SIZE
    sums = [int(records["scidac-checksum"].findtext(tag), 16) for tag in ("suma", "sumb")]
    assert sums == plain.scidac_sums(plain.stored(LINKS), np.prod(SIZE))
    assert records["scidac-private-file-xml"].findtext("dims").split() == list(map(str, SIZE))
    field = records["scidac-private-record-xml"]
    assert [field.findtext(t) for t in ("precision", "typesize", "datacount")] == ["D", "144", "4"]
    plaquette = float(records["scidac-record-xml"].findtext("plaq"))
    assert plaquette == pytest.approx(oracles.plaquette(LINKS), abs=1e-12)
    assert list(records)[4:7] == ["ildg-format", "ildg-data-lfn", "ildg-binary-data"]
    assert flags == [0x8000, 0x4000, 0x8000, 0, 0, 0, 0, 0x4000]


@mpi
@pytest.mark.parametrize("format", WRITABLE)
def test_the_bytes_depend_on_neither_layout_nor_chunks(
    written, lattice, make_lattice, shared_path, monkeypatch, format
):
    alone, path = make_lattice(SIZE, MPI.COMM_SELF), shared_path / f"alone {lattice.comm.rank}"
    write_gauge_file(path, gauge_field(alone, LINKS), format, 70)
    monkeypatch.setattr("prhmc.io.payload.CHUNK_BYTES", 7000)
    assert written(format) == path.read_bytes()


@pytest.mark.parametrize("format", WRITABLE)
def test_a_file_with_any_name_and_label_is_read_back(written, shared_path, format):
    name = "β\n<&\udcff"
    written(format, HOSTILE + "\0\x1b\udcff" * 1000, name)
    assert os.listdir(shared_path) == [name]
    with open_gauge_file(shared_path / name, MPI.COMM_SELF, None, None, pytest.fail) as opened:
        links, header = opened
        whole = gather(links.lattice, links.rows())
    assert np.array_equal(whole, plain.rounded(LINKS) if format == "milc" else LINKS)
    assert (header.format, header.trajectory) == (format, 0 if format == "milc" else 70)


def test_a_label_stays_text_in_a_nersc_header(written):
    keys, _ = plain.split_nersc(written("nersc", HOSTILE + "\0"))
    assert keys.pop("ENSEMBLE_LABEL").encode().decode("unicode_escape") == HOSTILE + "\0"
    assert keys | {"ENSEMBLE_LABEL": "prhmc"} == plain.split_nersc(written("nersc"))[0]
    assert len(plain.split_nersc(written("nersc", "🙂" * 999))[0]["ENSEMBLE_LABEL"]) < 1000


def test_a_label_stays_text_in_xml(written):
    records, _ = plain.split_lime(written("ildg", HOSTILE + "\0\udcff"))
    assert records["scidac-file-xml"].findtext("label") == HOSTILE + r"\x00\udcff"
    assert records["ildg-data-lfn"].decode("ascii").isprintable()


@mpi
@pytest.mark.parametrize("format", WRITABLE)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(
    written, put, lattice, shared_path, monkeypatch, format
):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = put(b"old", "out")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(RunError, match="No space"):
        written(format, name="out")
    assert on_root(lattice.comm, lambda: os.listdir(shared_path)) == ["out"]
    assert path.read_bytes() == b"old"


def test_a_write_that_fails_silently_is_noticed(written, shared_path, monkeypatch):
    monkeypatch.setattr(payload, "write_records", lambda *_: None)
    with pytest.raises(RunError, match="does not hold"):
        written("ildg")
    assert not os.listdir(shared_path)


def test_a_link_under_the_drafts_name_is_not_written_through(written, put, shared_path):
    precious = put(b"precious")
    draft_of(shared_path / "out").symlink_to(precious)
    written("milc", name="out")
    assert precious.read_bytes() == b"precious"


def test_only_plain_files_and_known_formats_are_written(written, shared_path):
    os.mkfifo(shared_path / "pipe")
    with pytest.raises(InputError, match="not a plain file"):
        written("nersc", name="pipe")
    with pytest.raises(InputError, match="hdf5, nersc, ildg, milc"):
        written("scidac")


def test_the_public_functions_take_a_format_and_a_size(tmp_path):
    path = tmp_path / "field"
    prhmc.write_gauge(path, LINKS)
    with h5py.File(path) as file:
        assert np.array_equal(file["links"], LINKS)
    prhmc.write_gauge(path, LINKS, format="nersc")
    assert plain.split_nersc(path.read_bytes())[1] == plain.stored(LINKS)
    path.write_bytes(plain.ildg(bits=32, changes={"ildg-format": None}))
    with pytest.warns(UserWarning, match="on trust"):
        assert np.array_equal(prhmc.read_gauge(path, size=list(SIZE)), plain.rounded(LINKS))
