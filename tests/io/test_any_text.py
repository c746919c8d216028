"""Whatever a run file or a CSV file holds, reading it gives the right values or a clear error."""

import json

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from prhmc.errors import InputError
from prhmc.io.folders.csv_tables import COLUMNS, CsvTable
from prhmc.io.folders.history import HistoryWriter, history_reaches, read_history
from prhmc.io.runfile import read_run_file, validate, write_run_file
from prhmc.parameters import REPEATED, Parameters
from tests.support import SMALL, read_or_refuse

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)

HISTORY = "trajectory,thermalizing,accepted,exact,violation,delta_h,correction,p_accept,seconds"
HEADERS = {"history": HISTORY.split(",")} | {
    name: ["trajectory", *labels, *values] for name, (labels, values) in COLUMNS.items()
}
kinds = st.sampled_from(list(HEADERS))
encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
line_ends = st.sampled_from(["\n", "\r\n", "\r"])
characters = st.characters(exclude_categories=["Cs"])  # the default, but two seconds sooner
junk = st.binary(max_size=8) | st.text('[]{}=.,;"\n\t-09einfa_ \0', max_size=8).map(str.encode)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("text")


def rows_of(kind):
    """Five rows, in which no two numbers are alike."""
    rows = np.random.default_rng(0).normal(size=(5, len(HEADERS[kind])))
    rows[:, 0] = 8, 9, 10, 11, 12
    return rows


def text_of(kind):
    lines = [HEADERS[kind], *([int(first), *rest] for first, *rest in rows_of(kind).tolist())]
    return "".join(",".join(map(str, line)) + "\n" for line in lines)


def read(folder, kind, content):
    """The rows, or None if the file is refused."""
    path = folder / f"{kind}.csv"
    path.write_bytes(content)
    columns = read_or_refuse(
        path, read_history if kind == "history" else lambda p: CsvTable(p).read()
    )
    return None if columns is None else np.transpose(list(columns.values()))


@seeded
@given(kinds, encodings, line_ends, st.sampled_from(",;\t"), st.booleans(), st.booleans())
def test_a_table_as_spreadsheets_save_it(folder, kind, encoding, end, separator, quoted, ended):
    text = text_of(kind).replace(",", f'"{separator}"' if quoted else separator)
    lines = [f'"{line}"' if quoted else line for line in text.splitlines()]
    text = end.join(lines) + end * ended
    content = (text if separator == "," else text.replace(".", ",")).encode(encoding)
    assert np.array_equal(read(folder, kind, content), rows_of(kind))


@pytest.mark.parametrize("kind", HEADERS)
@pytest.mark.sampled
def test_a_table_that_is_cut_anywhere_keeps_its_whole_rows(folder, kind):
    content = text_of(kind).encode()
    for length in range(content.index(b"\n") + 1, len(content)):
        found, whole = read(folder, kind, content[:length]), content[:length].count(b"\n") - 1
        assert np.array_equal(found[:whole], rows_of(kind)[:whole])
        # A last line without its end is also what spreadsheets save. Its last number may be short.
        assert np.array_equal(found[:, :-1], rows_of(kind)[: len(found), :-1])


@settings(seeded, max_examples=400)
@given(kinds, st.integers(0, 1000), st.integers(0, 12), junk)
@pytest.mark.thorough
def test_an_edit_of_a_table_spoils_no_other_line(folder, kind, at, cut, inserted):
    content = text_of(kind).encode()
    at %= len(content)
    found = read(folder, kind, content[:at] + inserted + content[at + cut :])
    if found is not None:
        touched = range(content[:at].count(b"\n") - 1, content[: at + cut].count(b"\n"))
        for number, row in enumerate(rows_of(kind).tolist()):
            assert number in touched or row in found.tolist()


@seeded
@given(kinds, st.floats().map(str) | st.integers().map(str) | st.text(characters, max_size=5))
@example("history", "1e300")
@example("flow", "8.5")
@example("pion", "-8")
@example("history", "1_3")
def test_a_trajectory_is_a_count_that_an_integer_can_hold(folder, kind, cell):
    found = read(folder, kind, text_of(kind).replace("\n8,", f"\n{cell},").encode())
    if found is not None:
        assert "_" not in cell
        assert all(0 <= number < 2**53 and number % 1 == 0 for number in found[:, 0])


def test_a_separator_at_the_end_of_each_line_is_no_column(folder):
    content = text_of("history").replace("\n", ",\n").encode()
    assert np.array_equal(read(folder, "history", content), rows_of("history"))


