"""Files whose links still hold staggered phases or boundary signs."""

import h5py
import numpy as np
import pytest

from prhmc.errors import InputError
from prhmc.io.gauge.formats import read_gauge_file, write_gauge_file
from tests import oracles
from tests.io.gauge.formats import plain
from tests.io.gauge.formats.plain import LINKS, SIZE
from tests.support import gather, gauge_field

pytestmark = pytest.mark.mpi

t, z, y, x = np.indices(SIZE[::-1])
none = 0 * x


def signs(*exponents):
    return (-1.0) ** np.stack(exponents, axis=-1)[..., None, None]


TIME = signs(none, none, none, t == 3)
MILC = signs(t, t + x, t + x + y, none)
TEXTBOOK = signs(none, x, x + y, x + y + z)

# What the links are multiplied by, and what the warning must and must not say.
COMMON = {
    "time": (TIME, ["boundary sign in the t direction at t = 3"], "staggered"),
    "first slice": (signs(none, none, z == 0, none), ["z direction at z = 0"], "t direction"),
    "extent of two": (signs(none, y == 1, none, none), ["y direction at y = 1"], "staggered"),
    "all boundaries": (
        signs(x == 3, y == 1, z == 5, t == 3),
        ["x = 3", "y = 1", "z = 5", "t = 3"],
        "staggered",
    ),
    "milc": (MILC, ["staggered phases", "MILC"], "boundary"),
    "milc and time": (MILC * TIME, ["staggered phases", "MILC", "t = 3"], "z direction"),
    "textbook": (TEXTBOOK, ["staggered phases", "Grid"], "boundary"),
    "chroma and time": (-TEXTBOOK * TIME, ["Chroma", "t = 3"], "y direction"),
    "tifr and x": (signs(3 + t + z + y + (x == 3), t + z, 1 + t, none), ["TIFR", "x = 3"], "t = 3"),
}
RARE = {
    "inner slice": (signs(none, none, z == 2, none), ["z = 2"], "staggered"),
    "other order": (
        signs(z, 1 + z + x, none, z + x + y) * TIME,
        ["(-1)^(z), (-1)^(1+x+z), 1, (-1)^(x+y+z)", "t = 3"],
        "MILC",
    ),
}
# A gauge transformation hides the signs from anything but the determinant and the plaquettes.
TURNED = oracles.gauge_transform(LINKS, oracles.random_links(SIZE, 2, 3.0)[..., 0, :, :])


def assert_named(heard, name):
    (warning,) = heard
    _, present, absent = (COMMON | RARE)[name]
    assert all(words in warning for words in present), warning
    assert absent not in warning


@pytest.mark.parametrize("name", COMMON | RARE)
def test_signs_are_taken_out_and_named(read, monkeypatch, name):
    monkeypatch.setattr("prhmc.io.gauge.slabs.SLAB_SITES", 1)
    heard = []
    assert np.array_equal(read(plain.ildg(TURNED * (COMMON | RARE)[name][0]), heard.append), TURNED)
    assert_named(heard, name)


@pytest.mark.parametrize("links", [LINKS, TURNED], ids=["smooth", "turned"])
@pytest.mark.parametrize("name", COMMON)
@pytest.mark.sampled
def test_signs_are_found_in_two_rows_too(read, name, links):
    heard = []
    found = read(plain.ildg(links * COMMON[name][0], rows=2), heard.append)
    assert np.abs(found - links).max() < 1e-14
    assert_named(heard, name)


@pytest.mark.parametrize("build", [plain.nersc, plain.milc, plain.scidac])
def test_signs_are_taken_out_in_every_format(read, build):
    heard = []
    found = read(build(LINKS * MILC * TIME), heard.append)
    assert np.array_equal(plain.rounded(found), plain.rounded(LINKS))
    assert_named(heard, "milc and time")


def test_signs_are_taken_out_of_an_hdf5_file(lattice, shared_path):
    path, heard = shared_path / "field", []
    write_gauge_file(path, gauge_field(lattice, LINKS * TIME), "hdf5")
    with h5py.File(path, locking=False) as file:
        assert np.array_equal(file["links"], LINKS * TIME)
    links = read_gauge_file(path, lattice, heard.append)
    assert np.array_equal(gather(lattice, links.rows()), LINKS)
    assert_named(heard, "time")


@pytest.mark.parametrize("rows", [2, 3])
def test_the_header_may_describe_the_links_with_or_without_their_signs(read, rows):
    signed = LINKS * MILC * TIME
    for described in LINKS, signed:
        values = {
            "PLAQUETTE": f"{oracles.plaquette(described):.10f}",
            "LINK_TRACE": f"{plain.link_trace(described):.10f}",
        }
        found = read(plain.nersc(signed, rows=rows, **values), lambda _: None)
        assert np.abs(found - LINKS).max() < 1e-14
    # A boundary sign leaves the plaquette as it is, so it is no excuse for a negative one.
    with pytest.raises(InputError, match="plaquette"):
        read(plain.nersc(LINKS * TIME, rows=rows, PLAQUETTE=f"{-oracles.plaquette(LINKS):.10f}"))


@pytest.mark.parametrize(
    "factor",
    [
        -1,
        signs(none, none, none, t >= 2),
        signs(none, x, x + y, none),
        signs(none, none, none, (t == 3) & (x + y + z < 7)),
        MILC * signs(none, none, (x == 3) & (t == 3), none),
    ],
    ids=["all", "two slices", "half the phases", "most of a slice", "phases and more"],
)
def test_signs_in_no_pattern_are_refused(read, factor):
    with pytest.raises(InputError, match="not in SU"):
        read(plain.ildg(LINKS * factor))


@pytest.mark.parametrize("roughness", [0, 1e-3, 0.7, 5, 6, 7])
def test_no_signs_are_seen_in_two_rows_that_have_none(read, roughness):
    links = oracles.random_links(SIZE, 3, roughness)
    assert np.abs(read(plain.ildg(links, rows=2)) - links).max() < 1e-12


@pytest.mark.parametrize("rows", [2, 3])
def test_a_centre_rotation_is_physics_and_stays(read, rows):
    rotated = LINKS.copy()
    rotated[-1, ..., 3, :, :] *= np.exp(2j * np.pi / 3)
    assert np.abs(read(plain.ildg(rotated, rows=rows)) - rotated).max() < 1e-14
