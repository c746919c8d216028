"""Every way to a result gives the same numbers: commands and Python, runs, scans and files."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pyerrors
import pytest
from scipy.signal import lfilter

import prhmc
from prhmc.analysis.display.plot import chain_figure
from prhmc.analysis.streams import read_stream
from prhmc.cli import main
from tests.analysis.test_analyze import write_history
from tests.support import SMALL, finished_run, snapshot, write_run_file

FIXTURES = Path(__file__).parents[1] / "fixtures"
LOOPS = """
[[measure.wilson_loops]]
every = 2
[[measure.wilson_loops]]
name = "fat"
every = 2
smearing = "ape"
steps = 1
[[measure.flow]]
name = "slow"
every = 2
action = "zeuthen"
time = 0.05
step = 0.05
"""
MEASURE = {"pion_every": 1, "density_every": 2, "density_sources": 4, "eigenvalues_every": 2}
MEASURE |= {"flow_every": 1, "flow_time": 0.3, "flow_step": 0.1}
RUN = {"thermalization": 2, "trajectories": 12, "checkpoint_every": 2}
QUENCHED = SMALL | {"quarks": [], "md": {"steps": 3, "gauge_steps": 1}, "run": RUN}


def run_file_with_loops(path, **tables):
    path.write_text(write_run_file(path, **tables).read_text() + LOOPS)
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("routes")
    run_file = run_file_with_loops(path / "run.toml", **SMALL | {"measure": MEASURE, "run": RUN})
    assert main(["run", str(run_file), "--out", str(path)]) == 0
    return path


@pytest.fixture(scope="module")
def finished_scan(tmp_path_factory):
    path = tmp_path_factory.mktemp("scan")
    run_file = write_run_file(path / "run.toml", **QUENCHED)
    options = "--vary", "gauge.beta=5,5.1", "--streams", "2"
    assert main(["scan", str(run_file), "--out", str(path / "scan"), *options]) == 0
    return path / "scan"


@pytest.fixture
def scan(finished_scan, tmp_path):
    return shutil.copytree(finished_scan, tmp_path / "scan")


@pytest.fixture
def printed(cli):
    return lambda *arguments: json.loads(cli(*arguments, "--json").out)


def estimates_in(content):
    """Each with its name and its labels."""

    def leaves(value):
        if isinstance(value, list):
            return [leaf for each in value for leaf in leaves(each)]
        return [value] if isinstance(value, dict) and "mean" in value else []

    for name, value in content.items():
        for leaf in leaves(value):
            labels = leaf.keys() - {"mean", "error", "tau_int", "determined"}
            yield name, {label: leaf[label] for label in labels}, leaf


def assert_python_agrees(source, content, **options):
    found = list(estimates_in(content))
    for name, labels, expected in found:
        obs = source.obs(name, **labels, **options)
        obs.gamma_method()
        assert (obs.value, obs.dvalue) == (expected["mean"], expected["error"])
    return {name for name, _, _ in found}


@pytest.mark.filterwarnings("ignore:The data do not determine", "ignore:The error of .* is rough")
def test_python_has_every_estimate_that_analyze_prints(printed, folder):
    content = printed("analyze", folder, "--skip", 1)
    assert assert_python_agrees(prhmc.load_run(folder), content, skip=1) >= {
        *("plaquette_binder", "chiral_susceptibility_0", "chi4", "pion_0_mass", "exp_minus_dh"),
        *("flow", "slow.flow", "topological_charge_squared", "wilson_loops", "fat.wilson_loops"),
    }


@pytest.mark.parametrize(("skip", "rough"), [(0, []), (100, ["lambda_max"])])
def test_python_warns_of_just_the_errors_that_analyze_calls_rough(printed, tmp_path, skip, rough):
    plaquette, sparse = np.random.default_rng(1).normal(size=(2, 200))
    sparse[::2] = np.nan
    write_history(tmp_path, 200, plaquette=plaquette, lambda_max=sparse)
    shutil.copy(FIXTURES / "run-v1/run.json", tmp_path)
    assert printed("analyze", tmp_path, "--skip", skip)["rough"] == rough
    with warnings.catch_warnings(record=True, action="always") as caught:
        for name in "plaquette", "lambda_max":
            prhmc.load_run(tmp_path).obs(name, skip=skip)
    assert [str(each.message) for each in caught] == [
        f"The error of {name} is rough: it needs 80 samples, and has 50." for name in rough
    ]


def test_estimates_keep_their_correlations_with_what_they_are_made_of(folder):
    run = prhmc.load_run(folder)
    c = [run.obs("correlator", t=t) for t in range(4)]
    mass = np.arccosh((c[0] + c[2]) / (c[1] + c[3]))
    chi = 32 * (run.obs("condensate_0_pow2") - run.obs("condensate_0") ** 2)
    for name, labels, made in (
        ("pion_0_mass", {"t": 1}, mass),
        ("condensate_0_susceptibility", {}, chi),
    ):
        difference = run.obs(name, **labels) - made
        difference.gamma_method()
        assert abs(difference.value) + difference.dvalue < 1e-9 * run.obs(name, **labels).dvalue


def test_a_chain_has_one_name_wherever_it_lies_and_others_have_other_names(scan, tmp_path):
    runs = prhmc.load_run(scan).runs
    moved = prhmc.load_run(shutil.copytree(runs[1].path, tmp_path / "elsewhere"))
    assert (runs[1].obs("plaquette") - moved.obs("plaquette")).is_zero()
    assert len({name for run in runs for name in run.obs("plaquette").names}) == 4
    point = prhmc.load_run(scan).points[0].obs("plaquette")
    rest = point - (runs[0].obs("plaquette") + moved.obs("plaquette")) / 2
    assert [np.ptp(deltas) for deltas in rest.deltas.values()] == pytest.approx([0, 0])


def test_formulas_keep_the_margin_of_a_chain_that_passes_narrowly(printed, tmp_path):
    x = lfilter([1], [1, -0.7], np.random.default_rng(1).normal(size=(20, 250)))
    write_history(tmp_path, 250, **{f"x{k}": row for k, row in enumerate(x)})
    shutil.copy(FIXTURES / "run-v1/run.json", tmp_path)
    content, run, margins = printed("analyze", tmp_path), prhmc.load_run(tmp_path), []
    for k, row in enumerate(x):
        twice, plain = 2 * run.obs(f"x{k}"), pyerrors.Obs([2 * row], ["a"])
        twice.gamma_method()
        plain.gamma_method()
        assert twice.dvalue == pytest.approx(2 * content[f"x{k}"]["error"])
        margins.append(twice.dvalue / plain.dvalue)
    assert max(margins) > 1.2


def test_uneven_samples_keep_the_error_of_analyze_in_formulas(printed, tmp_path):
    """The interval changes from 1 to 20, and τ_int is 50."""
    numbers = np.arange(1, 5001)
    x = 99 + lfilter([1], [1, -0.98], np.random.default_rng(1).normal(size=(2, 5500)))[:, 500:]
    a, b = np.where((numbers <= 40) | (numbers % 20 == 0), x, np.nan)
    write_history(tmp_path, 5000, a=a, b=b, c=a - 2 * b, even=x[0])
    shutil.copy(FIXTURES / "run-v1/run.json", tmp_path)
    content, run = printed("analyze", tmp_path), prhmc.load_run(tmp_path)
    assert_python_agrees(run, content)
    formula = np.sqrt(1 / (2 * run.obs("b") - run.obs("a")) ** -2)
    formula.gamma_method()
    assert formula.dvalue == pytest.approx(content["c"]["error"])

    # With other trajectories pyerrors takes over. The first 40 weigh too much, and do not cancel.
    mixed = run.obs("a") - run.obs("even")
    mixed.gamma_method()
    assert 0 < mixed.dvalue < 2 * content["a"]["error"]
    assert (run.obs("a") - run.obs("a")).is_zero()


@pytest.mark.thorough
def test_a_changed_flow_is_left_out_with_the_same_warning_in_python(cli, printed, tmp_path):
    for count, action in (6, "wilson"), (12, "symanzik"):
        flow = {"flow_every": 1, "flow_time": 0.05, "flow_step": 0.05, "flow_action": action}
        finished_run(tmp_path, **QUENCHED | {"measure": flow, "run": RUN | {"trajectories": count}})
    run, _ = prhmc.load_run(tmp_path), cli("status", tmp_path)
    content = printed("analyze", tmp_path)
    with pytest.warns(UserWarning, match="leave out 6 other") as warned:
        energy = run.obs("energy", time=0.05)
    assert str(warned[0].message) in content["warnings"]
    assert energy.value == content["flow_energy"]["mean"]
    assert energy.value == pytest.approx(run.tables["flow"]["energy"][-11::2].mean())
    assert run.obs("plaquette").N == 12


def test_a_run_measures_what_the_command_does_on_its_fields(printed, folder, tmp_path):
    options = "--wilson-loops", "--loop-smearing", "ape", "--loop-steps", 1
    printed("measure", folder, "--no-quarks", *options, "--out", tmp_path / "afterwards")
    afterwards = printed("analyze", tmp_path / "afterwards")
    own = printed("analyze", folder)["fat.wilson_loops"]
    assert afterwards["wilson_loops"][0][1] == pytest.approx(own[0][1], rel=1e-10)
    last = printed("measure", folder / "checkpoints/000014.h5", *options)["wilson_loops"]
    table = prhmc.load_run(folder).tables["fat.wilson_loops"]
    assert table["wilson_loops"][table["trajectory"] == 14] == pytest.approx(last[0], rel=1e-12)


@pytest.mark.filterwarnings("ignore:The data do not determine")
@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.sampled
def test_the_measurements_of_a_scan_are_joined_point_by_point(cli, printed, scan, tmp_path, apart):
    out = ["--out", tmp_path / "results"] * apart
    options = "--wilson-loops", "--flow", 0.02
    chains = printed("measure", scan, *options, *out)["chains"]
    assert [chain["measured"] for chain in chains] == [[*range(2, 15, 2)]] * 4
    assert not any(c["measured"] for c in printed("measure", scan, *options, *out)["chains"])
    where = tmp_path / "results" if apart else scan
    averages = printed("measure", scan, "--averages", *out)["points"]
    routes = averages, printed("analyze", where)["points"], prhmc.load_run(where).points
    assert [point["values"] for point in routes[1]] == [{"gauge.beta": 5}, {"gauge.beta": 5.1}]
    for average, analysed, point in zip(*routes, strict=True):
        assert (average["fields"], average["flow_energy"]) == (12, analysed["flow_energy"])
        assert {"wilson_loops", "flow_energy"} <= assert_python_agrees(point, analysed)
        each = [run.obs("wilson_loops", r=1, t=2).value for run in point.runs]
        assert analysed["wilson_loops"][0][1]["mean"] == pytest.approx(np.mean(each))
    assert "too-short" in cli("measure", scan, "--averages", *out).out


@pytest.mark.thorough
def test_the_thermalisation_is_measured_last_and_the_time_left_is_given(cli, scan):
    lines = cli("measure", scan).out.splitlines()[1:-1]
    assert ["000002.h5" in line for line in lines] == [False] * 24 + [True] * 4
    assert all(line.endswith(" left") for line in lines[:-1])


@pytest.mark.thorough
def test_results_beside_the_runs_own_have_a_name_and_stale_ones_are_left_out(
    printed, folder, tmp_path
):
    copy = shutil.copytree(folder, tmp_path / "run")
    before = printed("analyze", copy)
    printed("measure", copy, "--mass", 1, "--sources", 2, "--flow", 0.02)
    after, averages = printed("analyze", copy), printed("measure", copy, "--averages")
    assert all(after[name] == before[name] for name, _, _ in estimates_in(before))
    for name in "condensate_0", "flow_energy":
        assert after[f"measured.{name}"] == averages[name] != before[name]
    assert "measured.plaquette" not in after

    path = copy / "measurements/000014.json"
    record = json.loads(path.read_text())
    path.write_text(json.dumps(record | {"row": record["row"] | {"plaquette": 0.9}}))
    stale = printed("analyze", copy)
    assert any("000014.json is of a field that is no longer" in text for text in stale["warnings"])
    assert stale["measured.flow_energy"] != after["measured.flow_energy"]


@pytest.mark.thorough
def test_measuring_afterwards_fills_in_what_a_run_began_late(cli, printed, tmp_path):
    for count, every in (8, 0), (12, 2):
        flow = {"flow_every": every, "flow_time": 0.02, "flow_step": 0.01}
        finished_run(tmp_path, **QUENCHED | {"measure": flow, "run": RUN | {"trajectories": count}})
    cli("measure", tmp_path, "--flow", 0.02)
    whole = printed("measure", tmp_path, "--averages")["flow_energy"]
    assert printed("analyze", tmp_path)["flow_energy"] == pytest.approx(whole)


@pytest.mark.thorough
def test_arrays_that_are_stale_or_lost_are_named_and_measured_again(cli, printed, scan, tmp_path):
    run = next(scan.glob("beta*"))
    printed("measure", run, "--wilson-loops")
    for number in 12, 14:
        (run / f"checkpoints/0000{number}.h5").unlink()
    seed = f"run.seed={prhmc.load_run(run).parameters['run']['seed']}"
    keys = "--set", seed, "--set", "md.steps=5", "--set", f"gauge.beta={run.name[5:8]}"
    cli("run", write_run_file(tmp_path / "run.toml", **QUENCHED), "--out", run, *keys)
    assert printed("measure", run, "--averages")["fields"] == 4
    assert "no longer in the chain" in cli("analyze", run / "measurements").err
    printed("measure", run, "--wilson-loops", "--out", tmp_path / "fresh")
    expected = printed("analyze", tmp_path / "fresh")["wilson_loops"]

    for number in 12, 14:
        (run / f"measurements/0000{number}.json").unlink()
    assert printed("measure", run, "--wilson-loops")["measured"] == [12, 14]
    assert printed("analyze", run)["wilson_loops"] == expected
    shutil.rmtree(run / "measurements/arrays")
    assert "lacks sound samples of 7" in cli("analyze", run).err
    printed("measure", run, "--wilson-loops")
    assert printed("measure", run, "--averages")["wilson_loops"] == expected


@pytest.mark.parametrize("content", ["{", '{"file": "", "tables": {}, "row": {"trajectory": 4}}'])
def test_damaged_measurements_do_not_keep_a_run_from_opening(cli, tmp_path, content):
    run = shutil.copytree(FIXTURES / "run-v3-measured", tmp_path / "run")
    (run / "measurements/000004.json").write_text(content)
    assert "000004.json is damaged" in cli("analyze", run).err
    assert "000004.json is damaged" in cli("measure", run, "--averages", status=2).err


def test_keys_of_measurements_that_are_not_taken_do_not_keep_a_folder_from_going_on(printed, scan):
    run = next(scan.glob("beta*"))
    printed("measure", run)
    manifest = json.loads((path := run / "measurements/measurements.json").read_text())
    manifest["measured_with"]["measure"] |= {
        "flow_time": 0.0,
        "density_sources": 4,
        "pion_every": 1,
    }
    path.write_text(json.dumps(manifest))
    assert printed("measure", run)["measured"] == []


def test_chains_of_one_ensemble_combine_whatever_their_intervals(tmp_path):
    found, x = [], np.random.default_rng(1).normal(size=(2, 6000))
    for seed, every in enumerate([2, 3]):
        (folder := tmp_path / str(seed)).mkdir()
        write_history(folder, 6000, mine=np.where(np.arange(6000) % every, np.nan, x[seed]))
        tables = {"lattice": {"size": [4] * 4}, "gauge": {"beta": 5}, "run": {"seed": seed}}
        settings = [{"first_trajectory": 1, "parameters": tables, "requested": tables}]
        (folder / "run.json").write_text(json.dumps({"format_version": 1, "settings": settings}))
        found.append(prhmc.load_run(folder).obs("mine"))
    difference = 2 * found[0] - found[1]
    difference.gamma_method()
    assert difference.dvalue == pytest.approx((4 / 3000 + 1 / 2000) ** 0.5, rel=0.1)


@pytest.fixture
def foreign(finished_scan, tmp_path):
    """Six fields in another code's files, and their plaquettes."""
    run = prhmc.load_run(finished_scan).runs[0]
    paths = [tmp_path / f"l2224b50.{5 * number}.x3" for number in run.stored]
    for path, (_, links) in zip(paths, run.fields(), strict=True):
        prhmc.write_gauge(path, links, format="nersc")
    return paths, run.history["plaquette"][np.array(run.stored) - 1]


