"""--set gives a key another value than the run file's."""

import json

import pytest

from prhmc.errors import InputError
from prhmc.io.runfile import read_run_file
from tests.support import SMALL, assert_same_chain, write_run_file


@pytest.fixture
def run_file(tmp_path):
    return write_run_file(tmp_path / "small.toml", **SMALL)


def test_the_chain_is_that_of_the_edited_file(run, tmp_path):
    run("--set", "gauge.beta=5.3", "--set", "quarks.0.mass=0.4", "--set", "run.start=hot")
    edits = {"gauge": {"beta": 5.3}, "quarks": [{"mass": 0.4, "flavors": 2}]}
    run(out="edited", run={"start": "hot"}, **edits)
    assert_same_chain(tmp_path / "out", tmp_path / "edited")


def test_keys_are_spelt_as_freely_as_in_the_file_and_the_last_value_counts(run_file):
    values = {"Quarks[0].Flavours": "3", "lattice.size": "4x4x2x6", "run.thermalisation": "auto"}
    values |= {"quarks.1.mass": "0.9", "quarks.1.flavors": "1", "quarks.0.flavors": "1"}
    parameters = read_run_file(run_file, list(values.items()))
    assert [(quark.mass, quark.flavors) for quark in parameters.quarks] == [(0.5, 1), (0.9, 1)]
    assert (parameters.lattice.size, parameters.run.thermalization) == ((4, 4, 2, 6), "auto")


def test_a_required_key_may_come_from_the_command_line_alone(tmp_path):
    run_file = write_run_file(tmp_path / "a.toml", lattice=SMALL["lattice"])
    assert read_run_file(run_file, [("gauge.beta", "5.5")]).gauge.beta == 5.5


def test_a_start_is_relative_to_where_it_was_written(tmp_path):
    run_file = write_run_file(tmp_path / "a.toml", **SMALL | {"run": {"start": "lat"}})
    assert read_run_file(run_file, [("run.seed", "2")]).run.start == str(tmp_path / "lat")
    assert read_run_file(run_file, [("run.start", "my lat")]).run.start == "my lat"


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("gauge.betta", "5", "with gauge.betta=5: gauge.betta is not a known key. Did you mean"),
        ("beta", "5", "no key such as gauge.beta"),
        ("quarks.mass", "0.1", "as quarks.0.mass"),
        ("gauge.0.beta", "5", "as gauge.beta"),
        ("quarks.2.mass", "0.1", "the run file has 1 of them"),
        ("gauge.beta", "5,3", 'gauge.beta = "5,3" must be'),
        ("gauge.beta", "5\n[md]\nsteps=1", "must be"),
    ],
)
def test_a_bad_setting_is_named(run_file, key, value, message):
    with pytest.raises(InputError, match=message):
        read_run_file(run_file, [(key, value)])


@pytest.mark.thorough
def test_the_other_commands_take_settings_too(cli, run_file):
    for command in "check", "tune":
        assert "md.steps = 0" in cli(command, run_file, "--set", "md.steps=0", status=2).err
    options = "--set", "lattice.size=[2,2,4,2]", "--rounds", 0, "--trajectories", 0, "--json"
    assert json.loads(cli("bench", *options).out)["size"] == [2, 2, 4, 2]
