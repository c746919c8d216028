"""Reading a history or a table, and going on with it, after people and copies have been at it."""

import csv
import io
import tracemalloc

import numpy as np
import pytest

from prhmc.errors import InputError
from prhmc.io.folders.csv_tables import CsvTable
from prhmc.io.folders.csvtext import open_csv
from prhmc.io.folders.history import HistoryWriter, history_reaches, read_history

NAMES = "trajectory thermalizing accepted exact violation plaquette lambda_min seconds".split()  # noqa: SIM905


def rows(count=30):
    """Those of an update without δH."""
    numbers = np.random.default_rng(3).random((count, 3)).tolist()
    return [
        dict(zip(NAMES, [n, 0, 1, 1, 0, a, None if n % 10 else b, c], strict=True))
        for n, (a, b, c) in enumerate(numbers, 1)
    ]


def saved(table, names=NAMES, header=None, **how):
    text = io.StringIO()
    writer = csv.writer(text, **{"lineterminator": "\n"} | how)
    writer.writerows([header or names, *([row.get(name) for name in names] for row in table)])
    return text.getvalue()


def assert_holds(path, table):
    found = read_history(path)
    assert sorted(found) == sorted(NAMES)
    for name in NAMES:
        expected = np.array([row[name] for row in table], float)
        assert np.array_equal(found[name], expected, equal_nan=True)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "history.csv"


@pytest.fixture(params=[40, 2**18], ids=["small pieces", "one piece"])
def pieces(request, monkeypatch):
    monkeypatch.setattr("prhmc.io.folders.csvtext._PIECE", request.param)


@pytest.mark.usefixtures("pieces")
@pytest.mark.parametrize("separator", ",;")
@pytest.mark.parametrize("place", [0, 3, len(NAMES)])
def test_a_history_in_the_users_own_layout_is_read_and_goes_on_with_its_notes(
    path, separator, place
):
    table, names = rows(), NAMES[::-1]
    notes = {2: 'new "queue", see log; 1.5', 3: "7", 11: "two\nlines, Größe", 25: "later"}
    names.insert(place, "My Notes")
    noted = [row | {"My Notes": notes.get(row["trajectory"])} for row in table]
    header = [name.title() for name in names]
    path.write_text(saved(noted[::-1], names, header, delimiter=separator), "cp1252")
    assert_holds(path, table)

    writer = HistoryWriter(path, NAMES)
    assert writer.leading_to(20, table[19]).store() == 10
    for row in table[20:]:
        writer.append(row)
    assert_holds(path, table)
    assert path.read_text("cp1252") == saved(noted[:20] + table[20:], names)
    assert "later" in path.with_suffix(".discarded.csv").read_text()


def test_a_note_that_an_editor_added_to_one_row_is_enough(path):
    lines = saved(rows()).splitlines()
    lines[0] += ",notes"
    lines[4] += ",looks odd"
    path.write_text("\n".join(lines))
    assert_holds(path, rows())


@pytest.mark.usefixtures("pieces")
def test_text_among_our_numbers_is_damage_and_no_note(path):
    table = rows()
    table[17]["plaquette"] = "#VALUE!"
    path.write_text(saved(table))
    with pytest.raises(InputError, match=r"line 19 .* plaquette is '#VALUE!'"):
        read_history(path)


@pytest.mark.usefixtures("pieces")
def test_a_stray_quote_does_not_take_the_later_rows_with_it(path):
    path.write_text(saved(rows()).replace("\n5,", '\n"5,'))
    with pytest.raises(InputError, match=r"line 6 .* quotes"):
        HistoryWriter(path, NAMES).leading_to(20, {})


@pytest.mark.usefixtures("pieces")
def test_going_back_leaves_the_earlier_bytes_and_keeps_the_later_rows(path):
    path.write_text(saved(rows()) + "31,0,1")
    assert [history_reaches(path, n) for n in (20, 30, 31)] == [20, 30, 30]
    assert HistoryWriter(path, NAMES).leading_to(20, {}).store() == 10
    assert path.read_text() == saved(rows()[:20])
    assert path.with_suffix(".discarded.csv").read_text() == saved(rows()[20:])


@pytest.mark.parametrize(
    ("last", "whole"),
    [
        ("4.123456789012345e-07", True),
        ("4.123456789012345e-0", False),
        ("4.123456789012345", False),
        ("4.123456789012345e-", False),
        ("4.12", False),
        ("", False),
    ],
)
def test_a_last_line_without_its_end_counts_unless_its_number_is_torn(tmp_path, last, whole):
    values = np.random.default_rng(0).uniform(1, 2, (5, 2)) * [3, 1e-7]
    lines = [
        f"{n},0,{t},{x!r}\n" for n, two in enumerate(values.tolist()) for t, x in enumerate(two)
    ]
    table = CsvTable(tmp_path / "pion.csv")
    before = "".join(["trajectory,quark,t,correlator\n", *lines[:-1]])
    table.path.write_text(f"{before}4,0,1,{last}")
    assert len(table.read()["t"]) == 9 + whole
    table.file(until=4, strict=False).store()
    assert table.path.read_text() == before + f"4,0,1,{last}\n" * whole
    assert whole or f"{last} (torn)" in (tmp_path / "pion.discarded.csv").read_text()


def test_a_spreadsheets_short_numbers_are_not_taken_for_torn(path):
    table = [row | {"seconds": round(row["seconds"], 2)} for row in rows()]
    table[-1]["seconds"] = 0.5
    path.write_text(saved(table, lineterminator="\r\n").rstrip())
    assert_holds(path, table)


def test_reading_holds_little_more_than_the_numbers(path, monkeypatch):
    monkeypatch.setattr("prhmc.io.folders.csvtext._PIECE", 2**12)
    path.write_text(saved(table := rows(5000)))
    tracemalloc.start()
    read_history(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2 * 8 * len(NAMES) * len(table)


def test_a_header_as_numpy_writes_it_is_read(path):
    path.write_text("# " + saved(rows()))
    assert_holds(path, rows())


def test_a_torn_last_row_is_not_counted_among_the_later_ones(path):
    path.write_text(saved(rows()).rpartition(",")[0] + ",")
    assert HistoryWriter(path, NAMES).leading_to(20, {}).store() == 9


@pytest.mark.parametrize("label", ["nan", "inf"])
def test_a_label_that_is_not_finite_is_damage(tmp_path, label):
    table = CsvTable(tmp_path / "pion.csv")
    table.path.write_text(f"trajectory,quark,t,correlator\n1,0,0,2.5\n1,0,{label},1.5\n")
    with pytest.raises(InputError, match=f"line 3 .* its t is {label}"):
        table.read()


def test_what_a_job_appends_during_the_reading_is_not_taken_for_a_row(path):
    before, after = (text := saved(rows()))[:-30], text[-30:]
    path.write_text(before)
    with open_csv(path) as file:
        pieces = file.pieces()
        whole, unended = next(pieces), next(pieces)
        with path.open("a") as job:
            job.write(after)
        assert not [*pieces]
    assert before.endswith(whole + unended)
