import json
import re
import runpy
import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import prhmc
from tests import improved, oracles, support

ROOT = Path(__file__).parents[2]
TABLES = {
    "lattice": {"size": [4, 2, 2, 4]},
    "gauge": {"beta": 5.0},
    "fermions": {"action": "stout"},
    "quarks": [{"mass": 0.5, "flavors": 4, "imaginary_mu": 0.1}],
    "md": {"steps": 5},
    "measure": {"pion_every": 1, "flow_every": 2, "flow_time": 0.04, "condensate_every": 2},
    "run": {"thermalization": 4, "trajectories": 12, "checkpoint_every": 4, "export_every": 2},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return support.finished_run(tmp_path_factory.mktemp("stored"), **TABLES)


def test_observables_are_those_of_analyze(cli, folder):
    before, run = support.snapshot(folder), prhmc.load_run(folder)
    printed = json.loads(cli("analyze", folder, "--skip", 2, "--json").out)
    for name in "plaquette", "polyakov_abs", "condensate_0":
        mean, expected = run.obs(name, skip=2), printed[name]
        assert (mean.value, mean.dvalue) == pytest.approx((expected["mean"], expected["error"]))
    assert run.parameters["gauge"]["beta"] == 5
    assert [problem["kind"] for problem in run.problems] == ["too-short"]
    assert support.snapshot(folder) == before


def test_labels_choose_among_a_tables_rows(folder):
    run = prhmc.load_run(folder)
    pion = np.loadtxt(folder / "pion.csv", delimiter=",", skiprows=1).reshape(16, 4, 4)
    assert run.obs("correlator", t=1).value == pytest.approx(pion[4:, 1, 3].mean())
    energies = {n: prhmc.flow(links, 0.04, step=0.02).energy[-1] for n, links in run.fields()}
    difference = run.obs("energy", time=0.04) - run.obs(energies)
    difference.gamma_method()
    assert abs(difference.value) + difference.dvalue < 1e-12  # as they are known to be correlated


def test_a_sample_off_the_grid_counts_too(folder):
    run, values = prhmc.load_run(folder), {n: np.sin(n / 3) for n in [*range(6, 17, 2), 11]}
    assert run.obs(values).value == pytest.approx(np.mean([*values.values()]))


def test_the_stored_fields_are_the_chains_from_checkpoints_and_exports(folder):
    run = prhmc.load_run(folder)
    assert run.stored == [6, 8, 10, 12, 14, 16]
    for number, links in run.fields():
        assert oracles.plaquette(links) == pytest.approx(run.history["plaquette"][number - 1])


def test_a_damaged_field_is_refused(folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    with h5py.File(tmp_path / "checkpoints/000008.h5", "r+") as file:
        file["links"][0, 0, 0, 0, 0, 0, 0] += 1e-15
    with pytest.raises(prhmc.InputError, match="is damaged"):
        prhmc.load_run(tmp_path).links(8)


@pytest.mark.thorough
def test_it_needs_no_mpi(folder):
    code = (
        "import sys; sys.modules['mpi4py'] = None; import prhmc; run = prhmc.load_run(sys.argv[1]);"
        "print(run.obs('plaquette').N, run.links(8).shape, prhmc.approximate(-1, (1, 2), 1).error)"
    )
    assert support.prhmc(folder, program=["-c", code]).stdout == "12 (4, 2, 2, 4, 4, 3, 3) 0.0\n"


@pytest.mark.parametrize("name", ["run-v1", "run-v1-tables", "run-v2", "run-v3"])
def test_the_folders_of_every_format_open(name):
    run = prhmc.load_run(ROOT / "tests/fixtures" / name)
    last = len(run.history["trajectory"])
    assert oracles.plaquette(run.links(last)) == pytest.approx(run.history["plaquette"][-1])


def test_the_streams_of_a_scan_are_replicas(cli, tmp_path):
    tables = support.SMALL | {"quarks": [], "run": {"thermalization": 8, "trajectories": 6}}
    run_file, out = support.write_run_file(tmp_path / "run.toml", **tables), tmp_path / "scan"
    cli("scan", run_file, "--out", out, "--vary", "gauge.beta=2,1", "--streams", 2)
    scan = prhmc.load_run(out)
    assert [point.values for point in scan.points] == [{"gauge.beta": 1}, {"gauge.beta": 2}]
    assert len(scan.runs) == 4
    means = [point.obs("plaquette") for point in scan.points]
    for point, mean in zip(scan.points, means, strict=True):
        assert mean.value == pytest.approx(
            np.mean([r.history["plaquette"][8:] for r in point.runs])
        )
        assert (len(mean.names), len(mean.e_names)) == (2, 1)
    assert means[0].e_names != means[1].e_names


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda run: run.obs("plaquete"), "Did you mean 'plaquette'"),
        (lambda run: run.obs("correlator"), "give t as one of 0, 1, 2, 3"),
        (lambda run: run.obs("energy", time=1), "give time as one of 0, 0.02, 0.04"),
        (lambda run: run.obs("plaquette", t=1), "has no label t"),
        (lambda run: run.obs("plaquette", skip=9), "at least 5 samples"),
        (lambda run: run.obs([1, 2]), "dictionary by trajectory"),
        (lambda run: run.obs({6: 1j}), "one real number"),
        (lambda run: run.links(7), "no links of trajectory 7"),
        (lambda run: run.dirac(run.links(8), 1), "no quark 1"),
        (lambda run: prhmc.load_run(run.path / "checkpoints"), "has no run.json"),
        (lambda run: prhmc.load_run(3), "must be a path"),
    ],
)
def test_a_wrong_request_is_named(folder, use, cause):
    with pytest.raises(prhmc.InputError, match=cause):
        use(prhmc.load_run(folder))


def taste_example(folder, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["taste.py", str(folder)])
    capsys.readouterr()
    runpy.run_path(str(ROOT / "examples/taste.py"))
    return capsys.readouterr().out


def test_the_example_of_another_taste_is_the_dense_correlator(folder, monkeypatch, capsys):
    """−⟨χ̄φχ(x) χ̄φχ(0)⟩ for φ = (−1)^t, with both propagators from a dense inverse."""
    samples = []
    for _, links in prhmc.load_run(folder).fields():
        d = improved.dense(links, "stout", theta=0.1)
        g = np.linalg.inv(d + 0.5 * np.eye(len(d))).reshape(4, 16, 3, -1, 3)
        loops = np.einsum("txab,btxa->t", g[..., 0, :], g[0, 0].reshape(3, 4, 16, 3))
        samples.append(loops.real * (-1) ** np.arange(4))
    printed = re.findall(r"= (\S+) \+- (\S+)", taste_example(folder, monkeypatch, capsys))
    means, errors = np.array(printed, float).T
    assert means == pytest.approx(np.mean(samples, axis=0), abs=1e-8)
    naive = np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples))
    assert np.all((errors > 0.99 * naive) & (errors < 3 * naive))


@pytest.mark.jobs
def test_the_example_prints_the_same_on_two_ranks(folder, monkeypatch, capsys):
    on_two = support.prhmc(folder, program=[ROOT / "examples/taste.py"], ranks=2).stdout
    assert on_two == taste_example(folder, monkeypatch, capsys)
