"""Folders that were copied badly: what is torn or missing is named, and never averaged."""

import json
import shutil

import numpy as np
import pytest

import prhmc
from prhmc.io.folders import csvnumbers
from prhmc.io.folders.contents import read_contents
from prhmc.io.folders.run import RunFolder
from tests.support import SMALL, assert_same_chain, finished_run, snapshot

LOOPS = [{"every": 4}]
TABLES = SMALL | {
    "md": {"steps": 2, "length": 0.3},
    "measure": {"pion_every": 1, "flow_every": 2, "flow_time": 0.04, "eigenvalues_every": 0},
    "run": {"thermalization": 0, "trajectories": 12, "checkpoint_every": 4},
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return finished_run(tmp_path_factory.mktemp("original"), **TABLES)


@pytest.fixture
def copy(original, tmp_path):
    return shutil.copytree(original, tmp_path / "copy")


@pytest.fixture
def go_on(cli, copy):
    return lambda *options, **how: cli("run", copy / "run.toml", "--out", copy, *options, **how)


def rows_of(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def keep_lines(path, wanted):
    header, *lines = path.read_text().splitlines(True)
    path.write_text("".join([header, *(x for x in lines if wanted(int(x.partition(",")[0])))]))


def cut(path, row, characters):
    """Within the row that begins so."""
    text = path.read_text()
    path.write_text(text[: text.index(f"\n{row}") + 1 + len(row) + characters])


def assert_named(cli, folder, *words):
    status, analysis = (json.loads(cli(x, folder, "--json").out) for x in ("status", "analyze"))
    run = prhmc.load_run(folder)
    with pytest.warns(UserWarning, match=words[0]) as heard:
        run.obs("plaquette")
    if words[0] != "history.csv":
        with pytest.warns(UserWarning, match=words[0]):
            assert run.tables
    for texts in status["notes"], analysis["warnings"], [str(each.message) for each in heard]:
        assert any(all(word in text for word in words) for text in texts)
    return analysis, run


def test_a_whole_folder_draws_no_word(cli, copy):
    assert json.loads(cli("status", copy, "--json").out)["notes"] == []


@pytest.mark.parametrize(
    ("row", "characters"), [("8,0,3,", 1), ("8,0,3,", 15), ("8,0,1,", 5), ("8,0,", 0)]
)
@pytest.mark.sampled
def test_a_torn_table_is_named_and_its_torn_number_is_nowhere(
    cli, original, copy, go_on, row, characters
):
    cut(copy / "pion.csv", row, characters)
    torn = (copy / "pion.csv").read_text().splitlines()[-1]
    analysis, run = assert_named(cli, copy, "pion.csv", "torn at trajectory 8", "8 to 12")
    whole = rows_of(original / "pion.csv")["correlator"].reshape(-1, 4)[:7]
    assert [point["mean"] for point in analysis["pion_0"]] == pytest.approx(whole.mean(0))
    assert run.tables["pion"]["correlator"].tolist() == whole.ravel().tolist()

    assert "pion.csv is torn at trajectory 8" in go_on("--trajectories", 13).err
    assert torn not in (copy / "pion.csv").read_text().splitlines()
    assert f"{torn} (torn)" in (copy / "pion.discarded.csv").read_text()
    _, run = assert_named(cli, copy, "pion.csv", "8 to 12")
    assert set(run.tables["pion"]["trajectory"]) == {1, 2, 3, 4, 5, 6, 7, 13}


def test_a_torn_number_that_has_been_given_a_line_end_is_left_out_too(cli, original, copy):
    cut(copy / "pion.csv", "8,0,3,", 1)
    with (copy / "pion.csv").open("a") as file:
        file.writelines(["\n", *(original / "pion.csv").read_text().splitlines(True)[-4:]])
    _, run = assert_named(cli, copy, "pion.csv", "torn at trajectory 8", "8 to 11")
    assert set(run.tables["pion"]["trajectory"]) == {1, 2, 3, 4, 5, 6, 7, 12}


@pytest.mark.parametrize(
    ("name", "lost", "words"),
    [
        ("flow.csv", {4, 6, 10}, "3 trajectories: 4 to 6, 10"),
        ("susceptibility.csv", {1}, "trajectory 1"),
        ("pion.csv", None, "12 trajectories: 1 to 12"),
    ],
)
@pytest.mark.sampled
def test_measurements_that_were_due_and_are_absent_are_named(cli, copy, go_on, name, lost, words):
    keep_lines(copy / name, lambda n: n not in lost) if lost else (copy / name).unlink()
    assert_named(cli, copy, name, words)
    before = snapshot(copy)
    assert go_on().err.count(words) == 1
    assert snapshot(copy) == before


def test_one_missing_row_costs_its_field_and_no_other(cli, copy):
    lines = (copy / "flow.csv").read_text().splitlines(True)
    (copy / "flow.csv").write_text("".join(lines[:-2] + lines[-1:]))
    _, run = assert_named(cli, copy, "flow.csv", "trajectory 12")
    assert run.tables["flow"]["trajectory"].tolist() == np.repeat([2, 4, 6, 8, 10], 3).tolist()


def test_a_table_without_a_last_line_end_is_whole(cli, original, copy, go_on):
    for path in copy.glob("*.csv"):
        path.write_text(path.read_text().rstrip())
    assert json.loads(cli("status", copy, "--json").out)["notes"] == []
    go_on()
    assert_same_chain(copy, original)


def test_a_gap_in_the_history_is_named(cli, copy, go_on):
    keep_lines(copy / "history.csv", lambda n: n not in (5, 6))
    assert_named(cli, copy, "history.csv", "5 to 6")
    assert json.loads(cli("status", copy, "--json").out)["trajectory"] == 12
    before = snapshot(copy)
    assert "5 to 6" in go_on(status=2).err
    assert snapshot(copy) == before


@pytest.mark.parametrize("torn", [False, True])
@pytest.mark.sampled
def test_a_copy_of_a_live_run_goes_on_from_the_checkpoint_that_its_history_reaches(
    cli, original, copy, go_on, torn
):
    path = copy / "history.csv"
    cut(path, "11,", 40) if torn else keep_lines(path, lambda n: n <= 10)
    assert_named(cli, copy, "history.csv", "ends at 10", "checkpoint of 8")
    status = json.loads(cli("status", copy, "--json").out)
    assert (status["state"], status["checkpoint"]) == ("stopped", 8)
    newest = (copy / "checkpoints/000012.h5").read_bytes()
    assert "ends at trajectory 10" in go_on().err
    assert (copy / "checkpoints/000012.h5.ahead").read_bytes() == newest
    assert_same_chain(copy, original)


def test_a_history_that_has_lost_more_goes_back_only_when_the_user_says_so(original, copy, go_on):
    keep_lines(copy / "history.csv", lambda n: n <= 6)
    before = snapshot(copy)
    assert "move the checkpoints after 4 away" in go_on(status=2).err
    assert snapshot(copy) == before
    for number in 8, 12:
        (copy / f"checkpoints/{number:06d}.h5").unlink()
    go_on()
    assert_same_chain(copy, original)


def test_a_resume_parses_each_row_once(copy, go_on, monkeypatch):
    def counting(piece, width, parse=csvnumbers.plain_rows):
        lines.extend(piece.splitlines())
        return parse(piece, width)

    lines = []
    monkeypatch.setattr(csvnumbers, "plain_rows", counting)
    assert "13 trajectories after" in go_on("--trajectories", 13).out
    assert len(lines) == len(set(lines)) > 12


def test_lost_arrays_and_a_torn_table_of_the_users_are_named(cli, tmp_path):
    tables = TABLES | {"quarks": [], "measure": {"wilson_loops": LOOPS}}
    with prhmc.Chain(tables, out=tmp_path) as chain:
        chain.add_measurement("mine", lambda links: links.real.mean())
        for _ in range(8):
            chain.step()
    shutil.rmtree(tmp_path / "arrays")
    cut(tmp_path / "own_mine.csv", "6,", 4)
    status = json.loads(cli("status", tmp_path, "--json").out)
    assert "own_mine.csv is torn at trajectory 6" in status["notes"][0]
    assert "wilson_loops lacks 2 trajectories: 4 to 8" in status["notes"][1]


def put(path, row, column, text):
    lines = [line.split(",") for line in path.read_text().splitlines()]
    lines[row][lines[0].index(column)] = text
    path.write_text("".join(",".join(line) + "\n" for line in lines))


@pytest.mark.parametrize(
    ("column", "text"),
    [("accepted", ""), ("accepted", "7"), ("thermalizing", "0.5"), ("trajectory", "0")],
)
@pytest.mark.sampled
def test_a_flag_that_no_run_writes_is_refused(cli, copy, go_on, column, text):
    put(copy / "history.csv", 6, column, text)
    before, words = snapshot(copy), f"{column} is {text or 'empty'},"
    assert words in cli("status", copy, status=2).err
    assert words in go_on(status=2).err
    assert snapshot(copy) == before


@pytest.mark.parametrize(
    ("name", "label", "text"), [("pion", "t", "33"), ("pion", "t", "2.5"), ("flow", "time", "0.03")]
)
@pytest.mark.sampled
def test_a_wrong_label_in_the_last_field_is_no_change_of_settings(cli, copy, name, label, text):
    put(copy / f"{name}.csv", -1, label, text)
    analysis, run = assert_named(cli, copy, f"{name}.csv", f"{label} = {text}")
    assert not any("have changed" in warning for warning in analysis["warnings"])
    assert {*run.tables[name]["trajectory"]} >= {2, 10}
    assert 12 not in run.tables[name]["trajectory"]


def test_without_the_settings_a_short_last_field_is_still_named(copy):
    (copy / "run.json").unlink()
    cut(copy / "pion.csv", "12,0,2,", -len("12,0,2,"))
    contents = read_contents(RunFolder(copy))
    assert "pion.csv lacks rows of trajectory 12" in contents.notes[0]
    assert len(contents.tables["pion"]["t"]) == 11 * 4
