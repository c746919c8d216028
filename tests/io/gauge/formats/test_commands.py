import json
import os

import numpy as np
import pytest
from mpi4py import MPI

from prhmc.io.durable import draft_of
from prhmc.io.folders.run import RunFolder
from prhmc.io.gauge.formats import WRITABLE
from tests import oracles, support
from tests.io.gauge.formats import plain
from tests.io.gauge.formats.plain import LINKS, SIZE


@pytest.mark.thorough
def test_measure_agrees_with_dense_algebra(cli, put):
    found = json.loads(cli("measure", put(plain.nersc()), "--mass", 0.2, "--json").out)
    spectrum, loop = np.linalg.eigvalsh(oracles.kernel_matrix(LINKS)), oracles.polyakov_loop(LINKS)
    assert found["size"] == list(SIZE)
    assert found["plaquette"] == pytest.approx(oracles.plaquette(LINKS), abs=1e-13)
    assert found["link_trace"] == pytest.approx(plain.link_trace(LINKS), abs=1e-13)
    assert found["polyakov"] == pytest.approx([loop.real, loop.imag], abs=1e-13)
    assert found["lambda_min"] == pytest.approx(spectrum[0] + 0.04, abs=1e-8)
    assert found["lambda_max"] == pytest.approx(spectrum[-1] + 0.04, abs=1e-8)
    # With noise of modulus 1, only the entries off the diagonal of M⁻¹ add to the variance.
    scale = 2 * 0.2 / np.prod(SIZE)
    inverse = scale * oracles.function_of(oracles.kernel_matrix(LINKS), lambda k: 1 / (k + 0.04))
    error = np.linalg.norm(inverse - np.diag(inverse.diagonal())) / np.sqrt(found["sources"])
    assert found["condensate"]["error"] == pytest.approx(error, rel=0.15)
    assert found["condensate"]["mean"] == pytest.approx(inverse.trace().real, abs=3 * error)


def test_measure_projects_single_precision(cli, put):
    stretched = put(plain.milc(LINKS * (1 + 2e-6)))
    found = json.loads(cli("measure", stretched, "--json").out)
    assert found["plaquette"] == pytest.approx(oracles.plaquette(LINKS), abs=1e-8)
    assert "condensate" not in found


def test_the_table_has_the_same_numbers(cli, put):
    arguments = "measure", put(plain.ildg()), "--mass", 0.5, "--sources", 3
    rows = dict(line.split(maxsplit=1) for line in cli(*arguments).out.splitlines())
    found = json.loads(cli(*arguments, "--json").out)
    for name in "plaquette", "link_trace", "lambda_min", "lambda_max":
        assert float(rows[name]) == pytest.approx(found[name], rel=1e-8)
    assert rows["condensate"].endswith("from 3 sources")


@pytest.mark.mpi
def test_one_rank_speaks_and_warnings_stay_out_of_the_json(cli, put):
    path = put(plain.record("ildg-binary-data", plain.stored(LINKS)))
    refusal = cli("measure", path, status=2)
    output = cli("measure", path, "--size", "4x2x6x4", "--json")
    if MPI.COMM_WORLD.rank == 0:
        assert "--size" in refusal.err
        assert json.loads(output.out)["plaquette"] == pytest.approx(oracles.plaquette(LINKS))
        assert output.err.count("Warning") == 2
    else:
        assert not refusal.err + output.out + output.err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--mass 0", "--mass"),
        ("--mass nan", "--mass"),
        ("--mass 0.1 --sources 1", "--sources"),
        ("--sources 5", "needs --mass"),
        ("--size 4x4x4x4", "not 4x4x4x4"),
        ("--grid 1x1x1x2", "2 ranks"),
    ],
)
def test_bad_options_are_refused(cli, put, options, cause):
    assert cause in cli("measure", put(plain.milc()), *options.split(), status=2).err


@pytest.mark.mpi
def test_converting_through_every_format_keeps_the_bits(cli, put, shared_path):
    source = put(plain.milc(order=">"))
    for format in WRITABLE:
        cli("convert", source, shared_path / format, "--format", format)
        source = shared_path / format
    assert source.read_bytes()[84:] == plain.milc()[84:]


def test_convert_keeps_the_trajectory_and_takes_a_label(cli, put, shared_path):
    source, target = put(plain.nersc(SEQUENCE_NUMBER=120)), shared_path / "out"
    cli("convert", source, target, "--format", "NERSC", "--label", "b5.3")
    keys, _ = plain.split_nersc(target.read_bytes())
    assert (keys["SEQUENCE_NUMBER"], keys["ENSEMBLE_LABEL"]) == ("120", "b5.3")


def test_convert_never_destroys_its_input(cli, put, shared_path):
    source = put(plain.nersc(), draft_of(shared_path / "out").name)
    (shared_path / "alias").symlink_to(source)
    for name, target in (source.name, source.name), ("alias", source.name), (source.name, "out"):
        arguments = shared_path / name, shared_path / target, "--format", "milc"
        assert "destroy" in cli("convert", *arguments, status=2).err
    assert source.read_bytes() == plain.nersc()


def test_convert_spares_an_input_that_is_named_like_milcs_info(cli, put, shared_path):
    source = put(plain.nersc(), "out.info")
    arguments = source, shared_path / "out", "--format", "milc"
    assert "destroy" in cli("convert", *arguments, status=2).err
    assert source.read_bytes() == plain.nersc()


def test_convert_takes_rows_and_a_precision(cli, put, shared_path):
    arguments = "convert", put(plain.nersc()), shared_path / "out", "--rows", 2, "--format"
    assert "only 3 rows" in cli(*arguments, "milc", status=2).err
    found = json.loads(cli(*arguments, "ildg", "--precision", "single", "--json").out)
    assert (found["rows"], found["precision"], found["size"]) == (2, "single", list(SIZE))
    records, _ = plain.split_lime((shared_path / "out").read_bytes())
    assert records["ildg-binary-data"] == plain.stored(LINKS, 32, rows=2)


def test_milcs_info_is_discarded_with_its_export(cli, put, tmp_path):
    folder = RunFolder(tmp_path)
    (tmp_path / "configs").mkdir()
    for trajectory in 4, 6:
        cli("convert", put(plain.nersc()), folder.export(trajectory, "milc"), "--format", "milc")
    folder.discard_exports(after=4)
    for name, stem in ("configs", "000004"), ("configs.discarded", "000006"):
        assert sorted(os.listdir(tmp_path / name)) == [f"{stem}.milc", f"{stem}.milc.info"]


def test_a_refused_conversion_writes_nothing(cli, put, shared_path):
    good, bad = put(plain.milc(), "good"), put(plain.nersc(CHECKSUM="1"), "bad")
    for source, target, cause in (
        (bad, "out", "checksum"),
        (good, "absent/out", "no folder"),
        (good, ".", "is a folder"),
    ):
        arguments = source, shared_path / target, "--format", "ildg"
        assert cause in cli("convert", *arguments, status=2).err
    assert sorted(os.listdir(shared_path)) == ["bad", "good"]


def test_a_run_starts_from_another_codes_file(cli, tmp_path):
    (tmp_path / "start").write_bytes(plain.scidac())
    run = {"start": "start", "thermalization": 0, "trajectories": 0}
    tables = {"lattice": {"size": SIZE}, "gauge": {"beta": 5}, "run": run}
    cli("run", support.write_run_file(tmp_path / "run.toml", **tables), "--out", tmp_path / "out")
    assert np.array_equal(support.final_links(tmp_path / "out"), LINKS)
