"""Files that other codes wrote, against the values that come with them."""

import json

import pytest

import prhmc
from tests import oracles

# Name: size, the plaquette of the links as stored, and how well that is known.
GOOD = {
    "milc_l4444": ((4, 4, 4, 4), 0.5948501589, 1e-10),
    "milc_l4444.ildg": ((4, 4, 4, 4), 0.5948501589, 1e-10),
    "milc_l4444.scidac": ((4, 4, 4, 4), 0.5948501589, 1e-10),
    "milc_l4444.nersc": ((4, 4, 4, 4), 0.59485015, 1e-8),
    "milc_l4448": ((4, 4, 4, 8), 0.5690557244, 1e-10),
    "milc_l8888_nf2_b5.4_m0.05": ((8, 8, 8, 8), 0.53, 1e-2),
    "atb_nersc.l8t4b3360": ((8, 8, 8, 4), 0.503866446950, 1e-12),
    "pyquda_weak_field.lime": ((4, 4, 4, 8), 0.994804132267, 1e-12),
    "qdpxx_t_nersc.cfg": ((4, 4, 4, 4), 0.0382422893, 1e-10),
}


@pytest.mark.parametrize("name", GOOD)
def test_a_good_file_is_read_without_a_warning(sample_configs, name):
    size, plaquette, tolerance = GOOD[name]
    links = prhmc.read_gauge(sample_configs / name)
    assert links.shape[3::-1] == size
    assert oracles.plaquette(links) == pytest.approx(plaquette, abs=tolerance)


def test_a_file_with_bad_xml_and_no_checksum_is_read_with_a_warning(sample_configs):
    with pytest.warns(UserWarning, match="no checksum"):
        links = prhmc.read_gauge(sample_configs / "milc_l4448.foreign")
    assert oracles.plaquette(links) == pytest.approx(0.5690557244, abs=1e-10)


def test_a_file_of_links_alone_needs_its_size(cli, sample_configs):
    path = sample_configs / "lqcdjl_stag_nf2_b5.7_m0.5.ildg"
    assert "--size" in cli("measure", path, status=2).err
    found = json.loads(cli("measure", path, "--size", "4x4x4x4", "--json").out)
    assert found["plaquette"] == pytest.approx(0.566501729368, abs=1e-12)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("milc_5p7", "checksum"),
        ("lqcdjl_su2_b5.7.ildg", "SU(3)"),
        ("lqcdjl_su2_b5.7.ildg --size 4x4x4x4", "SU(3)"),
    ],
)
def test_a_bad_file_is_refused(cli, sample_configs, arguments, cause):
    name, *options = arguments.split()
    assert cause in cli("measure", sample_configs / name, *options, status=2).err


def test_our_milc_checksums_and_links_are_milcs(cli, sample_configs, tmp_path):
    cli("convert", sample_configs / "milc_l4444.scidac", tmp_path / "out", "--format", "milc")
    ours, theirs = (tmp_path / "out").read_bytes(), (sample_configs / "milc_l4444").read_bytes()
    assert ours[:20] + ours[84:] == theirs[:20] + theirs[84:]


@pytest.mark.thorough
def test_measure_gives_the_values_of_dense_algebra(cli, sample_configs):
    found = json.loads(cli("measure", sample_configs / "milc_l4444", "--mass", 0.1, "--json").out)
    assert found["plaquette"] == pytest.approx(0.5948501539, abs=1e-10)
    assert found["link_trace"] == pytest.approx(0.6467587359, abs=1e-10)
    assert found["polyakov"] == pytest.approx([0.43123035, -0.00081775], abs=1e-8)
    assert found["lambda_min"] == pytest.approx(0.025841491, abs=1e-9)
    assert found["lambda_max"] == pytest.approx(4.996677837, abs=1e-9)
    condensate = found["condensate"]
    assert abs(condensate["mean"] - 0.494403535) < 3 * condensate["error"] < 0.01
