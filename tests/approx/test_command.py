"""`prhmc approx`, as a user meets it."""

import argparse
import json
import subprocess
import sys

import numpy as np
import pytest

from prhmc.cli import approx as command
from prhmc.errors import InputError

PAPER = "--power=-1/2 --range 0.003 1"


@pytest.fixture
def run(capsys):
    def run(line, *more):
        parser = argparse.ArgumentParser()
        command.add_arguments(parser)
        command.main(parser.parse_args([*line.split(), *map(str, more)]))
        return capsys.readouterr().out

    return run


def test_the_coefficients_of_the_paper(run):
    result = json.loads(run(f"{PAPER} --degree 3 3 --json"))
    zeros = [-2.3475661045, -0.1048344600, -0.0073063814]
    poles = [-0.4105999719, -0.0286165446, -0.0012779193]
    np.testing.assert_allclose(
        [result["norm"], *result["zeros"], *result["poles"]],
        [0.3904603901, *zeros, *poles],
        rtol=0,
        atol=1e-9,
    )
    assert result["degree"] == [3, 3]
    assert result["error"] == pytest.approx(1.273973e-3, abs=1e-9)
    at_one = result["constant"] + np.sum(result["residues"] / (1 - np.array(result["poles"])))
    assert abs(at_one - 1) == pytest.approx(result["error"], rel=1e-9)


@pytest.mark.parametrize(
    ("options", "kind", "method"),
    [
        ("", "rational", None),
        ("--polynomial", "polynomial", "minimax"),
        ("--method chebyshev", "polynomial", "chebyshev"),
        ("--method least-squares", "polynomial", "least-squares"),
    ],
)
@pytest.mark.sampled
def test_an_error_in_place_of_a_degree(run, options, kind, method):
    result = json.loads(run(f"{PAPER} --error 0.05 --json {options}"))
    assert (result["kind"], result.get("method")) == (kind, method)
    assert result["error"] <= 0.05


@pytest.mark.parametrize("degree", ["3 3", "5 1", "6 0"])
def test_the_text_holds_every_coefficient_in_full(run, degree):
    result = json.loads(run(f"{PAPER} --degree {degree} --json"))
    rows = [
        line.split()[1:]
        for line in run(f"{PAPER} --degree {degree}").splitlines()
        if line[:2] == "  "
    ]
    keys = ["coefficients", "norm", "zeros", "poles", "constant", "residues", "higher_terms"]
    expected = []
    for value in (result[key] for key in keys if key in result):
        expected += map(np.ravel, value if isinstance(value, list) else [value])
    assert [[float(word.rstrip("i")) for word in row] for row in rows] == list(map(list, expected))


def test_the_text_warns_of_rounding_and_of_unusable_forces(run):
    plain = run(f"{PAPER} --degree 3 3")
    assert "Rounding" not in plain
    assert "Not usable" not in plain
    assert "Rounding" in run("--power=-1/2 --range 0.9 1 --degree 6 6")
    assert "Not usable" in run(f"{PAPER} --degree 5 1")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--power=half --range 0.1 1 --degree 3 3", "not a number"),
        ("--power=1/0 --range 0.1 1 --degree 3 3", "not a number"),
        ("--power=9/2 --range 0.1 1 --degree 3 3", "between -4 and 4"),
        ("--power=1e-30 --range 0.1 1 --degree 3 3", "denominator"),
        ("--power=-2 --range 0.1 1 --degree 3 3", "rational function already"),
        ("--power=1/2 --range 0 1 --degree 3 3", "0 < lower < upper"),
        ("--power=1/2 --range 2 1 --degree 3 3", "0 < lower < upper"),
        ("--power=1/2 --range nan 1 --degree 3 3", "0 < lower < upper"),
        ("--power=1/2 --range 1 inf --degree 3 3", "0 < lower < upper"),
        ("--power=1/2 --range 1e40 1e41 --degree 3 3", "Rescale"),
        ("--power=1/2 --range 1e29 1e30 --degree 14 1", "Rescale"),
        ("--power=1/2 --range 1e-20 1 --degree 3 3", "too wide"),
        ("--power=1/2 --range 1 1.00000000001 --degree 3 3", "too narrow"),
        ("--power=1/2 --range 0.999 1 --degree 60 60", "far too high"),
        ("--power=7/2 --range 1e-12 1 --degree 1 1", "Raise the degree"),
        (f"{PAPER} --degree -1 3", "out of range"),
        (f"{PAPER} --degree 65 65", "0 to 64"),
        (f"{PAPER} --degree 257 0", "up to 256"),
        (f"{PAPER} --error 0", "at least 1e-14"),
        (f"{PAPER} --error 1", "below 1"),
        (f"{PAPER} --error nan", "out of range"),
        (f"{PAPER} --degree 3 0 --method taylor", "minimax, chebyshev, least-squares"),
        (f"{PAPER} --degree 3 3 --method chebyshev", "--degree 3 0"),
        (f"{PAPER} --degree 3 3 --polynomial", "--degree 3 0"),
        ("--power=-1/2 --range 1e-6 1 --error 1e-9 --method chebyshev", "up to degree 256"),
        (f"{PAPER} --degree 3 3 --plot curve.txt", "format"),
        (f"{PAPER} --degree 3 3 --plot no/such/folder/curve.png", "does not exist"),
    ],
)
@pytest.mark.sampled
def test_bad_input_names_its_cause(run, line, message):
    with pytest.raises(InputError, match=message):
        run(line)


def test_a_plot_leaves_the_json_alone(run, tmp_path):
    path = tmp_path / "curve.png"
    assert run(f"{PAPER} --degree 3 3 --json --plot", path) == run(f"{PAPER} --degree 3 3 --json")
    assert path.read_bytes().startswith(b"\x89PNG")


def test_a_plot_without_matplotlib_names_the_extra(run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match='extra "analysis"'):
        run(f"{PAPER} --degree 3 3 --plot", tmp_path / "curve.png")


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [("prhmc.approx", "matplotlib"), ("prhmc.cli.commands.approx", "mpmath")],
)
def test_imports_stay_light(module, unwanted):
    code = f"import sys, {module}; sys.exit({unwanted!r} in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
