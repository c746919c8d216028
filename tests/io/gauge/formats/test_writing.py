import os
import struct

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import prhmc
from prhmc.domain.ranks import on_root
from prhmc.errors import InputError, RunError
from prhmc.io.durable import draft_of
from prhmc.io.gauge import payload
from prhmc.io.gauge.formats import WRITABLE, files_written, open_gauge_file, write_gauge_file
from tests import oracles
from tests.io.gauge.formats import plain
from tests.io.gauge.formats.plain import LINKS, SIZE
from tests.support import gather, gauge_field

mpi = pytest.mark.mpi
HOSTILE = "a\nEND_HEADER\r\nDIMENSION_1 = 2 </label><lx>2</lx> & β \\ \t]]>"


@pytest.fixture
def written(lattice, shared_path):
    def write(format, label="", name="out 12:00", links=LINKS, trajectory=70, **variant):
        field = gauge_field(lattice, links)
        write_gauge_file(shared_path / name, field, format, trajectory, label, **variant)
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


SMALLER = pytest.mark.parametrize(
    ("rows", "precision", "bits"), [(2, "double", 64), (3, "single", 32), (2, "single", 32)]
)


@mpi
@SMALLER
def test_a_smaller_nersc_file_describes_the_links_that_it_holds(written, rows, precision, bits):
    keys, data = plain.split_nersc(written("nersc", rows=rows, precision=precision))
    expected, links = plain.split_nersc(plain.nersc(bits=bits, rows=rows))
    assert data == links
    assert all(keys[name] == expected[name] for name in ("DATATYPE", "FLOATING_POINT"))
    assert int(keys["CHECKSUM"], 16) == int(expected["CHECKSUM"], 16)
    links = plain.as_read(LINKS, bits, rows)
    assert float(keys["PLAQUETTE"]) == pytest.approx(oracles.plaquette(links), abs=1e-12)
    assert float(keys["LINK_TRACE"]) == pytest.approx(plain.link_trace(links), abs=1e-12)


@mpi
@SMALLER
def test_a_smaller_ildg_file_says_how_it_is_stored(written, read, rows, precision, bits):
    content = written("ildg", rows=rows, precision=precision)
    records, data = plain.split_lime(content)[0], plain.stored(LINKS, bits, rows=rows)
    assert records["ildg-binary-data"] == data
    stated = [child.text for child in records["ildg-format"]][:-4]
    assert stated == (["1.2", "su3gauge", "2"] if rows == 2 else ["1.0", "su3gauge"]) + [str(bits)]
    field = records["scidac-private-record-xml"]
    assert field.findtext("precision") == {32: "F", 64: "D"}[bits]
    assert int(field.findtext("typesize")) * 4 * 192 == len(data)
    sums = [int(records["scidac-checksum"].findtext(tag), 16) for tag in ("suma", "sumb")]
    assert sums == plain.scidac_sums(data, 192)
    assert np.abs(read(content) - plain.as_read(LINKS, bits, rows)).max() < 1e-15


@pytest.mark.parametrize(
    ("format", "variant", "cause"),
    [
        ("milc", {"rows": 2}, "milc has only 3 rows in single.*use nersc or ildg"),
        ("milc", {"precision": "double"}, "use hdf5 or nersc or ildg"),
        ("hdf5", {"precision": "single"}, "hdf5 has only 3 rows in double"),
        ("hdf5", {"rows": 2}, "hdf5 has only"),
        ("ildg", {"rows": 0}, "2 or 3 rows, not 0"),
        ("nersc", {"precision": 32}, "'single' or 'double', not 32"),
    ],
)
def test_a_variant_that_the_format_lacks_is_refused(tmp_path, format, variant, cause):
    with pytest.raises(InputError, match=cause):
        prhmc.write_gauge(tmp_path / "out", LINKS, format=format, **variant)
    assert not os.listdir(tmp_path)


@mpi
def test_a_milc_file_has_its_info_beside_it(written, shared_path):
    content = written("milc", '"<' + HOSTILE * 3, name="lat")
    lines = (shared_path / "lat.info").read_text("ascii").splitlines()
    assert max(map(len, lines)) < 128
    keys = dict(line.split(" = ") for line in lines)
    magic, *size, stamp, _, sum29, sum31 = struct.unpack_from("<5i64si2I", content)
    assert [int(keys[name]) for name in ("magic_number", "nx", "ny", "nz", "nt")] == [magic, *size]
    assert keys["time_stamp"].strip('"').encode() == stamp.rstrip(b"\0")
    assert keys["checksums"] == f'"{sum29:x} {sum31:x}"'
    assert not set(keys["action.description"][1:-1]) & set('"<>&')
    links, spatial, temporal = plain.rounded(LINKS), keys["gauge.ssplaq"], keys["gauge.stplaq"]
    assert float(keys["gauge.nersc_linktr"]) == pytest.approx(plain.link_trace(links), abs=1e-12)
    plaquette = (float(spatial) + float(temporal)) / 6
    assert plaquette == pytest.approx(oracles.plaquette(links), abs=1e-12)