def test_another_codes_files_are_an_ensemble_in_the_order_of_their_numbers(
    printed, foreign, tmp_path
):
    (paths, plaquettes), out = foreign, tmp_path / "results"
    options = "--out", out, "--mass", 0.5, "--sources", 2, "--wilson-loops"
    assert printed("measure", *paths[3:], *options)["measured"] == [50, 60, 70]
    assert printed("measure", *paths[::-1], *options)["measured"] == [20, 30, 40]
    run, content = prhmc.load_run(out), printed("analyze", out)
    assert run.history["plaquette"] == pytest.approx(plaquettes)
    assert (run.size, run.stored, "6 fields" in repr(run)) == ((2, 2, 2, 4), [], True)
    assert printed("measure", *paths, "--out", out, "--averages") == content
    assert run.obs("wilson_loops", t=2).dvalue == content["wilson_loops"][0][1]["error"]
    assert (
        run.tables["wilson_loops"]["trajectory"].tolist()
        == np.repeat(range(20, 71, 10), 2).tolist()
    )
    assert "condensate_0_connected" in content
    assert "chiral_susceptibility_0" not in content


def test_files_without_numbers_count_in_the_order_given(cli, foreign, tmp_path):
    paths = [path.rename(tmp_path / name) for path, name in zip(foreign[0], "fedcba", strict=True)]
    assert "in the order given" in cli("measure", *paths[:4], "--out", tmp_path / "out").err
    cli("measure", *paths[2:], "--out", tmp_path / "out")
    assert prhmc.load_run(tmp_path / "out").history["plaquette"] == pytest.approx(foreign[1])


