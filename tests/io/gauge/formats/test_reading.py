from decimal import Decimal

import numpy as np
import pytest

from prhmc.campaign.runs.start import first_links
from prhmc.io.gauge.formats.verification import _agrees
from prhmc.parameters import RunTable
from tests import oracles
from tests.io.gauge.formats import plain
from tests.io.gauge.formats.plain import LINKS
from tests.support import gather

pytestmark = pytest.mark.mpi

SINGLE = plain.rounded(LINKS)
PLAQUETTE, TRACE = oracles.plaquette(LINKS), plain.link_trace(LINKS)
USQCD = f"<usqcdInfo><plaq>{PLAQUETTE:e}</plaq><linktr>{TRACE:.6g}</linktr></usqcdInfo>"
ODD_XML = '\n<?xml version="1.0"?><!-- <lx>8</lx> --><a b="unclosed>' + plain.ildg_format() + "\0"

FILES = {
    "nersc": (plain.nersc(), LINKS),
    "nersc, little-endian": (plain.nersc(order="<"), LINKS),
    "nersc, single": (plain.nersc(bits=32), SINGLE),
    "nersc, single little-endian": (plain.nersc(bits=32, order="<"), SINGLE),
    "nersc, no floating point": (plain.nersc(bits=32, FLOATING_POINT=None), SINGLE),
    "nersc, bare big": (plain.nersc(bits=32, FLOATING_POINT="IEEE32"), SINGLE),
    "nersc, bare little": (plain.nersc(order="<", FLOATING_POINT="IEEE64"), LINKS),
    "nersc, five digits": (plain.nersc(PLAQUETTE=f"{PLAQUETTE:.5f}"), LINKS),
    "nersc, CRLF and no spaces": (
        plain.nersc().replace(b" = ", b"=", 9).replace(b"\n", b"\r\n", 11),
        LINKS,
    ),
    "nersc, other keys": (plain.nersc(NOTE="not END_HEADER\nx = 1\nx = 2\nβ"), LINKS),
    "milc": (plain.milc(), SINGLE),
    "milc, big-endian": (plain.milc(order=">"), SINGLE),
    "ildg": (plain.ildg(), LINKS),
    "ildg, single": (plain.ildg(bits=32), SINGLE),
    "ildg, odd XML": (plain.ildg(changes={"ildg-format": ODD_XML}), LINKS),
    "ildg, notes": (
        plain.ildg(
            changes={
                "scidac-record-xml": USQCD,
                "xlf-info": f"plaquette = {PLAQUETTE:.12f}\n trajectory nr = 3",
                "unheard-of": "<lx>2</lx>",
            }
        ),
        LINKS,
    ),
    "scidac": (plain.scidac(), LINKS),
    "scidac, single": (plain.scidac(bits=32), SINGLE),
}


@pytest.mark.parametrize("name", FILES)
def test_the_links_are_read_as_they_are_stored(read, name):
    content, links = FILES[name]
    assert np.array_equal(read(content), links)


@pytest.mark.parametrize("build", [plain.nersc, plain.ildg])
@pytest.mark.parametrize(("bits", "tolerance"), [(32, 3e-7), (64, 1e-14)])
def test_a_missing_third_row_is_rebuilt(read, build, bits, tolerance):
    assert np.abs(read(build(bits=bits, rows=2)) - LINKS).max() < tolerance


def test_no_mean_is_taken_for_the_sum_of_a_large_disordered_lattice():
    """Sites in a wrong order have a plaquette near 0."""
    assert not _agrees(Decimal("0.5948501542"), [5e-7], 6, 48**3 * 64)


@pytest.mark.parametrize("factor", [3, 6, 18, 192, 3 * 192, 6 * 192, 18 * 192])
def test_a_plaquette_in_another_normalisation_is_recognised(read, factor):
    stated = f"{factor * PLAQUETTE:.7g}"
    for content in (
        plain.ildg(changes={"xlf-info": f"plaquette = {stated}"}),
        plain.ildg(changes={"scidac-record-xml": f"<usqcdInfo><plaq>{stated}</plaq></usqcdInfo>"}),
        plain.nersc(PLAQUETTE=stated, LINK_TRACE=f"{12 * 192 * TRACE:.7g}"),
    ):
        assert np.array_equal(read(content), LINKS)


@pytest.mark.parametrize("name", ["nersc", "milc", "ildg"])
def test_reading_in_small_chunks(read, monkeypatch, name):
    monkeypatch.setattr("prhmc.io.gauge.payload.CHUNK_BYTES", 7000)
    monkeypatch.setattr("prhmc.io.gauge.slabs.SLAB_SITES", 1)
    assert np.array_equal(read(FILES[name][0]), FILES[name][1])


@pytest.mark.parametrize(
    ("content", "links", "doubts"),
    [
        (plain.ildg(changes={"scidac-checksum": None}), LINKS, ["no checksum"]),
        (plain.nersc(PLAQUETTE=None), LINKS, ["no PLAQUETTE"]),
        (plain.nersc(CHECKSUM=None, FLOATING_POINT="IEEE64"), LINKS, ["no checksum"]),
        (plain.nersc(order="<", CHECKSUM=None, FLOATING_POINT="IEEE64"), LINKS, ["no checksum"]),
        (plain.record("ildg-binary-data", plain.stored(LINKS)), LINKS, ["checksum", "trust"]),
        (plain.record("ildg-binary-data", plain.stored(LINKS, 32)), SINGLE, ["checksum", "trust"]),
        (plain.ildg(changes={"xlf-info": "plaquette = 77.7"}), LINKS, ["normalisation"]),
        (plain.ildg(changes={"xlf-info": "plaquette = 0.0"}), LINKS, ["normalisation"]),
    ],
    ids=[
        "ildg",
        "nersc",
        "bare big",
        "bare little",
        "links alone",
        "single links alone",
        "sum",
        "zero",
    ],
)
def test_what_cannot_be_verified_is_read_with_a_warning(read, content, links, doubts):
    heard = []
    assert np.array_equal(read(content, heard.append), links)
    assert all(doubt in warning for doubt, warning in zip(doubts, heard, strict=True))


def start_from(lattice, path):
    return gather(lattice, first_links(RunTable(start=str(path)), lattice).rows())


@pytest.mark.parametrize("content", [plain.milc(), plain.ildg(SINGLE)], ids=["32", "32 in 64"])
def test_a_run_starts_from_the_projection_of_single_precision(lattice, put, content):
    links = start_from(lattice, put(content))
    assert np.abs(links @ oracles.dagger(links) - np.eye(3)).max() < 1e-14
    assert np.abs(links - LINKS).max() < 3e-7


def test_a_run_starts_from_the_very_bits_of_double_precision(lattice, put):
    drifted = LINKS * (1 + 5e-12)
    assert np.array_equal(start_from(lattice, put(plain.nersc(drifted))), drifted)


def test_a_file_without_a_size_takes_that_of_the_run(lattice, put):
    path = put(plain.ildg(changes={"ildg-format": None}))
    with pytest.warns(UserWarning, match="4x2x6x4 is taken on trust"):
        assert np.array_equal(start_from(lattice, path), LINKS)
