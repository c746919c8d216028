"""`prhmc analyze` on several folders, which hold the chains of a model."""

import json
import queue
import re
import sys
import time

import numpy as np
import pytest
from matplotlib.image import imread

from benchmarks.peak_fits import WIDE
from benchmarks.reweighting import TABLES, Model
from prhmc.analysis.display.text import brief
from prhmc.cli import main, waiting
from prhmc.io.folders.search import SearchFolder, SearchRecord

SMOOTH = Model(jump=0)  # Its action has σ = 50, so a Δβ of 0.02 moves it by one σ.


@pytest.fixture
def chain(tmp_path):
    """Writes a run folder. `drawn_at` lets it pose as a chain of another β."""

    def write(beta, length=400, model=SMOOTH, drawn_at=None, edit=None, **tables):
        seed = len(list(tmp_path.iterdir()))
        folder = tmp_path / f"run{seed}"
        folder.mkdir()
        rows = model.history(np.random.default_rng(seed), drawn_at or beta, length)
        rows = {k: v for k, v in (rows | (edit(rows) if edit else {})).items() if v is not None}
        lines = (",".join(map(str, row)) for row in np.transpose([*rows.values()]))
        (folder / "history.csv").write_text("\n".join([",".join(rows), *lines, ""]))
        tables = TABLES | {"run": {"seed": seed}} | tables
        tables["gauge"] = tables["gauge"] | {"beta": beta}
        settings = [{"first_trajectory": 1, "parameters": tables, "requested": tables}]
        (folder / "run.json").write_text(json.dumps({"format_version": 1, "settings": settings}))
        return folder

    return write


@pytest.fixture
def analyze(cli):
    return lambda *arguments: json.loads(cli("analyze", *arguments, "--json").out)


def test_streams_are_joined_and_weighted_by_their_lengths(chain, analyze):
    folders = chain(5.0, 400), chain(5.0, 1200)
    one, other = (analyze(folder, "--skip", 100) for folder in folders)
    result = analyze(*folders, "--skip", 100)
    (point,) = result["points"]
    assert one.keys() <= point.keys()
    assert (point["trajectories"], point["streams"]) == (1400, [str(f) for f in folders])
    mean = (3 * one["plaquette"]["mean"] + 11 * other["plaquette"]["mean"]) / 14
    assert point["plaquette"]["mean"] == pytest.approx(mean, rel=1e-12)
    exact = 50 / 12288 * np.sqrt(1.7 / 0.3 / 1400)
    assert point["plaquette"]["error"] == pytest.approx(exact, rel=0.2)
    assert (result["healthy"], result["reweighted"], result["beta_c"]) == (True, [], {})


def test_the_other_tables_of_streams_are_joined_too(chain, analyze):
    folders = chain(5.0, 30), chain(5.0, 10)
    for folder, count, value in zip(folders, (30, 10), (1, 5), strict=True):
        rows = "".join(f"{n},0,{value}\n" for n in range(1, count + 1))
        (folder / "susceptibility.csv").write_text("trajectory,quark,connected\n" + rows)
    assert analyze(*folders)["points"][0]["condensate_0_connected"]["mean"] == pytest.approx(2)


