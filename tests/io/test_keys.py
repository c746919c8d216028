"""What the keys say of themselves, and all that is derived from it."""

import re
import tomllib
from pathlib import Path

import pytest

from prhmc.errors import InputError
from prhmc.io.runfile import full_name, read_run_file, validate, write_run_file
from prhmc.io.runfile.layout import sections
from prhmc.io.runfile.manual import refreshed
from prhmc.io.runfile.template import template
from prhmc.io.versions import FORMAT_VERSION, storable, version_for
from prhmc.parameters import flux_cautions
from prhmc.parameters.keys import changes, flat
from prhmc.parameters.physics import inexact_keys, physics

PAGE = Path(__file__).parents[2] / "docs/run-file.md"
QUARK = {"mass": 0.1, "flavors": 2}
JOB = {"lattice": {"size": [6, 2, 2, 2]}, "gauge": {"beta": 6}, "quarks": [QUARK]}
TEXT = "lattice.size = [4, 4, 4, 4]\ngauge.beta = 6\n"
LOOPS = "[[measure.wilson_loops]]\n"


@pytest.fixture
def read(tmp_path):
    def call(text, *overrides):
        (tmp_path / "run.toml").write_text(TEXT + text)
        return read_run_file(tmp_path / "run.toml", overrides)

    return call


def test_every_key_states_its_role_and_its_meaning():
    for section in sections():
        for name, info in section.keys.items():
            assert info.field.description, name
            assert "role" in info.field.json_schema_extra, name
            assert 1 <= info.traits.since <= FORMAT_VERSION, name


def test_the_keys_that_make_an_ensemble():
    parameters = validate(JOB)
    own = "mass", "flavors", "naik_epsilon", "imaginary_mu", "charge"
    box = {key for key in flat(parameters) if key.startswith(("lattice", "gauge", "fermions"))}
    assert set(physics(parameters)) == box | {f"quarks[0].{key}" for key in own}
    inexact = set(inexact_keys(parameters))
    assert {"md.steps", "quarks[0].degree", "solver.force_tolerance", "accept.method"} < inexact
    assert not {"accept.lambda_plus", "solver.action_tolerance", "run.tune", "run.seed"} & inexact


@pytest.mark.parametrize(
    ("tables", "version"),
    [
        ({}, 2),
        ({"measure": {"flow_action": "wilson", "wilson_loops": []}}, 2),
        ({"gauge": {"beta": 9, "action": "dbw2"}}, 3),
        ({"quarks": [QUARK, QUARK | {"imaginary_mu": 0.1}]}, 3),
        ({"measure": {"density_every": 2}}, 3),
        ({"measure": {"wilson_loops": [{}]}}, 4),
    ],
)
def test_a_run_is_stored_in_the_oldest_format_that_holds_it(tables, version):
    parameters = validate(JOB | tables)
    stored = storable(parameters)
    assert version_for({"requested": stored}) == version
    assert ("charge" in stored["quarks"][0]) == ("export_rows" in stored["run"]) == (version >= 3)
    assert ("wilson_loops" in stored["measure"]) == (version == 4)
    assert validate(stored) == parameters


def test_the_page_is_current():
    page = PAGE.read_text("utf-8")
    assert page == refreshed(page), "Run `python -m prhmc.io.runfile.manual docs/run-file.md`."
    assert "| `u0` | `1.0` |" in page
    assert "; from 0.5 to 1 |" in page


@pytest.mark.parametrize("table", ["factors", "measure.wilson_loops"])
def test_a_commented_table_of_the_template_works_without_its_marks(table):
    (block,) = (part for part in template().split("\n\n") if part.startswith(f"# [[{table}]]"))
    opened = re.sub(r"^# (?!\w+ = \.\.\.)", "", block, flags=re.MULTILINE)
    parameters = validate(tomllib.loads(template().replace(block, opened)))
    assert any(key.startswith(f"{table}[0].") for key in flat(parameters))


def test_tables_within_a_table_are_set_compared_and_written(read, tmp_path):
    before = read("[measure]\nflow_every = 2\n" + LOOPS)
    edits = ("measure.wilson_loops.1.name", "b"), ("Measure.Wilson-Loops[1].every", "7")
    after = read("[measure]\nflow_every = 2\n" + LOOPS, *edits)
    assert flat(after)[full_name(edits[1][0])] == after.measure.wilson_loops[1].every == 7
    assert changes(before, after)["measure.wilson_loops[1].every"].endswith("unset → 7")
    assert read("[measure]\nflow_every = 2\n[measure.wilson_loops]", *edits) == after
    write_run_file(tmp_path / "again.toml", after, "")
    assert read_run_file(tmp_path / "again.toml") == after


@pytest.mark.parametrize(
    ("text", "setting", "message"),
    [
        (LOOPS + "stepps = 2", None, "line 4: measure.wilson_loops[0].stepps is not a known key."),
        (LOOPS + "stepps = 2", None, "Did you mean steps?"),
        (LOOPS + "steps = -1", None, "line 4: measure.wilson_loops[0].steps = -1 must be greater"),
        (LOOPS + "flow_every = 2", None, "It belongs in [measure]."),
        ("[measure]\nsmearing = 2", None, "It belongs in [[measure.wilson_loops]]."),
        ("[[measure.wilson_loop]]", None, "Did you mean [[measure.wilson_loops]]?"),
        ("[[wilson_loops]]", None, "Write it as [[measure.wilson_loops]]."),
        ("[measure]\nwilson_loops = 1", None, "double brackets: [[measure.wilson_loops]]"),
        ("", "measure.wilson_loops.steps", "as measure.wilson_loops.0.steps, counting from 0"),
        ("", "measure.wilson_loops.1.steps", "the run file has 0 of them"),
        ("", "measure.wilson_lops.0.steps", "Did you mean [[measure.wilson_loops]]?"),
        ("", "gauge.beta.x", "gauge.beta is a key"),
    ],
)
def test_a_mistake_in_a_table_within_a_table_is_named(read, text, setting, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text, *[(setting, "2")] * bool(setting))


def test_a_flux_that_the_plane_cannot_hold_gets_a_caution():
    def cautions(flux):
        quarks = [QUARK | {"charge": "1/3"}, QUARK | {"charge": "-2/3"}]
        return validate(JOB | {"fermions": {"magnetic_flux": flux}, "quarks": quarks}).cautions()

    assert cautions(3) == cautions(-3) == []  # The phase 2π × 2 × 3 / 12 is just π.
    assert all("at most 3" in cautions(flux)[0] for flux in (4, -4, 10**6))
    assert flux_cautions(10**6, [0.0], (2, 2)) == []