def test_milcs_info_tells_spatial_plaquettes_from_temporal_ones(written, shared_path):
    links = LINKS.copy()
    links[..., :3, :, :] = np.eye(3)
    written("milc", name="lat", links=links)
    assert "gauge.ssplaq = 3.000000000000\n" in (shared_path / "lat.info").read_text()


@mpi
@pytest.mark.parametrize("format", WRITABLE)
def test_the_bytes_depend_on_neither_layout_nor_chunks(
    written, lattice, make_lattice, shared_path, monkeypatch, format
):
    alone, path = make_lattice(SIZE, MPI.COMM_SELF), shared_path / f"alone {lattice.comm.rank}"
    write_gauge_file(path, gauge_field(alone, LINKS), format, 70)
    monkeypatch.setattr("prhmc.io.gauge.payload.CHUNK_BYTES", 7000)
    monkeypatch.setattr("prhmc.io.gauge.slabs.SLAB_SITES", 1)
    assert written(format) == path.read_bytes()


@pytest.mark.parametrize("format", WRITABLE)
def test_a_file_with_any_name_and_label_is_read_back(written, shared_path, format):
    name = "β\n<&\udcff"
    written(format, HOSTILE + "\0\x1b\udcff" * 1000, name)
    assert sorted(shared_path.iterdir()) == files_written(shared_path / name, format)
    with open_gauge_file(shared_path / name, MPI.COMM_SELF, None, None, pytest.fail) as opened:
        links, header = opened
        whole = gather(links.lattice, links.rows())
    assert np.array_equal(whole, plain.rounded(LINKS) if format == "milc" else LINKS)
    assert (header.format, header.trajectory) == (format, 0 if format == "milc" else 70)


def test_a_label_stays_text_in_a_nersc_header(written):
    keys, _ = plain.split_nersc(written("nersc", HOSTILE + "\0"))
    assert keys.pop("ENSEMBLE_LABEL").encode().decode("unicode_escape") == HOSTILE + "\0"
    assert keys | {"ENSEMBLE_LABEL": "prhmc"} == plain.split_nersc(written("nersc"))[0]


def test_a_long_label_is_spread_over_lines_that_chroma_can_take(written):
    label = "β" * 60 + ", inexact"
    keys, _ = plain.split_nersc(written("nersc", label))
    assert max(len(f"{key} = {value}") for key, value in keys.items()) < 127
    pieces = "".join(value for key, value in keys.items() if key.startswith("ENSEMBLE_LABEL"))
    assert pieces.encode().decode("unicode_escape") == label


def test_the_sequence_number_is_never_the_0_that_glu_refuses(written, shared_path):
    assert (
        plain.split_nersc(written("nersc", name="out", trajectory=0))[0]["SEQUENCE_NUMBER"] == "1"
    )
    with open_gauge_file(shared_path / "out", MPI.COMM_SELF, None, None, pytest.fail) as opened:
        assert opened[1].trajectory == 0


def test_scidac_sums_have_no_leading_zeros(written):
    fields = (np.roll(LINKS, step, axis=(0, 1, 3)) for step in np.ndindex(4, 6, 4))
    links = next(u for u in fields if min(plain.scidac_sums(plain.stored(u), 192)) < 2**28)
    record = plain.split_lime(written("ildg", links=links))[0]["scidac-checksum"]
    expected = [f"{number:x}" for number in plain.scidac_sums(plain.stored(links), 192)]
    assert [record.findtext("suma"), record.findtext("sumb")] == expected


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
    prhmc.write_gauge(path, LINKS, format="nersc", rows=2, precision="single")
    assert plain.split_nersc(path.read_bytes())[1] == plain.stored(LINKS, 32, rows=2)
    path.write_bytes(plain.ildg(bits=32, changes={"ildg-format": None}))
    with pytest.warns(UserWarning, match="on trust"):
        assert np.array_equal(prhmc.read_gauge(path, size=list(SIZE)), plain.rounded(LINKS))
