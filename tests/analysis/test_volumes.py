"""β_c in an infinite volume, from a model in which it is 5."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.volumes import SLOPE, first_order, streams_of
from prhmc.analysis.display.joint_plot import joint_figure
from prhmc.analysis.display.joint_text import describe_joint
from prhmc.analysis.scans.ensembles import sort_into_points
from prhmc.analysis.scans.joint import Curves, Joint
from prhmc.analysis.scans.transition import find_transitions
from prhmc.io.runfile import validate
from prhmc.statistics.lines import fit_line


def joint_of(streams):
    """Without the curves, which take time."""
    points = sort_into_points(streams)
    curves = [Curves(each, {}, []) for each in find_transitions(points)]
    return Joint([(point, point.results) for point in points], curves)


def scan(models, seed=1):
    return [*streams_of(np.random.default_rng(seed), models, 600)]


def on_lattice(stream, size):
    tables = stream.parameters.model_dump(exclude_defaults=True) | {"lattice": {"size": size}}
    return replace(stream, parameters=validate(tables))


def test_a_line_is_numpys():
    x, errors = np.array([1, 2, 4, 7.0]), np.array([0.1, 0.3, 0.2, 0.5])
    y = np.random.default_rng(1).normal(3 - x, errors)
    (slope, offset), covariance = np.polyfit(x, y, 1, w=1 / errors, cov="unscaled")
    line = fit_line(x, y, errors)
    assert line.at(0) == pytest.approx((offset, covariance[1, 1] ** 0.5))
    assert line.slope == pytest.approx((slope, covariance[0, 0] ** 0.5))
    assert line.chi_squared == pytest.approx(np.sum(((y - offset - slope * x) / errors) ** 2))


def test_three_volumes_give_the_infinite_one():
    joint = joint_of(scan(first_order((6, 8, 12))))
    (found,) = (result := joint.to_dict())["infinite_volume"]
    assert (found["quantity"], found["n_t"], found["checked"]) == ("polyakov_abs", 4, True)
    assert (result["healthy"], found["degrees_of_freedom"]) == (True, 1)
    for key, exact, limit in (
        ("beta_c", 5, 1e-3),
        ("slope", SLOPE, 0.7),
        ("height_exponent", 1, 0.1),
    ):
        assert abs(found[key]["mean"] - exact) < 3 * found[key]["error"] < limit
    largest = result["transition"]["beta_c"]
    assert abs(largest["mean"] - 5 - SLOPE / 12**3) < 3 * largest["error"] < 5 - largest["mean"]
    text = "\n".join(describe_joint(joint, False))
    assert all(words in text for words in ("linear in 1/V", "first-order", "chi^2", "12x12x12x4"))


@pytest.mark.thorough
def test_the_panel_has_the_peaks_and_their_limit():
    joint = joint_of(scan(first_order((6, 8, 12))))
    (axes,) = (each for each in joint_figure(joint, "").axes if each.get_xlabel() == "1/V")
    peaks, limit = (each.lines[0].get_xydata().tolist() for each in axes.containers)
    own = [each["transition"] for each in joint.to_dict()["curves"]]
    assert peaks == [[1 / each["size"][0] ** 3, each["beta_c"]["mean"]] for each in own]
    assert limit == [[0, joint.to_dict()["infinite_volume"][0]["beta_c"]["mean"]]]


@pytest.mark.thorough
def test_two_volumes_give_no_check_and_another_n_t_is_no_third():
    streams = scan(first_order((6, 8, 12)))
    joint = joint_of([*streams[:6], *(on_lattice(each, [12, 12, 12, 6]) for each in streams[6:])])
    (found,) = joint.to_dict()["infinite_volume"]
    assert (found["checked"], found["sizes"]) == (False, [(6, 6, 6, 4), (8, 8, 8, 4)])
    assert "not checked" in "\n".join(describe_joint(joint, False))


@pytest.mark.thorough
def test_a_volume_without_a_peak_is_left_out():
    joint = joint_of(scan(first_order([6]))[:2] + scan(first_order((8, 12)), 2))
    assert joint.infinite_volumes[0].volumes == [512, 1728]
    assert "leaves out lattice.size = [6, 6, 6, 4]" in joint.warnings[-1]


@pytest.mark.thorough
def test_peaks_off_the_line_are_a_problem():
    small, middle, large = first_order((6, 8, 12))
    (problem,) = joint_of(scan([small, replace(middle, critical=5.0), large])).problems
    assert problem.kind == "volume-scaling"
    assert ("chi^2" in problem.message, "heights" in problem.message) == (True, False)


@pytest.mark.thorough
def test_heights_that_do_not_grow_are_a_problem():
    """The lattices only pose as larger ones, as in a crossover."""
    streams = scan(first_order([8] * 3))
    posing = [on_lattice(each, [8 + 2 * (k // 3)] * 3 + [4]) for k, each in enumerate(streams)]
    (problem,) = joint_of(posing).problems
    assert ("chi^2" in problem.message, "heights" in problem.message) == (False, True)


@pytest.mark.slow
def test_the_error_is_the_scatter():
    """100 scans fix the ratio to 7%."""
    scans = (joint_of(scan(first_order((6, 8, 12)), seed)) for seed in range(100))
    means, errors, _ = np.transpose([joint.infinite_volumes[0].beta_c for joint in scans])
    assert np.linalg.norm(errors) == pytest.approx(np.linalg.norm(means - 5), rel=0.2)