def test_a_drift_must_hold_up_against_the_other_streams(chain, analyze):
    """One stream leaves a phase for good, between which and another its fellow often changes."""

    def in_phases(upper):
        return lambda rows: {"plaquette": rows["plaquette"] + 0.03 * upper(rows["trajectory"])}

    once = chain(5.0, edit=in_phases(lambda n: n < 90))
    often, never = chain(5.0, edit=in_phases(lambda n: n // 25 % 2)), chain(5.0)

    def drifts(*folders):
        return "unthermalized" in [problem["kind"] for problem in analyze(*folders)["problems"]]

    assert (drifts(once), drifts(once, never), drifts(once, often)) == (True, True, False)


def test_streams_that_disagree_are_named(chain, analyze):
    folders = chain(5.0), chain(5.0, drawn_at=5.04)
    result = analyze(*folders)
    assert not result["healthy"]
    assert result["problems"][0]["kind"] == "streams-disagree"
    assert all(str(folder) in result["problems"][0]["message"] for folder in folders)


@pytest.mark.thorough
def test_the_curves_and_peaks_of_two_volumes(chain, analyze, cli, tmp_path):
    """The smaller lattice only poses as one."""
    small = [chain(b, lattice={"size": [4, 4, 4, 4]}) for b in (5.0, 5.02)]
    large = [chain(b, 2000, Model()) for b in (5.01, 4.99, 5.0)]
    result = analyze(*large, *small, "--plot", tmp_path / "scan.png")
    assert imread(tmp_path / "scan.png").std() > 0.05
    assert [point["values"]["gauge.beta"] for point in result["points"]] == [5, 5.02, 4.99, 5, 5.01]
    assert [curves["size"] for curves in result["curves"]] == [[4, 4, 4, 4], [8, 8, 8, 4]]
    assert result["reweighted"] == result["curves"][1]["reweighted"]
    assert [result["reweighted"][end]["beta"] for end in (0, -1)] == [4.99, 5.01]
    for name in "plaquette", "polyakov_abs", "condensate_0":
        assert abs(result["beta_c"][name]["mean"] - 5) < 3 * result["beta_c"][name]["error"] < 2e-3
    headline, peak = result["transition"], result["beta_c"]["condensate_0"]
    assert (headline["quantity"], headline["size"]) == ("condensate_0", [8, 8, 8, 4])
    assert headline["beta_c"] == {"mean": peak["mean"], "error": peak["error"]}
    text = cli("analyze", *large, "--at", "4.995,5.005").out
    assert all(word in text for word in ("beta_c", "4.995", "condensate_0_binder"))


def test_a_susceptibility_that_only_rises_gives_no_beta_c(chain, analyze):
    result = analyze(*(chain(beta, 2000, Model()) for beta in (4.99, 4.995)))
    assert (result["beta_c"], result["transition"]) == ({}, None)
    assert "There is no beta_c" in result["warnings"][-1]
    assert "Add points above beta = 4.995." in result["warnings"][-1]


@pytest.mark.thorough
def test_one_point_gives_a_peak_only_if_a_search_has_put_it_there(chain, analyze, tmp_path):
    folders = [chain(5.002, 2000, Model()) for _ in "ab"]
    assert analyze(*folders)["transition"] is None
    SearchFolder(tmp_path).store(SearchRecord())
    found = analyze(*folders)["transition"]
    assert found["sound"]
    assert abs(found["beta_c"]["mean"] - 5) < 3 * found["beta_c"]["error"] < 0.002
    SearchFolder(tmp_path).store(SearchRecord(aside=[folder.name for folder in folders]))
    assert analyze(*folders)["transition"] is None


@pytest.mark.thorough
def test_a_point_that_has_just_begun_does_not_change_the_headline(chain, analyze):
    folders = [chain(beta, 500, Model(rate=0.5)) for beta in (4.993, 5.007)]
    found = analyze(*folders, chain(5.02, 3))["transition"]
    assert (found["quantity"], found["sound"]) == ("condensate_0", False)


def test_a_gap_is_not_bridged_until_the_named_points_are_added(chain, analyze, cli):
    folders = [chain(beta) for beta in (5.0, 5.02, 5.2)]
    result = analyze(*folders)
    assert not any(5.02 < entry["beta"] < 5.2 for entry in result["reweighted"])
    (gap,) = result["curves"][0]["gaps"]
    assert gap["between"] == [5.02, 5.2]
    advice = f"Add gauge.beta={','.join(map(str, gap['add']))}."
    assert any(advice in warning for warning in result["warnings"])
    assert advice in cli("analyze", *folders, "--at", 5.1, status=2).err
    (found,) = analyze(*folders, *map(chain, gap["add"]), "--at", 5.1)["reweighted"]
    mean, error = found["plaquette"].values()
    assert abs(mean - SMOOTH.exact(5.1)["plaquette"]) < 3 * error


def test_a_peak_among_points_that_do_not_overlap_is_fitted(chain, analyze, cli):
    folders = [chain(beta, 500, WIDE) for beta in (4.965, 4.985, 5.005, 5.025, 5.045)]
    result = analyze(*folders)
    peak, own = result["beta_c"]["polyakov_abs"], result["points"][2]["polyakov_abs_susceptibility"]
    assert peak.keys() == {"mean", "error", "height", "clear", "method", "resolved", "systematic"}
    assert (peak["method"], peak["clear"]) == ("fit", True)
    assert abs(peak["mean"] - 5) < 3 * peak["error"] < 0.02
    assert [problem["kind"] for problem in result["problems"]] == ["unresolved-peak"]
    assert not peak["resolved"]
    text = cli("analyze", *folders).out
    assert "not resolved" in text
    assert "from a fit to the points' own values" in text
    assert brief(own["mean"], own["error"]) in text.partition("own susceptibilities")[2]


@pytest.mark.thorough
def test_the_points_that_a_fit_asks_for_let_its_peak_be_reweighted(chain, analyze):
    folders = [chain(beta, 1000, WIDE) for beta in (4.982, 5.002, 5.022)]
    (advice,) = (text for text in analyze(*folders)["warnings"] if "To sharpen" in text)
    betas = map(float, advice.rpartition("=")[2].removesuffix(".").split(","))
    peak = analyze(*folders, *(chain(b, 1000, WIDE) for b in betas))["beta_c"]["polyakov_abs"]
    assert peak["method"] == "reweighting"
    assert abs(peak["mean"] - 5) < 3 * peak["error"]


@pytest.mark.parametrize(
    ("betas", "advice"),
    [((4.95, 4.97, 4.99), "above beta = 4.99."), ((5.01, 5.03, 5.05), "below beta = 5.01.")],
)
def test_points_on_one_side_of_a_peak_name_the_other(chain, analyze, betas, advice):
    result = analyze(*(chain(beta, 400, WIDE) for beta in betas))
    assert "polyakov_abs" not in result["beta_c"]
    assert any("polyakov_abs" in w and w.endswith(advice) for w in result["warnings"])


def test_a_flat_susceptibility_names_no_side(chain, analyze):
    noise = np.random.default_rng(1).normal(0.5, 0.01, 100)
    folders = [chain(b, 100, edit=lambda _: {"plaquette": noise}) for b in (5.0, 5.2, 5.4)]
    (advice,) = (w for w in analyze(*folders)["warnings"] if "no beta_c for plaquette" in w)
    assert advice.endswith("add points in the gaps and further out on both sides.")


def test_no_peak_is_fitted_across_a_point_that_is_left_out(chain, analyze):
    folders = [chain(beta, 400, WIDE) for beta in (4.95, 4.99, 5.0, 5.05)]
    result = analyze(*folders, chain(5.0, 400, WIDE, drawn_at=5.03))
    assert result["beta_c"] == {}
    assert any("may lie at beta = 5.0, which is left out" in w for w in result["warnings"])


def test_a_reweighted_number_that_is_not_determined_is_marked(chain, analyze, cli):
    """The condensate of so short a chain hardly stands out of its noise."""
    folder = chain(5.0, 30)
    (found,) = analyze(folder, "--at", 5.005)["reweighted"]
    assert found["condensate_0_binder"].keys() == {"mean", "error", "determined"}
    assert not found["condensate_0_binder"]["determined"]
    assert found["condensate_0"].keys() == {"mean", "error"}
    text = cli("analyze", folder, "--at", 5.005).out.partition("Reweighted")[2]
    assert re.search("condensate_0_binder +not determined", text)


@pytest.mark.parametrize(
    ("length", "near", "far"),
    [(5000, [], ["_binder"]), (400, ["_binder"], ["_susceptibility", "_binder"])],
)
def test_cumulants_reach_less_far_beyond_the_last_point(chain, analyze, length, near, far):
    found = analyze(chain(5.0, length), "--at", "4.997,5.003,4.983,5.017")["reweighted"]
    for entry, expected in zip(found, (near, near, far, far), strict=True):
        endings = "", "_susceptibility", "_binder"
        assert [e for e in endings if "determined" in entry["plaquette" + e]] == expected


def test_one_run_reaches_a_little_beyond_its_beta(chain, analyze, cli):
    folder = chain(5.0, 4000)
    mean, error = analyze(folder, "--at", 5.015)["reweighted"][0]["plaquette"].values()
    assert abs(mean - SMOOTH.exact(5.015)["plaquette"]) < 3 * error < 1e-3
    assert "Add gauge.beta=5.03" in cli("analyze", folder, "--at", 5.03, status=2).err


def test_streams_that_never_left_their_phases_do_not_weigh_them(chain, analyze):
    """Together they have a histogram with two peaks, whose heights only count the streams."""
    folders = [chain(4.99), chain(5.0), chain(5.0, drawn_at=5.2), chain(5.01, drawn_at=5.21)]
    result = analyze(*folders)
    assert [entry["beta"] for entry in result["reweighted"]] == [4.99, 5.01]
    assert result["beta_c"] == {}
    assert any("leaves out beta = 5.0," in warning for warning in result["warnings"])


def test_an_overlap_between_the_phases_at_other_values_of_beta_does_not_mend_that(chain, analyze):
    """The confined stream at the last β meets the other phase's at the first."""
    folders = [chain(b, drawn_at=b + jump) for b in (5.0, 5.04, 5.08) for jump in (0, 0.12)]
    result = analyze(*folders)
    assert (result["reweighted"], result["beta_c"]) == ([], {})


@pytest.mark.thorough
def test_a_peak_from_streams_that_disagree_is_not_called_clear(chain, analyze):
    folders = [chain(beta, 4000, Model()) for beta in (4.99, 5.0, 5.01)]
    assert analyze(*folders)["beta_c"]["plaquette"]["clear"]
    result = analyze(*folders, chain(5.0, 1000, Model(), drawn_at=5.01))
    assert not result["beta_c"]["plaquette"]["clear"]


def test_the_action_and_not_the_plaquette_gives_the_weights(chain, analyze):
    def edit(rows):
        return {"plaquette": np.random.default_rng(1).permutation(rows["plaquette"])}

    folder = chain(5.0, 4000, edit=edit, gauge={"action": "symanzik"})
    mean, error = analyze(folder, "--at", 5.015)["reweighted"][0]["condensate_0"].values()
    assert abs(mean - SMOOTH.exact(5.015)["condensate_0"]) < 3 * error < 0.015


def test_an_older_history_is_reweighted_only_with_wilsons_action(chain, analyze, cli):
    def older(rows):
        return {"gauge_action": None}

    folders = chain(5.0, edit=older), chain(5.02)
    mean, error = analyze(*folders, "--at", 5.01)["reweighted"][0]["plaquette"].values()
    assert abs(mean - SMOOTH.exact(5.01)["plaquette"]) < 3 * error
    folders = [chain(beta, edit=older, gauge={"action": "symanzik"}) for beta in (5.0, 5.02)]
    assert "no column gauge_action" in cli("analyze", *folders, "--at", 5.01, status=2).err
    result = analyze(*folders)
    assert (len(result["points"]), result["reweighted"]) == (2, [])


def test_inexact_chains_are_neither_reweighted_nor_joined_across_step_sizes(chain, analyze):
    def inexact(beta, steps):
        tables = {"accept": {"method": "none"}, "md": {"steps": steps}}
        return chain(beta, edit=lambda rows: {"exact": 0 * rows["exact"]}, **tables)

    result = analyze(inexact(5.0, 4), inexact(5.0, 4), inexact(5.0, 8), inexact(5.01, 4))
    assert [len(point["streams"]) for point in result["points"]] == [2, 1, 1]
    assert result["reweighted"] == []
    assert "without an acceptance step" in result["warnings"][-1]


def test_a_quantity_is_reweighted_only_where_it_was_measured(chain, analyze):
    def without(rows):
        return {name: column * np.nan for name, column in rows.items() if "condensate" in name}

    folders = chain(5.0), chain(5.04, edit=without), chain(5.08, edit=without)
    result = analyze(*folders, "--at", "5,5.06")
    assert ["condensate_0" in entry for entry in result["reweighted"]] == [True, False]
    assert any("lack of measurements: condensate_0" in text for text in result["warnings"])


def test_runs_that_cannot_be_joined_are_refused(chain, cli):
    first = chain(5.0, 20)
    heavier = chain(5.0, 20, quarks=[{"mass": 0.2, "flavors": 4}])
    unknown = chain(5.0, 20)
    (unknown / "run.json").unlink()
    for other, words in [
        (heavier, "quarks[0].mass is 0.1 and 0.2"),
        (chain(5.0, 20, run={"seed": 0, "start": "hot"}), "run.seed = 0"),
        (first / ".." / first.name, "given twice"),
        (unknown, "no run.json"),
    ]:
        assert words in cli("analyze", first, other, status=2).err


def test_one_seed_at_two_points_gets_a_warning(chain, analyze):
    result = analyze(chain(5.0), chain(5.02, run={"seed": 0}))
    assert any("same run.seed" in warning for warning in result["warnings"])


def test_only_a_plot_needs_the_extra(chain, cli, monkeypatch, tmp_path):
    for name in "joint_plot", "plot":
        monkeypatch.delitem(sys.modules, f"prhmc.analysis.display.{name}", raising=False)
    for name in "pymbar", "pyerrors", "matplotlib":
        monkeypatch.setitem(sys.modules, name, None)
    folders = chain(5.0), chain(5.02)
    assert "Reweighted" in cli("analyze", *folders, "--at", 5.01).out
    refused = cli("analyze", *folders, "--plot", tmp_path / "scan.png", status=1)
    assert 'the extra "analysis"' in refused.err


def test_too_many_values_of_beta_are_refused(chain, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["analyze", str(chain(5.0, 20)), "--at", ",".join(["5"] * 1001)])
    assert "1001 values of beta are more than 1000" in capsys.readouterr().err


def test_a_long_wait_names_its_task_on_stderr(monkeypatch):
    lines = queue.Queue()
    monkeypatch.setattr(waiting, "_PATIENCE", 0.001)
    monkeypatch.setattr(waiting, "tell", lambda text, stream: lines.put((text, stream)))
    with waiting.waiting("reading", time.monotonic()) as doing:
        text, stream = lines.get(timeout=60)
        assert (text.partition(": ")[2], stream) == ("reading.", sys.stderr)
        doing("drawing")
        assert any(lines.get(timeout=60)[0].endswith("drawing.") for _ in range(20))