def test_files_that_are_no_ensemble_are_refused(cli, foreign, scan, tmp_path):
    (first, second, *_), out = foreign[0], ("--out", tmp_path / "out")
    prhmc.write_gauge(tmp_path / "l2224b50.90.x3", prhmc.read_gauge(first)[:2])
    other_size = cli("measure", first, tmp_path / "l2224b50.90.x3", *out, status=1)
    assert "holds a 2x2x2x2 lattice" in other_size.err
    twin = shutil.copy(second, shutil.copytree(scan, tmp_path / "other") / first.name)
    before = snapshot(tmp_path)
    for arguments, cause in [
        ((twin, *out), "is not the file of that name"),
        ((first, second), "need --out"),
        ((first, first, *out), "Name each once"),
        ((first, tmp_path / "missing", *out), "no such file"),
        ((first, scan, *out), "Give one kind"),
        ((first, second, "--wilson-loops", *out), "other settings"),
        ((tmp_path / "l2224b50.90.x3", *out), "another chain (2x2x2x4 → 2x2x2x2)"),
        ((next(scan.glob("beta*")), *out), "another chain"),
        ((first, "--loop-steps", 2), "--loop-steps needs --wilson-loops"),
        ((first, "--wilson-loops", "--loop-steps", 2), "--loop-steps 2 needs --loop-smearing"),
        (
            (first, "--wilson-loops", "--loop-smearing", "ape", "--loop-weight", "x"),
            '--loop-weight "x"',
        ),
    ]:
        assert cause in cli("measure", *arguments, status=2).err
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("command", ["analyze", "averages", "field"])
def test_a_released_folder_gives_the_figures_that_its_release_gave(printed, command):
    sample = FIXTURES / "run-v3-measured"
    released = json.loads(sample.with_suffix(f".{command}.json").read_text())
    if command == "field":
        options = "--mass", 0.6, "--density", "--sources", 4, "--flow", 0.1, "--flow-step", 0.1
        found = printed("measure", sample / "checkpoints/000012.h5", *options)
        assert found.keys() == released.keys()
        for name, value in released.items():
            pairs = zip(*(np.ravel(each) for each in (found[name], value)), strict=True)
            for new, old in pairs:
                assert new == old or new == pytest.approx(old, rel=1e-6, abs=1e-12)
        return
    found = printed(
        *(("analyze", sample) if command == "analyze" else ("measure", sample, "--averages"))
    )
    assert found.keys() >= released.keys()
    now = {(name, *labels.items()): leaf for name, labels, leaf in estimates_in(found)}
    for name, labels, leaf in estimates_in(released):
        assert now[name, *labels.items()]["mean"] == pytest.approx(leaf["mean"], rel=1e-7)
        assert now[name, *labels.items()].keys() >= leaf.keys()


