"""Whatever a file holds, reading it gives an SU(3) field or an InputError of one line."""

import struct
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

import prhmc
from prhmc.domain.lattice import Lattice
from prhmc.errors import InputError
from prhmc.io.gauge.formats import read_gauge_file, write_gauge_file
from tests import oracles
from tests.io.gauge.formats import plain
from tests.support import gauge_field, read_or_refuse

SIZE = (2, 2, 2, 2)
LINKS = oracles.random_links(SIZE, 5)
FORMATS = "nersc", "milc", "ildg", "scidac", "hdf5", "small nersc", "small ildg"

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=70)
places = st.integers(0, 700) | st.integers(-300, -1) | st.integers(0, 10**5)
# The default alphabet, which Hypothesis would take two seconds to find.
text = st.text(st.characters(exclude_categories=["Cs"]))
values = st.none() | text | st.integers().map(str) | st.floats().map(str)


@pytest.fixture(scope="module")
def small():
    with Lattice(SIZE, MPI.COMM_SELF) as lattice:
        yield lattice


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("any") / "field"


@pytest.fixture(scope="module")
def files(path):
    def ours(**variant):
        prhmc.write_gauge(path, LINKS, **variant)
        return path.read_bytes()

    theirs = [build(LINKS) for build in (plain.nersc, plain.milc, plain.ildg, plain.scidac)]
    small = [ours(format=format, rows=2, precision="single") for format in ("nersc", "ildg")]
    return dict(zip(FORMATS, [*theirs, ours(), *small], strict=True))


def outcome(path, lattice, content):
    """The links, or None if they are refused or come with a warning."""
    path.write_bytes(content)
    doubts = []
    links = read_or_refuse(path, lambda p: read_gauge_file(p, lattice, doubts.append).to_numpy())
    if links is None:
        return None
    assert np.abs(links @ oracles.dagger(links) - np.eye(3)).max() < 1e-4
    return None if doubts else links


def assert_true_if_trusted(links):
    assert links is None or np.abs(links - LINKS).max() < 3e-7


@seeded
@given(format=st.sampled_from(FORMATS), kept=st.integers(0, 200), rest=st.binary(max_size=300))
def test_a_good_beginning_with_any_end_is_refused(path, small, files, format, kept, rest):
    assert outcome(path, small, files[format][:kept] + rest) is None


@pytest.mark.parametrize("format", FORMATS)
@seeded
@given(place=places, new=st.binary(max_size=8), removed=st.none() | st.integers(0, 8))
@pytest.mark.sampled
def test_damage_never_gives_other_links_in_silence(path, small, files, format, place, new, removed):
    content = bytearray(files[format])
    place %= len(content)
    content[place : place + (len(new) if removed is None else removed)] = new
    assert_true_if_trusted(outcome(path, small, content))


@seeded
@given(format=st.sampled_from(FORMATS), place=places)
def test_a_cut_never_passes_in_silence(path, small, files, format, place):
    assert outcome(path, small, files[format][: place % len(files[format])]) is None


extents = st.sampled_from([-2, 0, 2, 4, 64, 512, 4096, 2**31 - 2])


@seeded
@given(size=st.tuples(*[extents] * 4), length=st.integers(0, 2**64 - 1), sparse=st.booleans())
@pytest.mark.thorough
def test_no_memory_is_taken_on_a_headers_word(path, small, size, length, sparse):
    if size == SIZE:
        return
    claims = [
        plain.milc(LINKS, size=size),
        plain.nersc(LINKS, **{f"DIMENSION_{k}": n for k, n in enumerate(size, 1)}),
        plain.ildg(LINKS, changes={"ildg-format": plain.ildg_format(size)}),
        struct.pack(">IHHQ128s", 0x456789AB, 1, 0, length, b"ildg-format"),
    ]
    for content in claims:
        with path.open("wb") as file:
            file.write(content)
            file.truncate(2**30 if sparse else None)
        tracemalloc.start()
        try:
            with pytest.raises(InputError):
                prhmc.read_gauge(path)
            assert tracemalloc.get_traced_memory()[1] < 2**23
        finally:
            tracemalloc.stop()


@seeded
@given(flipped=st.sets(st.integers(0, 63), min_size=1), bits=st.sampled_from([32, 64]))
def test_any_signs_are_refused_or_taken_out_exactly(path, small, flipped, bits):
    signed = LINKS.copy()
    signed.reshape(64, 3, 3)[list(flipped)] *= -1
    path.write_bytes(plain.ildg(signed, bits))
    with suppress(InputError):
        assert_true_if_trusted(read_gauge_file(path, small, lambda _: None).to_numpy())


KEYS = [*plain.split_nersc(plain.nersc(LINKS))[0], "SEQUENCE_NUMBER"]


@seeded
@given(changes=st.dictionaries(st.sampled_from(KEYS), values, min_size=1, max_size=2))
@pytest.mark.thorough
def test_any_values_in_a_nersc_header(path, small, changes):
    assert_true_if_trusted(outcome(path, small, plain.nersc(LINKS, **changes)))


ELEMENTS = {
    "ildg-format": plain.ildg_format(("{}", 2, 2, 2)),
    "scidac-private-file-xml": "<dims>{}</dims>",
    "scidac-private-record-xml": "<precision>{}</precision>",
    "scidac-file-xml": "<prhmc><trajectory>{}</trajectory></prhmc>",
    "scidac-record-xml": "<usqcdInfo><plaq>{}</plaq></usqcdInfo>",
    "scidac-checksum": "<suma>{}</suma><sumb>0</sumb>",
    "xlf-info": "plaquette = {}",
}


@pytest.mark.thorough
@seeded
@given(name=st.sampled_from(list(ELEMENTS)), value=values)
def test_any_values_in_lime_records(path, small, name, value):
    content = plain.ildg(LINKS, changes={name: ELEMENTS[name].format(value)})
    assert_true_if_trusted(outcome(path, small, content))


@seeded
@given(rows=values, stored=st.sampled_from([2, 3]))
def test_any_number_of_rows(path, small, rows, stored):
    changes = {"ildg-format": plain.ildg_format(SIZE, rows=rows)}
    assert_true_if_trusted(outcome(path, small, plain.ildg(LINKS, changes=changes, rows=stored)))


@settings(seeded, max_examples=30)
@given(label=st.text(st.characters(exclude_categories=[])))
@pytest.mark.thorough
def test_any_label_leaves_the_headers_well_formed(path, small, label):
    for format, split in ("nersc", plain.split_nersc), ("ildg", plain.split_lime):
        write_gauge_file(path, gauge_field(small, LINKS), format, label=label)
        split(path.read_bytes())
        assert np.array_equal(outcome(path, small, path.read_bytes()), LINKS)