def test_a_point_among_decimal_commas_is_not_guessed(folder):
    assert (
        read(folder, "susceptibility", b"trajectory;quark;connected\n8;0;0,5\n9;0;1.105\n") is None
    )


def test_a_column_that_is_there_twice_is_refused(folder):
    lines = [line + ",1" for line in text_of("history").splitlines()]
    content = "\n".join([HISTORY + ",accepted", *lines[1:], ""]).encode()
    assert read(folder, "history", content) is None


@seeded
@given(kinds, st.integers(0, 1000), st.integers(0, 12), junk)
def test_a_refused_rewind_leaves_the_file_as_it_was(folder, kind, at, cut, inserted):
    path, content = folder / f"{kind}.csv", text_of(kind).encode()
    at %= len(content)
    path.write_bytes(content := content[:at] + inserted + content[at + cut :])
    try:
        if kind == "history":
            history_reaches(path, 10)
            file = HistoryWriter(path, HEADERS[kind]).leading_to(0, {})
        else:
            file = CsvTable(path).file(until=10, strict=False)
        file.store()
    except InputError:
        assert path.read_bytes() == content
    else:
        assert np.all(read(folder, kind, path.read_bytes())[:, 0] <= 10)


def run_file(tables):
    lines = []
    for name, content in tables.items():
        for table in content if name in REPEATED else [content]:
            lines.append(f"[[{name}]]" if name in REPEATED else f"[{name}]")
            lines += [f"{key} = {value}" for key, value in table.items()]
    return "\n".join([*lines, ""])


def outcome(folder, content):
    """The parameters, or None if the file is refused in one line that begins with its name."""
    path, refusal = folder / "run.toml", None
    path.write_bytes(content)
    try:
        return read_run_file(path)
    except InputError as error:
        refusal = str(error)
    assert refusal.startswith(f"{path}: ")
    assert refusal.isprintable()
    assert len(refusal) < 1000
    return None


@seeded
@given(encodings, line_ends)
def test_a_run_file_as_editors_save_it(folder, encoding, end):
    assert outcome(folder, run_file(SMALL).replace("\n", end).encode(encoding)) == validate(SMALL)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_run_file_that_is_cut_anywhere_is_refused_or_means_what_is_left(folder, encoding):
    content = run_file(SMALL).encode(encoding)
    for length in range(len(content)):
        if found := outcome(folder, content[:length]):
            assert (found.lattice.size, found.gauge.beta) == ((2, 2, 2, 4), 5)


def all_keys():
    for name, field in Parameters.model_fields.items():
        table = getattr(field.annotation, "__args__", [field.annotation])[0]
        yield from ((name, key) for key in table.model_fields)


words = st.sampled_from(
    ["auto", "hisq", "1/3", "1/0", "nan", "", "\0", "\n", "\x1b[2J", "x" * 2000]
)
scalars = (
    st.sampled_from(["true", "1979-05-27", "07:32:00", "{}", "{a = 1}", "1e-320", "9" * 400])
    | st.integers(-3, 12).map(str)
    | st.integers().map(str)
    | st.floats().map(str)
    | words.map(json.dumps)
)
values = scalars | st.lists(scalars, max_size=4).map(lambda items: f"[{', '.join(items)}]")
keys = st.sampled_from(list(all_keys())) | st.tuples(st.just("run"), words.map(json.dumps))


@settings(seeded, max_examples=600)
@given(st.dictionaries(keys, values, min_size=1, max_size=2))
@pytest.mark.thorough
def test_any_value_of_any_key_is_refused_or_can_be_written_again(folder, changes):
    tables = json.loads(json.dumps(SMALL))
    for (name, key), value in changes.items():
        table = tables.setdefault(name, [{}] if name in REPEATED else {})
        (table[0] if name in REPEATED else table)[key] = value
    if found := outcome(folder, run_file(tables).encode()):
        assert found.describe()
        write_run_file(folder / "again.toml", found, "")
        assert read_run_file(folder / "again.toml") == found


@pytest.mark.parametrize(
    "text",
    ["a" + ".a" * 10**5 + " = 1", "[run]\n" + "x" * 10**5 + " = 1", "a = " + "{a = " * 10**4],
    ids=["dotted key", "long key", "nested tables"],
)
@pytest.mark.sampled
def test_an_endless_key_is_refused_at_once(folder, text):
    assert outcome(folder, text.encode()) is None