def test_a_released_scan_with_measurements_and_a_failure_record_open(printed):
    (point,) = prhmc.load_run(FIXTURES / "scan-v1-measured").points
    files = sorted((FIXTURES / "scan-v1-measured").glob("*/measurements/00000[468].json"))
    energies = [json.loads(path.read_text())["tables"]["flow"][-1]["energy"] for path in files]
    assert point.obs("flow_energy").value == pytest.approx(np.mean(energies))
    assert "did not converge" in printed("status", FIXTURES / "run-v3-measured")["failure"]
    run = prhmc.load_run(FIXTURES / "run-v3-measured")
    assert run.obs("trace").value == pytest.approx(run.tables["trace"]["trace"][1:].mean())


@pytest.mark.thorough
def test_each_measurement_draws_its_panel_in_the_range_of_what_is_averaged(folder):
    stream = read_stream(folder)
    stream.history["plaquette"][0] = 1.0
    panels = {axes.get_ylabel(): axes for axes in chain_figure(stream, "").axes}
    assert panels.keys() >= {"plaquette", "polyakov_re", "condensate_0", "lambda_min", "d2_0", "δH"}
    averaged = stream.rows["plaquette"]
    assert np.ptp(panels["plaquette"].get_ylim()) == pytest.approx(1.1 * np.ptp(averaged))
    assert panels["plaquette"].lines[1].get_ydata()[0] == 1.0

    run = prhmc.load_run(folder)
    charges = run.tables["flow"]["topological_charge"].reshape(14, 4)[2:, -1]
    assert np.array_equal(panels["topological_charge"].lines[0].get_ydata(), charges)
    for label, x, expected in [
        ("t²E", 0.2, 0.04 * run.obs("energy", time=0.2).value),
        ("effective mass", 1, run.obs("pion_0_mass", t=1).value),
        ("fat.wilson_loops", 2, run.obs("fat.wilson_loops", t=2).value),
    ]:
        assert dict(panels[label].lines[0].get_xydata())[x] == pytest.approx(expected)
